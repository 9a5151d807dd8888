"""Draft a sheet log and an instruments file from what scans show, and mark what only their owner can know."""

import csv
import io
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from gpuseis.digitize.checks import USUAL_TURN_MM
from gpuseis.digitize.look import Appearance
from gpuseis.digitize.marks.scale import MM_AN_INCH, TAG_ERROR
from gpuseis.instruments.constants import MEASURABLE
from gpuseis.sheets.propose import Proposal

YOURS = "ONLY YOU CAN KNOW"
COUNTED = ("line_minutes", "mark_s")  # rest on the marks being a minute apart, which only hour marks prove
GUESS = "a guess: no hour marks show that the marks are a minute apart"
LOG_COLUMNS = (
    "file",
    "page",
    "crop",
    "station",
    "component",
    "start",
    "usual_start",
    "instrument",
    "rotation",
    "notes",
)
RESPONSE = f"""\
# {YOURS} the response. Fill in these lines, or use based_on = "wwssn-lp" or another built-in instrument.
# response = "mechanical"  # or "galitzin" or "poles-zeros"
# magnification =
# period_s =
# damping =
# arm_mm =  # of a pen that draws an arc"""


class InspectedScan(NamedTuple):
    cells: dict[str, Any]  # of its row in the log: its file, and whatever its name says
    sight: Appearance


def tagged_speed_mm_min(sight: Appearance) -> float | None:
    return MM_AN_INCH * sight.minute_px / sight.tag_dpi if sight.minute_px and sight.tag_dpi else None


def draft(seen: list[InspectedScan], proposal: Proposal | None = None) -> tuple[str, str, list[str]]:
    """The log, the instruments file, and each scan's instrument. Scans that show the same drum share one."""
    drums: dict[Any, list[InspectedScan]] = defaultdict(list)
    keys = [(scan.cells.get("instrument"), *(scan.sight.drum.get(name) for name in MEASURABLE)) for scan in seen]
    for key, inspected in zip(keys, seen, strict=True):
        drums[key].append(inspected)
    names = {key: f"drum-{number}" for number, key in enumerate(drums, 1)}
    rows = [
        {**scan.cells, "instrument": names[key], "notes": _notes(scan)} for key, scan in zip(keys, seen, strict=True)
    ]
    always = {"station", "component", "start"}
    if proposal and not any(row.get("page") or row.get("crop") for row in rows):
        rows = [row := _pattern_row(proposal, rows)]
        always = {*row} - {"rotation"}
    text = io.StringIO()
    columns = [name for name in LOG_COLUMNS if name in always or any(row.get(name) for row in rows)]
    writer = csv.DictWriter(text, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    # A spreadsheet would run such a name as a formula; with a folder before it, it is still the same file.
    writer.writerows({**row, "file": "./" * row["file"].startswith(tuple("=+-@")) + row["file"]} for row in rows)
    return text.getvalue(), "\n".join(_table(names[key], drums[key]) for key in drums), [names[key] for key in keys]


def _pattern_row(proposal: Proposal, rows: list[dict[str, Any]]) -> dict[str, Any]:
    """One row of log for a pattern, with the commonest drum, and a blank for each thing that the names do not give."""
    given = {name for name in ("station", "component") if f"{{{name}}}" in proposal.pattern or rows[0].get(name)}
    given |= {"usual_start"} if "%H" in proposal.pattern or rows[0].get("start") else set()
    missing = [name for name in ("station", "component", "usual_start") if name not in given]
    (instrument, rotation), count = Counter((row["instrument"], row["rotation"]) for row in rows).most_common(1)[0]
    notes = [f"{YOURS}: {', '.join(missing)}" * bool(missing), proposal.note]
    notes += [f"{len(rows) - count} of {len(rows)} scans showed another drum" * (count < len(rows))]
    notes += ["rotation is 90 or 270: see which sets the writing upright" * bool(rotation)]
    about = {"file": proposal.pattern, "instrument": instrument, "rotation": rotation}
    return about | dict.fromkeys(missing, "") | {"notes": "; ".join(filter(None, notes))}


def _notes(scan: InspectedScan) -> str:
    missing = [name for name in ("station", "component", "start") if not scan.cells.get(name)]
    notes = [f"{YOURS}: {', '.join(missing)}"] if missing else []
    if scan.sight.first_minute is not None:
        notes.append(f"the ink starts {scan.sight.first_minute} min past an hour")
    if scan.sight.rotation:
        notes.append("rotation is 90 or 270: see which sets the writing upright")
    return "; ".join(notes)


def _table(name: str, seen: list[InspectedScan]) -> str:
    sight, parent = seen[0].sight, seen[0].cells.get("instrument")
    lines = [f"[{name}]", *([f'based_on = "{parent}"  # by the file names'] if parent else [])]
    for key in MEASURABLE:
        if key in sight.drum:
            value = sight.drum[key]
            how = "measured" if sight.hours_px.size or key not in COUNTED else GUESS
            lines.append(f"{key} = " + (f'"{value}"' if isinstance(value, str) else f"{value:g}") + f"  # {how}")
        elif key in sight.unsettled and not parent:
            lines.append(f"# {key} =  # {YOURS}: {sight.unsettled[key]}")
    if not parent:
        lines += [_speed(seen), RESPONSE]
    elif parent.startswith("wwssn"):
        lines.append(f"# magnification =  # {YOURS}: it is written on each sheet, and may go in the log")
    return "\n".join(lines) + "\n"


def _speed(seen: list[InspectedScan]) -> str:
    """The draft's line for the paper's speed. A dpi tag is believed only if it makes the drum the usual size."""
    turn_minutes = seen[0].sight.drum.get("line_minutes")
    tagged = [speed for scan in seen if (speed := tagged_speed_mm_min(scan.sight))]
    usual = turn_minutes and USUAL_TURN_MM / turn_minutes
    if usual and tagged and abs(np.median(tagged) / usual - 1) < TAG_ERROR:
        return f"speed_mm_min = {usual:.4g}  # by the dpi tag; check it with a ruler, as every amplitude rests on it"
    hints = [f"the dpi tag gives {np.median(tagged):.3g}"] if tagged else []
    hints += [f"a usual drum would give {usual:.3g}"] if usual else []
    return "; ".join([f"# speed_mm_min =  # {YOURS}: the millimetres from one minute mark to the next", *hints])
