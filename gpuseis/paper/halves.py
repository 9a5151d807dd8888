"""Put the parts of a sheet that was scanned in pieces on one clock, by the minutes that they have in common.

A part alone is often mistimed: the hour marks may all lie in the other, and only one holds the noted start.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuseis.archive.earthquakes import matches_of
from gpuseis.archive.masks import is_copy, overlapping
from gpuseis.archive.record import Record, time_us
from gpuseis.archive.schema import Row
from gpuseis.archive.windows import with_windows
from gpuseis.archive.writer import Staged, Writer, stage
from gpuseis.dating.move import dating_findings, moved
from gpuseis.dating.settle import Dating
from gpuseis.findings import (
    DOUBTFUL,
    Code,
    Effect,
    Findings,
    as_columns,
    doubt_s,
    from_json,
    noted_misfits,
    timing_of,
    without,
)
from gpuseis.timebase import NOTED_SLACK_S, RATE_HZ, utc

SAME_START = dt.timedelta(hours=1)  # each part may be logged with the time of its own first ink
ALIKE = 0.9  # the correlation of two readings of one minute
MIN_ALIKE = 6  # minutes that must have the same lag, for two scans to be of one sheet
ALIKE_SHARE = 0.6  # their share of all the minutes that both then claim
SAME_LAG_S = 3.0  # a clock's drift over a day
RATES = ("clock_correction_s", "clock_drift_s_day")


class Lag(NamedTuple):
    """The other part's time is ours plus `lag_s` plus `rate` times the seconds since `at_s`."""

    lag_s: float
    rate: float
    at_s: float


class _Clock(NamedTuple):
    """What a part takes from the whole sheet."""

    anchor: Row  # the part that leads
    error_s: float
    findings: Findings


def tie_parts(writer: Writer, rows: list[Row], touched: set[str]) -> list[Staged]:
    """The records of parts whose times change, ready to commit."""
    groups: dict[str, list[Row]] = defaultdict(list)
    for better, worse in overlapping(rows):
        if not is_copy(better, worse) and abs(better["noted_start"] - worse["noted_start"]) <= SAME_START:
            joined = {row["id"]: row for row in (better, worse, *groups[better["id"]], *groups[worse["id"]])}
            group = list(joined.values())
            groups.update((name, group) for name in joined)
    staged = []
    for group in {id(group): group for name, group in groups.items() if name in touched}.values():
        records = [Record.load(writer.store, writer.row(row["id"]) or {}) for row in group]
        # What dating has added is taken off meanwhile, so that one part does not get another's.
        dated = {
            record.info["id"]: Dating(0, dating_findings(record.info), matches_of(record.info)) for record in records
        }
        tied = _tied([moved(record, Dating(0, (), [])) for record in records])
        staged += [stage(writer.store, moved(record, dated[record.info["id"]])) for record in tied]
    return staged


def _is_stated(info: Row) -> bool:
    return any(finding.has(Effect.STATED) for finding in from_json(info["findings"]))


def _rank(info: Row) -> tuple:
    return not _is_stated(info), -info["hour_marks"], -info["accepted"], info["id"]


def _tied(records: list[Record]) -> Iterator[Record]:
    anchor, *loose = sorted(records, key=lambda record: _rank(record.info))
    parts = [(anchor, time_us(anchor.table) / 1e6)]
    for _ in range(len(loose)):
        for record in loose:
            if lag := next(filter(None, (_find_lag(record, *part) for part in parts)), None):
                minutes_s = time_us(record.table) / 1e6
                parts.append((record, minutes_s + lag.lag_s + lag.rate * (minutes_s - lag.at_s)))
                loose = [other for other in loose if other is not record]
    if len(parts) > 1:
        yield from (_as_stated if _is_stated(anchor.info) else _retimed)(parts)


def _find_lag(record: Record, other: Record, other_s: np.ndarray) -> Lag | None:
    (ours, our_s), (theirs, their_s) = _shapes(record, time_us(record.table) / 1e6), _shapes(other, other_s)
    mine, yours = np.nonzero(ours @ theirs.T > ALIKE)
    if mine.size < MIN_ALIKE:
        return None
    lags_s = their_s[yours] - our_s[mine]
    ordered_s = np.sort(lags_s)
    crowd = np.searchsorted(ordered_s, ordered_s + SAME_LAG_S, "right") - np.arange(ordered_s.size)
    agreeing = np.abs(lags_s - ordered_s[crowd.argmax()] - SAME_LAG_S / 2) <= SAME_LAG_S / 2
    claimed = np.count_nonzero(np.abs(their_s - our_s[:, None] - np.median(lags_s[agreeing])) < SAME_LAG_S)
    if agreeing.sum() < max(MIN_ALIKE, ALIKE_SHARE * claimed):
        return None
    at_s, lags_s = our_s[mine[agreeing]], lags_s[agreeing]
    drifts = np.ptp(lags_s) > 1 / RATE_HZ and np.ptp(at_s) > np.ptp(our_s) / 2
    rate = np.polyfit(at_s - at_s.mean(), lags_s, 1)[0] if drifts else 0.0
    return Lag(float(lags_s.mean()), float(rate), float(at_s.mean()))


def _shapes(record: Record, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The accepted minutes' slopes, which long waves do not sway, scaled to unit length; and their times."""
    accepted = record.table["accepted"].to_numpy()
    slopes = np.diff(record.arrays["paper"][accepted, :: RATE_HZ // 2], axis=1).astype(np.float32)
    return slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1), time_s[accepted]


def _as_stated(parts: list[tuple[Record, np.ndarray]]) -> Iterator[Record]:
    """Give every part of a sheet the clock that a person stated for the first, whatever the log says."""
    anchor = parts[0][0].info
    findings = from_json(anchor["findings"])
    alone = any(finding.has(Effect.RESTS_ON_STATED_MARK) for finding in findings)
    shared = ((Code.SHARED_STATED_MARK if alone else Code.SHARED_STATED_CLOCK)(source=anchor["source"]),)
    for record, time_s in parts[1:]:
        clock = _Clock(anchor, anchor["time_uncertainty_s"], shared + _shared_doubt(anchor, findings))
        if changed := _with_clock(record, time_s, clock):
            yield changed


def _shared_doubt(anchor: Row, findings: Findings) -> Findings:
    doubtful = timing_of(findings) == DOUBTFUL
    return (Code.SHARED_DOUBT(source=anchor["source"], error_s=doubt_s(findings)),) if doubtful else ()


def _retimed(parts: list[tuple[Record, np.ndarray]]) -> Iterator[Record]:
    """Give a sheet's parts one clock: the minute from the first part's hour marks, the hour from the noted start."""
    anchor, (first, first_s) = parts[0][0].info, min(parts, key=lambda part: part[1][0])
    marked, minutes_s = anchor["hour_marks"] > 0, time_us(first.table)[0] / 1e6
    misfit_s = first_s[0] - minutes_s + first.info["start_misfit_s"]
    shift_s = -3600.0 * round(misfit_s / 3600) if marked else minutes_s - first_s[0]
    misfits = {"start": misfit_s + shift_s}
    last, last_s = max(parts, key=lambda part: part[1][-1])
    if last.info["end_misfit_s"] is not None:
        misfits["end"] = last.info["end_misfit_s"] + last_s[-1] + shift_s - time_us(last.table)[-1] / 1e6
    errors_s = [record.info["time_uncertainty_s"] for record, _ in parts]
    error_s = min(errors_s) if marked else first.info["time_uncertainty_s"]
    common = noted_misfits(misfits, NOTED_SLACK_S) + (() if marked else (Code.NO_HOUR_MARKS(),))
    if anchor["dated"]:  # no start was noted, and the whole sheet is dated afterwards
        shift_s, common = 0.0, ()
    finding = _shared_doubt(anchor, without(from_json(anchor["findings"]), Effect.SETTLED_BY_PARTS))
    for record, time_s in parts:
        tied = () if record.info is anchor else (Code.SHARED_CLOCK(source=anchor["source"]), *finding)
        if changed := _with_clock(record, time_s + shift_s, _Clock(anchor, error_s, common + tied)):
            yield changed


def _with_clock(record: Record, time_s: np.ndarray, clock: _Clock) -> Record | None:
    """The record with these times and findings; None if it has them already."""
    info, before_us = record.info, time_us(record.table)
    after_us = np.round(time_s * RATE_HZ).astype(np.int64) * (1_000_000 // RATE_HZ)
    settled = Effect.SETTLED_BY_PARTS | (Effect.NONE if info is clock.anchor else Effect.SETTLED_BY_LEADER)
    findings = without(from_json(info["findings"]), settled) + clock.findings
    error_s = max(clock.error_s, doubt_s(findings))
    found = {"timing": timing_of(findings), "time_uncertainty_s": error_s, **as_columns(findings)}
    found |= {name: clock.anchor[name] for name in RATES}
    if np.abs(after_us - before_us).max() <= 1e6 / RATE_HZ and all(info[name] == found[name] for name in found):
        return None
    for which, at in (("start", 0), ("end", -1)):
        found[which] = utc(after_us[at] / 1e6 + 60 * (which == "end"))
        if info[f"{which}_misfit_s"] is not None:
            found[f"{which}_misfit_s"] = info[f"{which}_misfit_s"] + (after_us[at] - before_us[at]) / 1e6
    # The shared clock mends the error that all of a part's minutes had, and not what some have beyond that.
    errors_s = record.table["time_uncertainty_s"].to_numpy()
    errors_s = errors_s - errors_s.min() + np.float32(error_s)
    return with_windows(record.changed(found, time=after_us, time_uncertainty_s=errors_s))
