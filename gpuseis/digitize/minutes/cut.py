"""Cut the helix into minutes of true time."""

from dataclasses import dataclass, fields

import numpy as np

from gpuseis.digitize.clock.absolute import Clock
from gpuseis.digitize.clock.hours import Hours
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.clock.speed import CARRIED
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes.unroll import Unrolled, columns_px
from gpuseis.series import runs_of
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
    parts = []
    for index, (span, first) in enumerate(zip(helix.spans, helix.first_minute, strict=True)):
        minute = first + np.arange(span.x_px.size - 1)
        late = (origin_s - clock.zero_s + (60 - clock.minute_s) * minute.mean()) / clock.minute_s
        bounds_px = np.clip(span.x_px + paper.mark_to_minute_px, 0, followed.shape[1]).astype(int)
        share = _count_between(followed[span.row], bounds_px) / np.maximum(np.diff(span.x_px), 1)
        keep = np.flatnonzero(share > LEAST_PART)
        lengths_px, bend_px = np.diff(span.x_px), np.concatenate([[0], np.diff(span.x_px, 2), [0]])
        begin_px, bend_px = span.x_px[:-1] + paper.mark_to_minute_px, bend_px[:-1] + bend_px[1:]
        terms = np.column_stack([begin_px, lengths_px, bend_px, np.full(minute.size, late)])[keep]
        before, after = span.error_px[keep], span.error_px[keep + 1]
        error_px = np.sqrt((before**2 + before * after + after**2) / 3)
        parts.append((minute[keep], np.full(keep.size, index), terms, error_px, share[keep]))
    minute, span_index, terms, error_px, share = (np.concatenate(part) for part in zip(*parts, strict=True))
    fitted = helix.section[span_index] != CARRIED  # which may rest on false marks, where the time had to be carried
    order = np.lexsort((error_px, fitted, -np.minimum(np.round(share, 1), 1), hours.unsure[span_index], minute))
    if (solid := minute[share > SOLID]).size:
        order = order[(minute[order] >= solid.min() - 1) & (minute[order] <= solid.max() + 1)]
    row = np.array([span.row for span in helix.spans])[span_index]
    ends_px = columns_px(tracing.backend, unrolled, row, terms, np.array([0, SAMPLES - 1]))
    every = Cuts(origin_s + 60.0 * minute, minute, span_index, row, terms, ends_px, error_px)
    _, at, which = np.unique(minute[order], return_index=True, return_inverse=True)
    listed = share[order[at]] > LEAST_INKED
    others = order[(np.abs(row[order] - row[order[at]][which]) == 1) & listed[which]]
    return every[order[at][listed]], every[others[np.unique(minute[others], return_index=True)[1]]]


def _count_between(chosen: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """How many lie from each bound to the next."""
    begin, end = runs_of(chosen).T
    return np.diff(np.maximum(np.minimum(bounds[:, None], end) - begin, 0).sum(axis=1))
