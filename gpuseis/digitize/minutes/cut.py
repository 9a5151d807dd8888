"""Cut the helix into minutes of true time."""

from dataclasses import dataclass, fields

import numpy as np

from gpuseis.backend.kernel import kernel
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.minutes.unroll import Unrolled, columns_px
from gpuseis.digitize.timing import Timing
from gpuseis.digitize.timing.cockle import heights_px, measure_cockle
from gpuseis.digitize.timing.paper import Paper
from gpuseis.timebase import RATE_HZ, SAMPLES

MIN_INKED = 0.05  # of a minute, for it to have a row
MIN_PART = 0.02  # of a minute, for its part on the next turn to be read
SOLID = 0.6  # beyond the outermost minutes with this much, and their neighbours, ink is a scratch and not the record


@dataclass(frozen=True)
class Cuts:
    """One entry for each minute that has ink on the scan, in order of time."""

    time_s: np.ndarray  # true start in seconds since 1970, a whole number of samples
    station_minute: np.ndarray
    place: np.ndarray  # among the helix's, at which it begins
    row: np.ndarray
    terms: np.ndarray  # from which `column_of` finds every sample
    ends_px: np.ndarray  # (minutes, 2): the columns of its first sample and of its last
    error_px: np.ndarray  # the likely error of those columns
    tied: np.ndarray  # whether its number is sure enough
    broken: np.ndarray  # whether a stall or a tear may lie in it
    carried: np.ndarray  # whether its time was carried through large waves

    def __getitem__(self, chosen: np.ndarray) -> "Cuts":
        return Cuts(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def joined(cls, *parts: "Cuts") -> "Cuts":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def cut_minutes(tracing: Tracing, unrolled: Unrolled, timing: Timing, paper: Paper) -> tuple[Cuts, Cuts]:
    """Cut the lines into minutes of exactly 60 s, from mark to mark. A clock's drift moves the marks within them.

    A minute that the cut between turns divides turns up twice. Its better part stands for it; the others come second.
    """
    helix, clock, followed, (span, row, _, index) = timing.helix, timing.clock, tracing.followed, timing.helix.places
    x_px, y_px, cockle = helix.x_px + timing.to_minute * helix.lengths_px, heights_px(helix), measure_cockle(helix)
    origin_s = round((clock.zero_s + (clock.minute_s - 60) * clock.minute[index].mean()) * RATE_HZ) / RATE_HZ
    inner = np.flatnonzero(span[1:] == span[:-1])  # the places at which a minute begins
    smooth = (span[2:] == span[:-2]) & ~helix.is_broken[index[:-2]] & ~helix.is_broken[index[1:-1]]
    bend_px = np.pad(np.diff(x_px, 2) * smooth, 1)
    middles_px = cockle.at(x_px + helix.lengths_px / 2, y_px)
    x_px = x_px + (ends_px := cockle.at(x_px, y_px))
    sag_px = 16 * ((ends_px[:-1] + ends_px[1:]) / 2 - middles_px[:-1])  # as a bend, of which the middle takes a 16th
    bounds, inked = np.clip(x_px, 0, followed.shape[1]).astype(int), np.empty(inner.size, int)
    _count_between(followed, row[inner], bounds[inner], bounds[inner + 1], inked)
    share = inked / np.maximum(np.diff(x_px)[inner], 1)
    ends = timing.fit.ends
    kept = (share > MIN_PART) & (index[inner] + 2 > ends.earliest) & (index[inner] - 1 < ends.latest)
    at, share = inner[kept], share[kept]
    row, index, errors_px = row[at], index[at], timing.error_s * paper.minute_px / 60
    minute, before, after = clock.minute[index], errors_px[index], errors_px[index + 1]
    late = (origin_s - clock.zero_s + (60 - clock.minute_s) * minute) / clock.minute_s
    terms = np.column_stack([x_px[at], x_px[at + 1] - x_px[at], bend_px[at] + bend_px[at + 1] + sag_px[at], late])
    error_px, tied = np.sqrt((before**2 + before * after + after**2) / 3), clock.tied[index]
    order = np.lexsort((error_px, -np.minimum(np.round(share, 1), 1), ~tied, minute))
    if (solid := minute[share > SOLID]).size:
        order = order[(minute[order] >= solid.min() - 1) & (minute[order] <= solid.max() + 1)]
    ends_px = columns_px(tracing.backend, unrolled, row, terms, np.array([0, SAMPLES - 1]))
    carried = timing.carried[at] | timing.carried[at + 1]
    every = Cuts(
        time_s=origin_s + 60.0 * minute,
        station_minute=minute,
        place=at,
        row=row,
        terms=terms,
        ends_px=ends_px,
        error_px=error_px,
        tied=tied,
        broken=helix.is_broken[index],
        carried=carried,
    )
    _, at, which = np.unique(minute[order], return_index=True, return_inverse=True)
    listed = share[order[at]] > MIN_INKED
    turn, better = helix.places.turn[every.place], order[at][which]
    others = order[(np.abs(turn[order] - turn[better]) == 1) & (index[order] == index[better]) & listed[which]]
    return every[order[at][listed]], every[others[np.unique(minute[others], return_index=True)[1]]]


@kernel
def _count_between(chosen: np.ndarray, row: np.ndarray, begin: np.ndarray, end: np.ndarray, counts: np.ndarray) -> None:
    for at in range(row.size):
        count, line = 0, chosen[row[at]]
        for x in range(begin[at], end[at]):
            count += line[x]
        counts[at] = count
