"""Find the scans, and pair each with its row in a log."""

import posixpath
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, expanded, printable
from gpuseis.sheets.crop import Crop
from gpuseis.sheets.formats import READ, UNREAD_SUFFIXES, refusal, suffix_of
from gpuseis.sheets.log import PARSERS, read_log
from gpuseis.sheets.match import Matcher, common_head
from gpuseis.sheets.patterns import Pattern, amended, is_pattern
from gpuseis.sheets.start import following, is_next, part_name
from gpuseis.sheets.typed import TypedRow
from gpuseis.sheets.walk import FolderContents, count_ignored, walk

Pairs = list[tuple[str, TypedRow]]  # scans, each with a row


@dataclass(frozen=True, slots=True)
class Scan:
    source: str
    stamp: str | None  # changes when the file does; None if the file is gone and only the archive knows it
    row: TypedRow | None
    problem: str | None = None


@dataclass
class Listing:
    scans: list[Scan] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # rows that have no scan
    notices: list[str] = field(default_factory=list)
    ignored: dict[str, int] = field(default_factory=dict)  # how many other files there are, by kind
    logged: bool = False
    matched: dict[str, int] = field(default_factory=dict)  # how many scans each pattern serves, by its row


def find_scans(locations: Iterable[Location], log: Location | None, archived: Iterable[str] = ()) -> Listing:
    """Every scan in or below the locations, with those `archived` from there whose files have since gone."""
    roots = [absolute(location) for location in expanded(locations)]
    walked = walk(roots, set(archived), log is None)
    logs = [absolute(log)] if log is not None else walked.logs
    listing = Listing(ignored=count_ignored(walked, {*logs}), logged=bool(logs))
    if not walked.stamps:
        others = ", ".join(f"{count} {kind}" for kind, count in listing.ignored.items())
        raise InputError(f"{', '.join(roots)}: no scans found ({READ})" + (f"; it holds {others}" if others else ""))
    matcher, rows = Matcher(walked.stamps, roots), defaultdict(list)
    for path in logs:
        for source, row in _pair(path, log is None, walked, matcher, listing):
            rows[source].append(row)
    for source, stamp in sorted(walked.stamps.items()):
        listing.scans += _scans_of(source, stamp, rows.get(source, []))
    return listing


def _pair(log: str, found_beside: bool, walked: FolderContents, matcher: Matcher, listing: Listing) -> Pairs:
    """Pair the log's rows with their scans, and note in the listing what became of the other rows."""
    home, (rows, notices) = posixpath.dirname(log), read_log(log)
    head, pairs, elsewhere, renamed = common_head(_plain_names(rows)), [], 0, ""
    expected = any(not found_beside or f"{home}/".startswith(f"{root}/") for root in walked.folders)
    patterns = []
    for row in rows:
        name = row.cells.get("file", "")
        matches, moved = matcher.match(name, home, head, found_beside)
        if not matches and is_pattern(name):
            with row.blamed():
                patterns.append(Pattern(row))
        elif len(matches) == 1:
            pairs.append((matches[0], row))
            renamed = renamed or (f"{row.where}: {name!r} was taken for {matches[0]}, and so on" if moved else "")
        elif matches:
            listing.problems.append(f"{row.where}: {name!r} could be {' or '.join(matches[:2])}")
        elif not name:
            listing.problems.append(f"{row.where}: names no file")
        elif expected and matcher.is_elsewhere(name, home, head):
            elsewhere += 1
        elif expected:
            listing.problems.append(f"{row.where}: no scan {name!r} was found")
    listing.notices += [*notices, *filter(None, [renamed])]
    listing.notices += [f"{log}: {elsewhere} rows are for folders that were not given"] if elsewhere else []
    sources = [source for source in walked.stamps if not found_beside or source.startswith(f"{home}/")]
    pairs = _with_patterns(pairs, patterns, sources, listing)
    if expected:
        listing.notices += [f"{where}: matches no scan" for where, count in listing.matched.items() if not count]
    return _in_sequence(rows, pairs) if any(map(is_next, rows)) else pairs


def _plain_names(rows: list[TypedRow]) -> list[str]:
    return [row.cells["file"] for row in rows if "file" in row.cells and not is_pattern(row.cells["file"])]


def _with_patterns(pairs: Pairs, patterns: list[Pattern], sources: list[str], listing: Listing) -> Pairs:
    """Give scans the rows of their patterns.

    Of the patterns that match a scan, those with the most plain text serve it. Its own rows amend them.
    """
    typed, found = defaultdict(list), []
    for source, row in pairs:
        typed[source].append(row)
    listing.matched |= {_label(pattern.row): 0 for pattern in patterns}
    for source in dict.fromkeys([*typed, *sources]) if patterns else ():
        rows = [(pattern, given) for pattern in patterns if (given := pattern.row_for(source))]
        max_letters = max((pattern.literal_letters for pattern, _ in rows), default=0)
        general = [row for pattern, row in rows if pattern.literal_letters == max_letters]
        for row in general:
            listing.matched[_label(row)] += 1
        for row in typed[source]:
            same = [pattern for pattern in general if part_of(pattern) in (part_of(row), (None, None))]
            found.append((source, amended(same[0], row) if len(same) == 1 else row))
        parts = {part_of(row) for row in typed[source]}
        others = [
            pattern
            for pattern in general
            if part_of(pattern) not in (*parts, (None, None)) and (None, None) not in parts
        ]
        found += [(source, row) for row in (others if parts else general)]
    return found if patterns else pairs


def _label(row: TypedRow) -> str:
    return f"{row.where} ({row.cells['file']})"


def _in_sequence(rows: list[TypedRow], pairs: Pairs) -> Pairs:
    """The rows, with each `next` put after the nearest row above it of its channel, whether or not that has a scan."""
    paired, latest = {row.where: (source, row) for source, row in pairs}, dict[tuple[str, ...], tuple[TypedRow, str]]()
    dated = {}
    for typed in (row for row in rows if not is_pattern(row.cells.get("file", "")) or is_next(row)):
        source, row = paired.get(typed.where, ("", typed))
        channel = tuple(row.cells.get(name, "").lower() for name in ("network", "station", "location", "component"))
        if is_next(row) and not is_pattern(row.cells.get("file", "")):
            row = dated[row.where] = following(row, *latest.get(channel, (None, "")))
        latest[channel] = row, part_name(printable(source), *part_of(row) or (None, None))
    return [(source, dated.get(row.where, row)) for source, row in pairs]


def part_of(row: TypedRow | None) -> tuple[int | None, Crop | None] | None:
    """The page and the crop that a row names; None if it mistypes them."""
    with suppress(ValueError):
        page, crop = (
            PARSERS[name](row.cells[name]) if row and name in row.cells else None for name in ("page", "crop")
        )
        return page, crop
    return None


def _scans_of(source: str, stamp: str | None, rows: list[TypedRow]) -> list[Scan]:
    """One for each page and crop that the log names."""
    if stamp and (kind := UNREAD_SUFFIXES.get(suffix_of(source))):
        return [Scan(source, stamp, next(iter(rows), None), refusal(kind))]
    by_part: dict[object, list[TypedRow]] = defaultdict(list)
    for row in rows:
        part = part_of(row)
        by_part[(part[0] or 1, part[1]) if part else row.where].append(row)
    scans = []
    for first, *others in by_part.values():
        rival = next((other for other in others if other.cells != first.cells), None)
        advice = "if it holds several sheets, give each a page or a crop"
        problem = f"{first.where} and {rival.where} disagree about it; {advice}" if rival else None
        scans.append(Scan(source, stamp, first, problem))
    return scans or [Scan(source, stamp, None)]
