"""Hold each sheet's start and speed against its station's other sheets. A doubt goes when its cause does."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from gpuseis.archive.masks import FEW_MINUTES, Accepted, in_common, overlapping, shared_span_s
from gpuseis.archive.record import Record
from gpuseis.archive.schema import CHANNEL, Row
from gpuseis.archive.store import Store
from gpuseis.archive.writer import Staged, Writer, stage
from gpuseis.findings import (
    DOUBTFUL,
    Code,
    Effect,
    Finding,
    Findings,
    as_columns,
    doubt_s,
    from_json,
    timing_of,
    without,
)

SLIPS_H = (1, 2, 3, 12, 23, 24, 25, 48)  # a time zone, the half of the day, or the date
LOOSE_S = 600  # two sheets of one drum never overlap by more, even by their noted starts
CHANGE_S = 2700  # changing the paper takes less than this
SAME_RATIO = 0.08  # between the line spacings of two sheets, and between their speeds


def check_neighbours(writer: Writer, rows: list[Row]) -> list[Staged]:
    """The rows whose doubts change, ready to commit."""
    rows = [row for row in rows if row["kind"] == "paper" and row["status"] == "ok"]
    slips_h, speeds, staged = dict(_slips_h(writer.store, rows)), dict(_odd_speeds(rows)), []
    for row in rows:
        before = from_json(row["findings"])
        findings = without(before, Effect.FROM_NEIGHBOURS)
        if speed := speeds.get(row["id"]):
            findings += (speed,)
        # A sheet that is doubtful already has its flag, and gives way to the others.
        if (slip_h := slips_h.get(row["id"])) and timing_of(findings) != DOUBTFUL:
            side = "later" if slip_h > 0 else "earlier"
            findings += (Code.MISDATED(hours=abs(slip_h), side=side, error_s=3600.0 * abs(slip_h)),)
        if {*map(str, findings)} != {*map(str, before)}:
            staged.append(_with_findings(writer, writer.row(row["id"]) or {}, findings))
    return staged


def _with_findings(writer: Writer, row: Row, findings: Findings) -> Staged:
    """A sheet with new findings. The error that a doubtful date adds to its times is added or taken out to match."""
    before_s, now_s = (
        doubt_s(finding for finding in raised if finding.code is Code.MISDATED)
        for raised in (from_json(row["findings"]), findings)
    )
    if now_s == before_s:
        return Staged(row | as_columns(findings))
    record = Record.load(writer.store, row)
    timing = {"timing": timing_of(findings), "time_uncertainty_s": row["time_uncertainty_s"] + now_s - before_s}
    errors_s = record.table["time_uncertainty_s"].to_numpy() + np.float32(now_s - before_s)
    return stage(writer.store, record.changed(as_columns(findings) | timing, time_uncertainty_s=errors_s))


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


def _odd_speeds(rows: list[Row]) -> Iterator[tuple[str, Finding]]:
    """Find sheets whose line spacing differs from their drum's by the ratio of the speeds: one speed is wrong.

    A drum that is geared anew keeps its screw, and so its spacing.
    """
    drums = defaultdict(list)
    for row in rows:
        drums[row["network"], row["station"], row["instrument"]].append(row)
    for sheets in (sheets for sheets in drums.values() if len({row["drum"] for row in sheets}) > 1):
        speeds = np.array([json.loads(row["drum"])["speed_mm_min"] for row in sheets])
        spacings_mm, counts = np.array([row["pitch_mm"] for row in sheets]), Counter(speeds.tolist())
        usual_mm = {speed: np.median(spacings_mm[speeds == speed]) for speed in counts}
        for row, sheet_speed, pitch_mm in zip(sheets, speeds, spacings_mm, strict=True):
            for speed in (speed for speed in counts if abs(speed / sheet_speed - 1) > 2 * SAME_RATIO):
                if (
                    counts[speed] >= counts[sheet_speed]
                    and abs(pitch_mm / usual_mm[speed] * speed / sheet_speed - 1) < SAME_RATIO
                ):
                    yield (
                        row["id"],
                        Code.SPEED_AGAINST_OTHERS(
                            speed=sheet_speed, spacing_mm=pitch_mm, usual_mm=usual_mm[speed], usual_speed=speed
                        ),
                    )
