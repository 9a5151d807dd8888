"""Tie the runs of a station's components to one another, where their sheets show the same waves."""

import json
from collections import defaultdict
from contextlib import suppress
from itertools import combinations

import numpy as np

from gpuseis.archive import schema
from gpuseis.archive.record import read_array, time_us
from gpuseis.archive.store import Store
from gpuseis.dating.clues import Clues
from gpuseis.dating.runs import Run
from gpuseis.errors import ArchiveError
from gpuseis.timebase import BAND_HZ, DAY_S

MEMO = ".lags"  # what was found of each pair of sheets, so that none is read twice; it may be deleted
MIN_SIGMAS = 7.0  # by which the best lag must stand above all others; among 3,000 lags chance gives 4
LEVEL_MINUTES = 15  # what changes more slowly than this is the weather, which says nothing of the minute
MIN_MINUTES = 60  # that two sheets must share at a lag, for their correlation there to mean anything
MAX_LOG_POWER = 3.0  # so that one blot on each sheet is no agreement
Pair = tuple[tuple[Clues, float], tuple[Clues, float]]  # two sheets, each with its offset in its run


class Lags:
    def __init__(self, store: Store) -> None:
        self._store, self._known, self._used = store, dict[str, int | None](), dict[str, int | None]()
        with suppress(ArchiveError, ValueError, TypeError):
            self._known = dict(json.loads(store.read(MEMO)))

    def between(self, sheet: Clues, other: Clues) -> float | None:
        """The seconds by which `other` must move to show its waves when `sheet` does."""
        rows = sheet.row, other.row
        key = schema.digest(*(row[name] for row in rows for name in ("id", "checksum", "reading_key", "hints")))
        try:
            lag = self._used[key] = self._known[key] if key in self._known else _lag(*map(self._power_changes, rows))
        except ArchiveError:  # a damaged record, which `status --verify` names
            return None
        apart_s = (rows[0]["start"] - rows[1]["start"]).total_seconds()
        return None if lag is None else 60.0 * (lag + round(apart_s / 60))

    def _power_changes(self, row: dict) -> np.ndarray:
        """How the power at each frequency of the band rises and falls from minute to minute; 0 where it is unknown."""
        from scipy.ndimage import uniform_filter1d

        time_s = time_us(self._store.read_table(schema.minutes_path(row["record"]), ["time"])) / 1e6
        hz, psd = (read_array(self._store, row["record"], name, time_s.size) for name in ("frequency", "psd"))
        minute = np.round((time_s - time_s[0]) / 60).astype(int)
        logs = np.full((minute[-1] + 1, np.count_nonzero(band := (hz > BAND_HZ[0] / 2) & (hz < BAND_HZ[1]))), np.nan)
        logs[minute] = np.log(psd[:, band] + 1e-40)
        total, count = (
            uniform_filter1d(values, LEVEL_MINUTES, 0) for values in (np.nan_to_num(logs), 1.0 - np.isnan(logs))
        )
        return np.nan_to_num(logs - total / np.maximum(count, 1e-9)).clip(-MAX_LOG_POWER, MAX_LOG_POWER)

    def save(self) -> None:
        if self._used != self._known:
            self._store.write(MEMO, json.dumps(self._used).encode())


def _lag(ours: np.ndarray, theirs: np.ndarray) -> int | None:
    """The lag of their first minute in our minutes, by cross-correlation; None if it has no clear peak."""
    size = len(ours) + len(theirs)

    def correlated(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.fft.irfft((np.fft.rfft(first, size, 0) * np.fft.rfft(second, size, 0).conj()).sum(axis=1), size)

    shared = correlated(*(np.any(known, axis=1)[:, None].astype(float) for known in (ours, theirs)))
    if (lags := np.flatnonzero(shared > MIN_MINUTES)).size < MIN_MINUTES:
        return None
    scores = correlated(ours, theirs)[lags] / np.sqrt(shared[lags])
    best = lags[scores.argmax()]
    others = scores[np.minimum((lags - best) % size, (best - lags) % size) > LEVEL_MINUTES]
    if scores.max() < MIN_SIGMAS * others.std() or scores.max() < 1.5 * others.max():
        return None
    return int(best if best < len(ours) else best - size)


def join_across(runs: list[Run], lags: Lags) -> list[Run]:
    """Join the runs of components whose waves agree on an offset. Two that each have a typed time stay apart."""
    joined = dict(enumerate(runs))
    home, moved_s = list(range(len(runs))), [0.0] * len(runs)  # into which each has gone, and its offset there
    members = {at: [at] for at in joined}
    for (first, second), pairs in sorted(_same_days(runs).items()):
        ours, theirs = home[first], home[second]
        if ours == theirs or (joined[ours].anchors() and joined[theirs].anchors()):
            continue
        if (offset_s := _agreed_offset_s(pairs, lags)) is None:
            continue
        offset_s += moved_s[first] - moved_s[second]
        if min(joined[ours].step_s, joined[theirs].step_s) == 3600 and offset_s % 3600:
            continue
        if joined[theirs].step_s > joined[ours].step_s:  # hour marks must stay on the hour
            ours, theirs, offset_s = theirs, ours, -offset_s
        kept, added = joined[ours], joined.pop(theirs)
        joined[ours] = Run(
            kept.sheets + added.sheets, kept.offsets_s + [added_s + offset_s for added_s in added.offsets_s]
        )
        for at in members[theirs]:
            home[at], moved_s[at] = ours, moved_s[at] + offset_s
        members[ours] += members.pop(theirs)
    return list(joined.values())


def _same_days(runs: list[Run]) -> dict[tuple[int, int], list[Pair]]:
    days, pairs = defaultdict(list), defaultdict(list)
    for at, run in enumerate(runs):
        for sheet, offset_s in run.members():
            days[sheet.noted_s // DAY_S].append((at, (sheet, offset_s)))
    for _, sheets in sorted(days.items()):
        for (first, earlier), (second, other) in combinations(sheets, 2):
            if first != second and (earlier[0].is_movable or other[0].is_movable):
                pairs[first, second].append((earlier, other))
    return pairs


def _agreed_offset_s(pairs: list[Pair], lags: Lags) -> float | None:
    """The offset of one run from another, by their first day, their last, and that of the largest earthquake."""
    shaken = max(pairs, key=lambda pair: max((shaking.size for shaking in pair[0][0].shakings), default=-np.inf))
    offsets_s = {
        ours_s + lag_s - theirs_s
        for (sheet, ours_s), (other, theirs_s) in (pairs[0], pairs[-1], shaken)
        if (lag_s := lags.between(sheet, other)) is not None
    }
    return offsets_s.pop() if len(offsets_s) == 1 else None
