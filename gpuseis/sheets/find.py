"""Find the scans, and pair each with its row in a log."""

import posixpath
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from gpuseis.errors import InputError
from gpuseis.files import Found, Location, absolute, list_files
from gpuseis.sheets.log import LogRow, read_log

SUFFIXES = (".tif", ".tiff", ".jpg", ".jpeg", ".png", ".jp2", ".j2k", ".jpf", ".jpx")
LOG_NAMES = ("sheets.csv", "sheets.tsv", "sheets.xlsx")


@dataclass(frozen=True, slots=True)
class Scan:
    source: str
    stamp: str | None  # changes when the file does; None if the file is gone and only the archive knows it
    row: LogRow | None
    problem: str | None = None


@dataclass
class Listing:
    scans: list[Scan] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # rows that have no scan
    notices: list[str] = field(default_factory=list)
    logged: bool = False


def find_scans(locations: Iterable[Location], log: Location | None, archived: Iterable[str] = ()) -> Listing:
    """Every scan in or below the locations, with those `archived` from there whose files have since gone."""
    stamps, logs, folders = _walk([absolute(location) for location in locations], set(archived), log is None)
    listing, by_name = Listing(), defaultdict(list)
    for source in stamps:
        name = _parts(source)[-1]
        by_name[name].append(source)
        by_name[posixpath.splitext(name)[0]].append(source)
    rows: dict[str, list[LogRow]] = defaultdict(list)
    for path in [absolute(log)] if log is not None else logs:
        folder, listing.logged = posixpath.dirname(path), True
        log_rows, notices = read_log(path)
        listing.notices += notices
        expected = bool(folders) if log is not None else any(f"{folder}/".startswith(f"{root}/") for root in folders)
        for row in log_rows:
            matches = _match(row.cells.get("file", ""), by_name, folder, beside_only=log is None)
            matches = [source for source in matches if stamps[source]] or matches
            if len(matches) == 1:
                rows[matches[0]].append(row)
            elif matches:
                listing.problems.append(f"{row.where}: {row.cells['file']!r} could be {' or '.join(matches[:2])}")
            elif "file" not in row.cells:
                listing.problems.append(f"{row.where}: names no file")
            elif expected:
                listing.problems.append(f"{row.where}: no scan {row.cells['file']!r} was found")
    for source, stamp in sorted(stamps.items()):
        listing.scans += _scans_of(source, stamp, rows.get(source, []))
    return listing


def _walk(roots: list[str], archived: set[str], find_logs: bool) -> tuple[dict[str, str | None], list[str], list[str]]:
    """Scans with their stamps, the logs beside them, and which of the roots are folders."""
    stamps: dict[str, str | None] = {}
    files: list[Found] = []
    folders, parents = [], set()
    for root in roots:
        gone = dict.fromkeys([root] if root in archived else (name for name in archived if name.startswith(f"{root}/")))
        found = list_files(root, missing_ok=bool(gone))
        if [file.path for file in found] == [root] or root in archived:
            stamps |= {root: found[0].stamp if found else None}
            parents.add(posixpath.dirname(root))
        else:
            stamps = gone | stamps | {file.path: file.stamp for file in found if file.path.lower().endswith(SUFFIXES)}
            files += found
            folders.append(root)
    if not stamps:
        raise InputError(f"{', '.join(roots)}: no scans found (TIFF, JPEG, PNG or JPEG 2000)")
    for parent in parents if find_logs else ():
        files += list_files(parent, missing_ok=True, deep=False)
    logs = (
        sorted({file.path for file in files if posixpath.basename(file.path).lower() in LOG_NAMES}) if find_logs else []
    )
    homes = [posixpath.dirname(path) for path in logs]
    if twice := next((home for home in homes if homes.count(home) > 1), None):
        raise InputError(f"{twice}: holds more than one sheet log; choose one with --sheets")
    return stamps, logs, folders


def _parts(path: str) -> list[str]:
    return [
        part for part in re.split(r"[/\\]+", unicodedata.normalize("NFC", path).casefold()) if part not in ("", ".")
    ]


def _match(name: str, by_name: dict[str, list[str]], folder: str, beside_only: bool) -> list[str]:
    """The scans whose paths end most like `name`, so that a path from another computer still finds its file."""
    parts = _parts(name)
    sources = by_name.get(parts[-1], []) if parts else []
    sources = [source for source in sources if source.startswith(f"{folder}/") or not beside_only]
    if len(sources) < 2:
        return sources

    def likeness(source: str) -> tuple[int, bool, bool]:
        own = _parts(source)
        shared = len(posixpath.commonprefix([own[-2::-1], parts[-2::-1]]))
        return shared, own[:-1] == _parts(folder) + parts[:-1], source.endswith(name)

    best = max(map(likeness, sources))
    return [source for source in sources if likeness(source) == best]


def _scans_of(source: str, stamp: str | None, rows: list[LogRow]) -> list[Scan]:
    """One for each page that the log names."""
    by_page: dict[str, list[LogRow]] = defaultdict(list)
    for row in rows:
        by_page[row.cells.get("page", "")].append(row)
    scans = []
    for first, *others in by_page.values():
        rival = next((other for other in others if other.cells != first.cells), None)
        scans.append(
            Scan(source, stamp, first, f"{first.where} and {rival.where} disagree about it" if rival else None)
        )
    return scans or [Scan(source, stamp, None)]
