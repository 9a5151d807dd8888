"""Cut the helix into minutes of true time."""

from dataclasses import dataclass, fields

import numpy as np

from gpuseis.backend.kernel import kernel
from gpuseis.digitize.clock.absolute import Clock
from gpuseis.digitize.clock.hours import Hours
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.clock.speed import CARRIED
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes.unroll import Unrolled, columns_px
from gpuseis.timebase import RATE_HZ, SAMPLES

LEAST_INKED, LEAST_PART = 0.05, 0.02  # of a minute, for it to have a row; and for the other end of it to be read
SOLID = 0.6  # beyond the outermost minutes with this much, and their neighbours, ink is a scratch and not the record


@dataclass(frozen=True)
class Cuts:
    """One entry for each minute that has ink on the scan, in order of time."""

    time_s: np.ndarray  # true start in seconds since 1970, a whole number of samples
    station_minute: np.ndarray
    span: np.ndarray
    row: np.ndarray
    terms: np.ndarray  # from which `column_of` finds every sample
    ends_px: np.ndarray  # (minutes, 2): the columns of its first sample and of its last
    error_px: np.ndarray  # the likely error of those columns

    def __getitem__(self, chosen: np.ndarray) -> "Cuts":
        return Cuts(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, *parts: "Cuts") -> "Cuts":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def cut_minutes(tracing: Tracing, unrolled: Unrolled, hours: Hours, clock: Clock, paper: Paper) -> tuple[Cuts, Cuts]:
    """Minutes run from mark to mark, and are exactly 60 s long: a clock's drift moves the marks within them.

    A minute that the cut between turns divides turns up twice. Its better part stands for it; the others come second.
    """
    helix, followed = hours.helix, tracing.followed
    middle = float(np.mean(helix.first_minute))
    origin_s = round((clock.zero_s + (clock.minute_s - 60) * middle) * RATE_HZ) / RATE_HZ
    span, row, minute, x_px, _, errors_px = helix.places
    inner = np.flatnonzero(span[1:] == span[:-1])  # the places at which a minute begins
    middles = helix.first_minute + (np.bincount(span) - 2) / 2
    late = (origin_s - clock.zero_s + (60 - clock.minute_s) * middles) / clock.minute_s
    bend_px = np.pad(np.diff(x_px, 2) * (span[2:] == span[:-2]), 1)
    bounds, inked = np.clip(x_px + paper.mark_to_minute_px, 0, followed.shape[1]).astype(int), np.empty(inner.size, int)
    _count_between(followed, row[inner], bounds[inner], bounds[inner + 1], inked)
    share = inked / np.maximum(np.diff(x_px)[inner], 1)
    at, share = inner[share > LEAST_PART], share[share > LEAST_PART]
    span_index, row, minute, before, after = span[at], row[at], minute[at], errors_px[at], errors_px[at + 1]
    shapes = [x_px[at] + paper.mark_to_minute_px, x_px[at + 1] - x_px[at], bend_px[at] + bend_px[at + 1]]
    terms, error_px = np.column_stack([*shapes, late[span_index]]), np.sqrt((before**2 + before * after + after**2) / 3)
    fitted = helix.section[span_index] != CARRIED  # which may rest on false marks, where the time had to be carried
    order = np.lexsort((error_px, fitted, -np.minimum(np.round(share, 1), 1), hours.unsure[span_index], minute))
    if (solid := minute[share > SOLID]).size:
        order = order[(minute[order] >= solid.min() - 1) & (minute[order] <= solid.max() + 1)]
    ends_px = columns_px(tracing.backend, unrolled, row, terms, np.array([0, SAMPLES - 1]))
    every = Cuts(origin_s + 60.0 * minute, minute, span_index, row, terms, ends_px, error_px)
    _, at, which = np.unique(minute[order], return_index=True, return_inverse=True)
    listed = share[order[at]] > LEAST_INKED
    others = order[(np.abs(row[order] - row[order[at]][which]) == 1) & listed[which]]
    return every[order[at][listed]], every[others[np.unique(minute[others], return_index=True)[1]]]


@kernel
def _count_between(chosen: np.ndarray, row: np.ndarray, begin: np.ndarray, end: np.ndarray, counts: np.ndarray) -> None:
    for at in range(row.size):
        count, line = 0, chosen[row[at]]
        for x in range(begin[at], end[at]):
            count += line[x]
        counts[at] = count
