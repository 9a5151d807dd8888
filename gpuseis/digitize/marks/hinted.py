"""Marks as a person gives them: added, moved, removed, or supposed from the length of a minute."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.guide import TIMED, Applied, Guide
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import on_lines, thrown_px
from gpuseis.digitize.marks.chains import HINTED_WEIGHT, SAME_MARK, Chain
from gpuseis.digitize.marks.evidence import Peaks
from gpuseis.hints import Mark, Minute, Time


class HintedMarks(NamedTuple):
    """The marks that a person has added or removed. Each array has the row and the column of one mark to a line."""

    added: np.ndarray
    removed: np.ndarray
    minute_px: float
    applied: Applied

    def near(self, places: np.ndarray, row: np.ndarray | int, x_px: np.ndarray) -> np.ndarray:
        """Which of some marks are among the added or the removed `places`."""
        close = np.abs(x_px[:, None] - places[:, 1]) < SAME_MARK * self.minute_px
        return ((np.reshape(row, (-1, 1)) == places[:, 0]) & close).any(axis=1)

    def without_removed(self, peaks: Peaks) -> Peaks:
        kept = ~self.near(self.removed, peaks.row, peaks.x_px)
        return Peaks(peaks.row[kept], peaks.x_px[kept], peaks.score[kept])


def hinted_minute(guide: Guide, marks_px: float | None = None) -> tuple[float | None, Applied]:
    """A minute's length by the latest hint that gives one, and its refusal if the marks, `marks_px` apart, differ."""
    length_px, applied = None, Applied()
    for hint in guide.of(Minute):
        if np.ptp(hint.x_px) < 2:
            applied += Applied.refused(hint.number, "its points are not apart along a line")
        else:
            length_px, number = float(np.ptp(hint.x_px)), hint.number
    if length_px and marks_px and abs(marks_px / length_px - 1) > SAME_MARK:
        applied += Applied.refused(number, f"the marks are {marks_px / length_px:.2f} times as far apart")
    return length_px, applied


def hinted_marks(guide: Guide, tracing: Tracing, minute_px: float) -> HintedMarks:
    """The marks that hints add or remove. A later hint undoes an earlier one at the same mark."""
    added, removed = list[tuple[int, float]](), list[tuple[int, float]]()
    applied, half_px = Applied(), minute_px / 2
    for row, hint in on_lines(guide, Mark, tracing.rows, tracing.frame.width_px):
        begin, end = np.maximum(hint.x_px[-1] + [-minute_px, minute_px], 0).astype(int)
        if not tracing.followed[row, begin:end].any():
            applied += Applied.refused(hint.number, "its line was not followed there")
            continue
        for x_px in hint.x_px.tolist():
            added = [other for other in added if other[0] != row or abs(other[1] - x_px) > half_px]
            applied += Applied.at("mark", row, x_px - half_px, x_px + half_px)
        if hint.hint.was:
            removed.append((row, hint.x_px[0]))
        if hint.hint.at:
            added.append((row, hint.x_px[-1] - thrown_px(tracing, row, hint.x_px[-1], hint.y_px[-1])))
    for row in {row for row, _ in added}:
        on_row_px = [x_px for other, x_px in added if other == row]
        applied += Applied.at(TIMED, row, min(on_row_px) - half_px, max(on_row_px) + half_px)
    return HintedMarks(np.reshape(sorted(added), (-1, 2)), np.reshape(removed, (-1, 2)), minute_px, applied)


def with_added(chains: list[Chain], hinted: HintedMarks) -> list[Chain]:
    """The chains, with the marks that a person has added.

    Each added mark joins the nearest chain of its line, in place of any mark of the same minute, or begins one.
    """
    chains = list(chains)
    for row, x_px in hinted.added.tolist():
        on_row = [at for at, chain in enumerate(chains) if chain.row == row]
        if not on_row:
            chains.append(Chain(int(row), np.zeros(1, int), np.array([x_px]), np.array([HINTED_WEIGHT])))
            continue
        chain = chains[at := min(on_row, key=lambda at: np.abs(chains[at].x_px - x_px).min())]
        nearest = np.abs(chain.x_px - x_px).argmin()
        count = chain.count[nearest] + round((x_px - chain.x_px[nearest]) / hinted.minute_px)
        counts, order = np.unique(np.append(count, chain.count), return_index=True)
        places_px, weight = np.append(x_px, chain.x_px)[order], np.append(HINTED_WEIGHT, chain.weight)[order]
        chains[at] = replace(chain, count=counts - counts[0], x_px=places_px, weight=weight)
    return chains


def even_chains(guide: Guide, tracing: Tracing, hinted: HintedMarks, rows: np.ndarray, turn_px: float) -> list[Chain]:
    """The chains of an even drum, for a sheet that shows no marks, drawn towards any that were added.

    `turn_px` is how far they move back from one row to the next.
    """
    first, width_px, minute_px, chains = guide.of(Minute)[-1], tracing.frame.width_px, hinted.minute_px, []
    stated = [(row, hint.x_px[0]) for row, hint in on_lines(guide, Time, tracing.rows, width_px)]
    zero_row, baseline_px = stated[0] if stated else (tracing.rows.nearest(*first.line_px) or 0, first.x_px[0])
    for row in rows.tolist():
        phase_px, inked = (baseline_px - (row - zero_row) * turn_px) % minute_px, np.flatnonzero(tracing.followed[row])
        x_px = np.arange(phase_px, width_px, minute_px)
        if (added_px := hinted.added[hinted.added[:, 0] == row, 1]).size:
            off_px = (added_px - phase_px + minute_px / 2) % minute_px - minute_px / 2
            x_px += np.interp(x_px, added_px, np.unwrap(off_px, period=minute_px))
        if inked.size and (x_px := x_px[(x_px >= inked[0]) & (x_px <= inked[-1])]).size:
            chains.append(Chain(row, np.arange(x_px.size), x_px, np.full(x_px.size, HINTED_WEIGHT)))
    return chains
