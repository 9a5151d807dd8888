"""Hold each sheet's start and speed against its station's other sheets. A doubt goes when its cause does."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from gpuseis.archive.masks import FEW_MINUTES, Accepted, Row, in_common, overlapping, shared_span_s
from gpuseis.archive.schema import CHANNEL, SEPARATOR
from gpuseis.archive.store import Store
from gpuseis.archive.writer import Staged, Writer
from gpuseis.errors import DOUBTFUL_SPEED, MISDATED, STATED
from gpuseis.timebase import STATED_MARK

SLIPS_H = (1, 2, 3, 12, 23, 24, 25, 48)  # a time zone, the half of the day, or the date
# Two sheets of one drum never share more than the first of these, even by noted starts; changing the paper takes less
# than the second.
LOOSE_S, CHANGE_S = 600, 2700
SAME_RATIO = 0.08  # between the line spacings of two sheets, and between their speeds
OTHERS = "the station's other sheets"
OURS = re.compile(f"{MISDATED}: (\\d+) h |{DOUBTFUL_SPEED}.*{OTHERS}")


def check_neighbours(writer: Writer, rows: list[Row]) -> list[Staged]:
    """The rows whose doubts change, ready to commit."""
    rows = [row for row in rows if row["kind"] == "paper" and row["status"] == "ok"]
    slips_h, speeds, staged = dict(_slips_h(writer.store, rows)), dict(_odd_speeds(rows)), []
    for row in rows:
        if row["id"] in slips_h or row["id"] in speeds or OURS.search(row["warnings"]):
            whole = writer.row(row["id"]) or {}
            changed = _with_doubts(_without_doubts(whole), slips_h.get(row["id"]), speeds.get(row["id"]))
            if (changed["warnings"], changed["timing"]) != (whole["warnings"], whole["timing"]):
                staged.append(Staged(changed))
    return staged


def _without_doubts(row: Row) -> Row:
    notes = [note for note in row["warnings"].split(SEPARATOR) if note]
    row = {**row, "warnings": SEPARATOR.join(note for note in notes if not OURS.match(note))}
    for slip_s in (3600 * int(found[1]) for note in notes if (found := OURS.match(note)) and found[1]):
        if row["time_uncertainty_s"] > slip_s:
            unmarked = STATED_MARK if STATED in row["warnings"] and not row["hour_marks"] else "hour marks"
            row["timing"] = "noted start" if "no hour marks" in row["warnings"] else unmarked
            row["time_uncertainty_s"] -= slip_s
    return row


def _with_doubts(row: Row, slip_h: int | None, speed: str | None) -> Row:
    notes = [row["warnings"], speed]
    if slip_h and row["timing"] != "doubtful":  # else it has its flag, and gives way to the others already
        notes.append(
            f"{MISDATED}: {abs(slip_h)} h {'later' if slip_h > 0 else 'earlier'} it would fill a gap between {OTHERS}, "
            "and as logged it overlaps one"
        )
        row = {**row, "timing": "doubtful", "time_uncertainty_s": row["time_uncertainty_s"] + 3600 * abs(slip_h)}
    return {**row, "warnings": SEPARATOR.join(filter(None, notes))}


def _slips_h(store: Store, rows: list[Row]) -> Iterator[tuple[str, int]]:
    """Sheets that overlap another with other waves, and the hours that would move each into a gap of its own size."""
    clashing, twins = {}, defaultdict(set)
    for pair in overlapping(rows):
        start_s, end_s = shared_span_s(*pair)
        if end_s - start_s > LOOSE_S:
            both, agree = in_common(Accepted.of(store, pair[0]), Accepted.of(store, pair[1]))
            for row, other in (pair, pair[::-1]):
                if agree or both.sum() < FEW_MINUTES:
                    twins[row["id"]].add(other["id"])
                else:
                    clashing[row["id"]] = row
    channels = defaultdict(list)
    for row in rows if clashing else ():
        channels[tuple(row[name] for name in CHANNEL)].append(
            (row["id"], row["start"].timestamp(), row["end"].timestamp())
        )
    for name, row in clashing.items():
        others = [
            span for other, *span in channels[tuple(row[key] for key in CHANNEL)] if other not in {name, *twins[name]}
        ]
        if slip_h := _fitting_slip_h(row["start"].timestamp(), row["end"].timestamp(), *np.array(others).T):
            yield name, slip_h


def _fitting_slip_h(start_s: float, end_s: float, starts_s: np.ndarray, ends_s: np.ndarray) -> int | None:
    for slip_h in (sign * hours for hours in SLIPS_H for sign in (1, -1)):
        after_s, before_s = start_s + 3600 * slip_h - ends_s, starts_s - end_s - 3600 * slip_h
        apart = np.maximum(after_s, before_s) > -LOOSE_S
        follows, precedes = (((gaps_s > -LOOSE_S) & (gaps_s < CHANGE_S)).any() for gaps_s in (after_s, before_s))
        if apart.all() and follows and precedes:
            return slip_h
    return None


def _odd_speeds(rows: list[Row]) -> Iterator[tuple[str, str]]:
    """A drum that is geared anew keeps its screw, so spacings that differ as the speeds do were measured wrongly."""
    drums = defaultdict(list)
    for row in rows:
        drums[row["network"], row["station"], row["instrument"]].append(row)
    for sheets in (sheets for sheets in drums.values() if len({row["drum"] for row in sheets}) > 1):
        speeds = np.array([json.loads(row["drum"])["speed_mm_min"] for row in sheets])
        pitches_mm, counts = np.array([row["pitch_mm"] for row in sheets]), Counter(speeds.tolist())
        usual_mm = {speed: np.median(pitches_mm[speeds == speed]) for speed in counts}
        for row, own, pitch_mm in zip(sheets, speeds, pitches_mm, strict=True):
            for speed in (speed for speed in counts if abs(speed / own - 1) > 2 * SAME_RATIO):
                if counts[speed] >= counts[own] and abs(pitch_mm / usual_mm[speed] * speed / own - 1) < SAME_RATIO:
                    yield (
                        row["id"],
                        (
                            f"{DOUBTFUL_SPEED}, and every amplitude with it: {own:g} mm/min puts its lines "
                            f"{pitch_mm:.1f} mm "
                            f"apart, and {OTHERS} have {usual_mm[speed]:.1f} mm at {speed:g} mm/min"
                        ),
                    )
