"""Look at scans that have no log: say what they show, draw it, and draft the log and the instruments file."""

import posixpath
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

from gpuseis.digitize.look import Appearance, look_at
from gpuseis.errors import InputError, SheetError
from gpuseis.files import Location, absolute, as_list, describe, exists, printable, read_bytes, write_output
from gpuseis.instruments.constants import MEASURABLE
from gpuseis.notice import Say, say_nothing
from gpuseis.report.drafts import YOURS, InspectedScan, draft, tagged_speed_mm_min
from gpuseis.report.overlay import MARK, REJECTED, SCAN_WIDTH_IN, draw_lines, save_figure, show_scan
from gpuseis.sheets.crop import Crop
from gpuseis.sheets.decode import read_header
from gpuseis.sheets.find import Scan, find_scans, part_of
from gpuseis.sheets.log import cells_from_name
from gpuseis.sheets.propose import Proposal, propose_pattern
from gpuseis.sheets.source import checksum, load_scan, opened_scan

if TYPE_CHECKING:
    import pandas as pd

DRAFTS, MANIFEST = ("sheets.csv", "instruments.toml"), ".gpuseis-inspect"
LARGE_BOX = 30  # scans, from which only a sample is looked at
SAMPLE = 12  # scans that are then looked at, in about a minute
MIN_DPI = 150  # of an overlay, which is otherwise as fine as its scan
MAX_DPI = 400  # so that it still opens quickly
CLEAR_LINES = 12  # more lines than this are drawn thinner
THINNEST = 0.2  # of the usual width
COLUMNS = ["source", "page", "reason", "lines", "minute_px", *MEASURABLE, "hours", "instrument", "overlay", "warnings"]


def inspect(
    scans: Location | Iterable[Location], out: Location, *, every: bool = False, say: Say = say_nothing
) -> "pd.DataFrame":
    """Measure the drum of each scan, and draft a sheet log and an instruments file.

    Where the names hold a date, the log is one row with a pattern. Drafts that have been edited are not replaced.

    Parameters
    ----------
    scans : path or list of paths
        Image files, folders, zip files or URLs.
    out : path
        The folder for an overlay of each scan, sheets.csv and instruments.toml.
    every : bool
        Whether to look at every scan of a large box, and not at a sample.
    say : callable, optional
        Is called with each message that the command would print.

    Returns
    -------
    pandas.DataFrame
        A row for each scan, with the drum's constants, or with a `reason` if it could not be read.

    Examples
    --------
    >>> gpuseis.inspect("demo/scans/simulated_19530130_Z.jpg", "inspected").marks.tolist()
    ['gap']
    """
    import pandas as pd

    folder, found = absolute(out), find_scans(as_list(scans), None).scans
    _check_unedited(folder)
    found = [scan for scan in found if not scan.source.startswith(f"{folder}/overlays/")]
    home = posixpath.commonprefix([scan.source for scan in found]).rpartition("/")[0]
    names = [printable(scan.source[len(home) + 1 :]) for scan in found]
    is_large, is_named = len(found) > LARGE_BOX, all(cells_from_name(posixpath.basename(name)) for name in names)
    proposal = (Proposal("*", "") if is_large else None) if is_named else propose_pattern(names)
    if proposal and is_large and not every:
        say(f"Looking at {SAMPLE} of the {len(found)} scans; --all looks at each.")
        found = [found[at * (len(found) - 1) // (SAMPLE - 1)] for at in range(SAMPLE)]
    rows: list[dict[str, Any]] = []
    seen = []
    for scan, page, crop in chain.from_iterable(map(_parts, found)):
        name = printable(scan.source[len(home) + 1 :])
        label, row = name + f", page {page}" * bool(page), {"source": printable(scan.source), "page": page}
        try:
            sight = _look(scan, page, crop)
        except (InputError, SheetError) as error:
            rows.append({**row, "reason": str(error.finding)})
            continue
        overlay = f"{folder}/overlays/{len(rows) + 1}_{re.sub(r'[^A-Za-z0-9_-]+', '_', label)[-80:]}.jpg"
        _draw(scan.source, page, sight, overlay)
        say(f"{label}: {_in_words(sight)}")
        cells = {"file": name, "page": page, "crop": crop, "rotation": sight.rotation or None}
        seen.append(InspectedScan(cells | cells_from_name(posixpath.basename(scan.source)), sight))
        rows.append({**row, "reason": "", "overlay": overlay, **_findings(sight)})
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"instrument": object})
    if seen:
        *texts, table.loc[table.reason == "", "instrument"] = draft(seen, proposal)
        _write_drafts(folder, texts)
        say(f"Drafted {' and '.join(DRAFTS)} in {folder}. Look at its overlays, and fill in what is marked {YOURS}.")
    return table


def _parts(scan: Scan) -> Iterator[tuple[Scan, int | None, Crop | None]]:
    """Each page of a file, unless a log beside it names one."""
    page, crop = part_of(scan.row) or (None, None)
    try:
        with opened_scan(load_scan(scan.source, page)) as file:
            pages = 1 if page else read_header(file, None).pages
    except (InputError, SheetError):  # which looking at it will tell
        pages = 1
    for number in range(1, pages + 1) if pages > 1 else (page,):
        yield scan, number, crop


def _look(scan: Scan, page: int | None, crop: Crop | None) -> Appearance:
    if scan.problem:
        raise InputError(scan.problem)
    try:
        return look_at(load_scan(scan.source, page), page, crop)
    except (InputError, SheetError):
        raise
    except Exception as error:  # one strange picture must not stop the others
        raise SheetError(f"it could not be read as a seismogram ({type(error).__name__}: {describe(error)})") from None


def _findings(sight: Appearance) -> dict[str, Any]:
    found = {"lines": sight.lines.line.nunique(), "minute_px": sight.minute_px, "hours": sight.hours}
    return {**found, **sight.drum, "warnings": "; ".join([*sight.warnings, *sight.unsettled.values()])}


def _in_words(sight: Appearance) -> str:
    drum, words = sight.drum, [f"{sight.lines.line.nunique()} lines"]
    if "line_minutes" in drum:
        words[0] += f" of {drum['line_minutes']:g} min" + " (a guess)" * (not sight.hours_px.size)
    if sight.hours:
        words.append(f"running {drum['line_order']} the sheet for {sight.hours:.1f} h")
    if "marks" in drum:
        length, side = f" of {drum['mark_s']:g} s" if "mark_s" in drum else "", drum.get("mark_side")
        words.append(f"{len(sight.marks_px)} {drum['marks']} marks{length}" + f" that point {side}" * bool(side))
        speed = tagged_speed_mm_min(sight)
        words.append(f"{sight.minute_px:.0f} px a minute" + (f" ({speed:.3g} mm by the dpi tag)" if speed else ""))
    if "hour_marks" in drum:
        words.append(
            {
                "gap": "hour gaps",
                "larger": "larger hour marks",
                "omitted": "no mark on the hour",
                "none": "no hour marks",
            }[drum["hour_marks"]]
        )
    return "; ".join([", ".join(words), *sight.unsettled.values(), *sight.warnings])


def _draw(source: str, page: int | None, sight: Appearance, path: str) -> None:
    size = min(max(CLEAR_LINES / sight.lines.line.max(), THINNEST), 1)
    ax = draw_lines(show_scan(source, page, None), sight.lines, width_pt=size)
    ax.plot(*sight.marks_px.T, "|", color=MARK, markersize=16 * size, markeredgewidth=1.5 * size)
    ax.plot(*sight.hours_px.T, "o", color=REJECTED, markersize=28 * size, markerfacecolor="none")
    ax.images[0].set_interpolation("nearest")  # the default's filter takes longer than reading the sheet
    ax.set_title("Lines in colour, a tick at each minute mark, and a ring at each hour", fontsize=9)
    save_figure(ax.figure, path, min(max(ax.get_xlim()[1] / SCAN_WIDTH_IN, MIN_DPI), MAX_DPI))


def _check_unedited(folder: str) -> None:
    ours = read_bytes(f"{folder}/{MANIFEST}").split() if exists(f"{folder}/{MANIFEST}") else []
    for path in (f"{folder}/{name}" for name in DRAFTS):
        if exists(path) and checksum(read_bytes(path)).encode() not in ours:
            raise InputError(f"{path}: is your own work, which a draft would replace; choose another folder")


def _write_drafts(folder: str, texts: list[str]) -> None:
    drafts = [text.encode() for text in texts]
    for name, data in zip((*DRAFTS, MANIFEST), (*drafts, " ".join(map(checksum, drafts)).encode()), strict=True):
        write_output(f"{folder}/{name}", data)
