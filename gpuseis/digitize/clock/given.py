"""Marks as a person gives them: added, moved, removed, or supposed from the length of a minute."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.clock.chains import FIRM, Chain
from gpuseis.digitize.clock.evidence import Peaks
from gpuseis.digitize.guide import TIMED, Guide
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import on_lines, thrown_px
from gpuseis.hints import Mark, Minute, Time

SAME_MARK = 0.08  # minutes: what is shown of a mark is the start of its minute, a little way from its middle
BESIDE = 0.5  # minutes: a mark speaks for the minutes on both its sides
LEAST_PX = 2.0


class Given(NamedTuple):
    """Rows of the row and the column of each."""

    added: np.ndarray
    removed: np.ndarray

    def is_removed(self, row: np.ndarray | int, x_px: np.ndarray, minute_px: float) -> np.ndarray:
        return _near(self.removed, row, x_px, SAME_MARK * minute_px)

    def is_added(self, row: np.ndarray | int, x_px: np.ndarray, minute_px: float) -> np.ndarray:
        return _near(self.added, row, x_px, SAME_MARK * minute_px)


def _near(places: np.ndarray, row: np.ndarray | int, x_px: np.ndarray, reach_px: float) -> np.ndarray:
    return ((np.reshape(row, (-1, 1)) == places[:, 0]) & (np.abs(x_px[:, None] - places[:, 1]) < reach_px)).any(axis=1)


def given_minute_px(guide: Guide) -> float | None:
    """By the latest hint that has a length."""
    lengths_px = {one.number: float(np.ptp(one.x_px)) for one in guide.of(Minute)}
    guide.unfit |= {
        number: "its points are not apart along a line" for number, px in lengths_px.items() if px < LEAST_PX
    }
    return next((px for px in reversed(lengths_px.values()) if px >= LEAST_PX), None)


def given_marks(guide: Guide, tracing: Tracing, minute_px: float) -> Given:
    """A later hint undoes an earlier one at the same mark."""
    added, removed = list[tuple[int, float]](), list[tuple[int, float]]()
    for row, one in on_lines(guide, Mark, tracing.rows, tracing.frame.width_px):
        if not tracing.followed[
            row, int(max(one.x_px[-1] - minute_px, 0)) : int(max(one.x_px[-1] + minute_px, 0))
        ].any():
            guide.unfit[one.number] = "its line was not followed there"
            continue
        for x_px in one.x_px.tolist():
            added = [other for other in added if other[0] != row or abs(other[1] - x_px) > BESIDE * minute_px]
            guide.note("mark", row, x_px - BESIDE * minute_px, x_px + BESIDE * minute_px)
        if one.hint.was:
            removed.append((row, one.x_px[0]))
        if one.hint.at:
            added.append((row, one.x_px[-1] - thrown_px(tracing, row, one.x_px[-1], one.y_px[-1])))
    for row in {row for row, _ in added}:
        own_px = [x_px for other, x_px in added if other == row]
        guide.note(TIMED, row, min(own_px) - BESIDE * minute_px, max(own_px) + BESIDE * minute_px)
    return Given(np.reshape(sorted(added), (-1, 2)), np.reshape(removed, (-1, 2)))


def without_removed(peaks: Peaks, given: Given, minute_px: float) -> Peaks:
    kept = ~given.is_removed(peaks.row, peaks.x_px, minute_px)
    return Peaks(peaks.row[kept], peaks.x_px[kept], peaks.score[kept])


def with_added(chains: list[Chain], given: Given, minute_px: float) -> list[Chain]:
    """Each joins the nearest chain of its line, in place of any mark of the same minute, or begins one."""
    chains = list(chains)
    for row, x_px in given.added.tolist():
        own = [at for at, chain in enumerate(chains) if chain.row == row]
        if not own:
            chains.append(Chain(int(row), np.zeros(1, int), np.array([x_px]), np.array([FIRM])))
            continue
        chain = chains[at := min(own, key=lambda at: np.abs(chains[at].x_px - x_px).min())]
        nearest = np.abs(chain.x_px - x_px).argmin()
        minute = chain.minute[nearest] + round((x_px - chain.x_px[nearest]) / minute_px)
        minutes, order = np.unique(np.append(minute, chain.minute), return_index=True)
        places_px, weight = np.append(x_px, chain.x_px)[order], np.append(FIRM, chain.weight)[order]
        chains[at] = replace(chain, minute=minutes - minutes[0], x_px=places_px, weight=weight)
    return chains


def even_chains(guide: Guide, tracing: Tracing, rows: np.ndarray, minute_px: float, turn_px: float) -> list[Chain]:
    """For a sheet that shows no marks: those of an even drum, drawn towards any that were given.

    `turn_px` is how far they move back from one row to the next.
    """
    first, width_px = guide.of(Minute)[-1], tracing.frame.width_px
    stated = [(row, one.x_px[0]) for row, one in on_lines(guide, Time, tracing.rows, width_px)]
    added, chains = given_marks(guide, tracing, minute_px).added, []
    zero_row, zero_px = stated[0] if stated else (tracing.rows.nearest(*first.line_px) or 0, first.x_px[0])
    for row in rows.tolist():
        phase_px, inked = (zero_px - (row - zero_row) * turn_px) % minute_px, np.flatnonzero(tracing.followed[row])
        x_px = np.arange(phase_px, width_px, minute_px)
        if (own_px := added[added[:, 0] == row, 1]).size:
            x_px += np.interp(
                x_px,
                own_px,
                np.unwrap((own_px - phase_px + minute_px / 2) % minute_px - minute_px / 2, period=minute_px),
            )
        if inked.size and (x_px := x_px[(x_px >= inked[0]) & (x_px <= inked[-1])]).size:
            chains.append(Chain(row, np.arange(x_px.size), x_px, np.full(x_px.size, FIRM)))
    return chains
