"""Fit the drum's speed along each chain of marks, so that every minute has its place, marked or not.

How far the marks lead an even drum is taken for a Gaussian process, plus a jitter of each mark. How much and how fast
the drum wanders is measured on the sheet, so each place comes with its own error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from gpuseis.backend.kernel import kernel
from gpuseis.digitize.clock.chains import FIRM, Chain
from gpuseis.series import quantile

Place = tuple[int, float, float]  # an index into a span, a column and a weight
CARRIED = -1  # stands for the chain, and the section, of a span whose time was carried through large waves
OVERHANG = 8  # minutes by which a fit reaches past its outermost marks
# The speed wanders equally on three time scales. These are tried for the shortest, in minutes, and those for the
# change in a minute's length over the marks' jitter.
SCALES = (1, 3, 9)
QUICKEST_MINUTES, WANDERS = (1.0, 2.0, 3.5), (0.05, 0.15, 0.4, 1.0, 2.5, 6.0, 15.0)
SAMPLE_CHAINS, SAMPLE_MARKS = 8, 30  # the longest chains, and as much of each, are enough to choose among those
FIRST_TRIAL = 2.5, 2.0  # a lively drum, so that only marks far out are taken for false
LEAST_JITTER_PX = 0.04
ANY_OFFSET = 1e3  # in jitters: a chain may lie anywhere
LEAST_POWER = 0.1  # in jitters squared, over a whole line
OUTLIER = 3.5  # standard deviations from where the other marks put it, at which a mark counts for half
ROUNDS = 3
LEAST_WEIGHT = 0.03  # of a mark that counts as seen


@dataclass(frozen=True)
class Span:
    """A stretch of one line with a place for each station minute."""

    chain: int  # the index of the chain that it was fitted to
    row: int
    x_px: np.ndarray  # of the middle of each minute's mark; the first and last OVERHANG are extrapolated
    marked: np.ndarray  # whether a mark was found there and agrees with its neighbours
    error_px: np.ndarray  # the likely error of each place
    given: bool = False  # whether a person gave any of its marks

    @cached_property
    def found(self) -> np.ndarray:
        """The places that are marked."""
        return self.marked.nonzero()[0]

    @cached_property
    def ends_px(self) -> tuple[float, float]:
        """Of the first and the last of those."""
        return float(self.x_px[self.found[0]]), float(self.x_px[self.found[-1]])

    @property
    def minute_px(self) -> float:
        return float(self.x_px[-1] - self.x_px[0]) / (self.x_px.size - 1)

    def minute_at(self, x_px: np.ndarray | float) -> np.ndarray:
        """The station minute, counted from this span's first place, carried on evenly beyond its ends."""
        inside = np.clip(x_px, self.x_px[0], self.x_px[-1])
        return np.interp(inside, self.x_px, np.arange(self.x_px.size)) + (x_px - inside) / self.minute_px


@dataclass(frozen=True)
class Drive:
    """How this drum ran."""

    minute_px: float
    jitter_px: float  # of a mark's place
    wander: float  # in jitters a minute
    quickest_minutes: float

    def shapes(self, size: int) -> np.ndarray:
        """(shapes, minutes), in jitters: the leads are these times independent unit normals. Few are needed."""
        powers, vectors = _modes(size, self.quickest_minutes)
        needed = powers * self.wander**2 > LEAST_POWER
        return np.vstack(
            [np.full(size, ANY_OFFSET), vectors.T[needed] * (np.sqrt(powers[needed]) * self.wander)[:, None]]
        )

    def covariance_px2(self, apart: np.ndarray) -> np.ndarray:
        """Of leads that are so many whole minutes apart."""
        return (self.jitter_px * self.wander) ** 2 * _by_lag(apart.max() + 1, self.quickest_minutes)[apart]


def _by_lag(size: int, quickest_minutes: float) -> np.ndarray:
    lengths = quickest_minutes * np.array(SCALES)[:, None]
    return (lengths**2 * np.exp(-0.5 * (np.arange(size) / lengths) ** 2)).mean(axis=0)


@lru_cache(maxsize=32)
def _modes(size: int, quickest_minutes: float) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.eigh(_by_lag(size, quickest_minutes)[np.abs(np.arange(size)[:, None] - np.arange(size))])


def measure_drive(chains: list[Chain], minute_px: float) -> Drive:
    """The likeliest of those tried; again once false marks are weighed down, as they would pass for wander."""
    sample = sorted(chains, key=lambda chain: -chain.minute.size)[:SAMPLE_CHAINS]
    lead_px, weight = (part[:, :SAMPLE_MARKS].copy() for part in _as_series(sample, minute_px, 0))
    bends_px = np.diff(np.where(weight > LEAST_WEIGHT, lead_px, np.nan), 2)
    rough_px = quantile(np.abs(bends_px[np.isfinite(bends_px)]), 2 / 3) if np.isfinite(bends_px).any() else 1.0
    # To begin with, the bends are blamed on the jitter alone, of whose variance a second difference has six times.
    drive = Drive(minute_px, max(rough_px / np.sqrt(6), LEAST_JITTER_PX), *FIRST_TRIAL)
    trust = _without_outliers(lead_px, weight, drive)
    trials = [
        _likelihood(lead_px, trust, Drive(minute_px, 1.0, *trial)) for trial in product(WANDERS, QUICKEST_MINUTES)
    ]
    return max(trials, key=lambda trial: trial[0])[1]


def fit_spans(chains: list[Chain], drive: Drive, borrowed: Sequence[list[Place]] = ()) -> list[Span]:
    """`borrowed` gives further places for each chain."""
    lead_px, weight = _as_series(chains, drive.minute_px, OVERHANG)
    own = weight > 0
    for index, places in enumerate(borrowed):
        for at, place_px, sure in places:
            if not own[index, at]:
                lead_px[index, at] = place_px - chains[index].x_px[0] - (at - OVERHANG) * drive.minute_px
                weight[index, at] = sure
    trust = _without_outliers(lead_px, weight, drive)
    fitted_px, variance, _ = _fit(lead_px, trust, drive)
    error_px = drive.jitter_px * np.sqrt(variance)
    spans, marked = [], own & (trust > np.maximum(weight / 2, LEAST_WEIGHT))
    for index, chain in enumerate(chains):
        size = chain.minute[-1] + 1 + 2 * OVERHANG
        x_px = chain.x_px[0] + (np.arange(size) - OVERHANG) * drive.minute_px + fitted_px[index, :size]
        if marked[index].any():
            given = bool(chain.weight.max() >= FIRM)
            spans.append(Span(index, chain.row, x_px, marked[index, :size], error_px[index, :size], given))
    return spans


def _as_series(chains: list[Chain], minute_px: float, overhang: int) -> tuple[np.ndarray, np.ndarray]:
    """How far each mark leads an even drum, and its weight, as (chains, minutes)."""
    lead_px, weight = np.zeros((2, len(chains), max(chain.minute[-1] for chain in chains) + 1 + 2 * overhang))
    for index, chain in enumerate(chains):
        lead_px[index, chain.minute + overhang] = chain.x_px - chain.x_px[0] - chain.minute * minute_px
        weight[index, chain.minute + overhang] = chain.weight
    return lead_px, weight


def _fit(lead_px: np.ndarray, weight: np.ndarray, drive: Drive) -> tuple[np.ndarray, np.ndarray, float]:
    """The likeliest leads; their variances in jitters squared; and half the logarithm of the equations' determinant."""
    shapes, (fitted_px, variance) = np.ascontiguousarray(drive.shapes(weight.shape[1])), np.zeros((2, *weight.shape))
    volume = _project(lead_px, weight, shapes, np.empty((len(shapes), sum(shapes.shape))), fitted_px, variance)
    return fitted_px, variance, volume


@kernel
def _project(
    lead_px: np.ndarray,
    weight: np.ndarray,
    shapes: np.ndarray,
    basis: np.ndarray,
    fitted: np.ndarray,
    variance: np.ndarray,
) -> float:
    """Make the shapes orthonormal under each chain's weights, by Gram and Schmidt. Each carries its prior behind it."""
    (count, size), volume = shapes.shape, 0.0
    for chain in range(len(weight)):
        sure = weight[chain]
        for shape in range(count):
            own, product = basis[shape], 0.0
            for at in range(size + count):
                own[at] = shapes[shape, at] if at < size else 1.0 * (at == size + shape)
            for earlier in range(shape + 1):
                other, product = basis[earlier], 0.0
                for at in range(size):
                    product += sure[at] * own[at] * other[at]
                for at in range(size, size + earlier + 1):
                    product += own[at] * other[at]
                for at in range(size + earlier + 1 if earlier < shape else 0):
                    own[at] -= product * other[at]
            unit, pull, volume = 1 / math.sqrt(product), 0.0, volume + math.log(product) / 2
            for at in range(size + count):
                own[at] *= unit
            for at in range(size):
                pull += sure[at] * own[at] * lead_px[chain, at]
            for at in range(size):
                fitted[chain, at] += pull * own[at]
                variance[chain, at] += own[at] ** 2
    return volume


def _without_outliers(lead_px: np.ndarray, weight: np.ndarray, drive: Drive) -> np.ndarray:
    """The weights, with those marks taken down that the others put elsewhere."""
    trust = weight
    for slack in range(ROUNDS, 0, -1):  # gently at first, as a false mark makes its neighbours look false too
        fitted_px, variance, _ = _fit(lead_px, trust, drive)
        others = np.maximum(1 - trust * variance, 1e-9)  # the share that the other marks have in each place
        miss2 = ((lead_px - fitted_px) / others / drive.jitter_px) ** 2
        expected = variance / others + 1 / np.maximum(weight, LEAST_WEIGHT)
        trust = weight / (1 + (weight < FIRM) * (miss2 / (expected * slack * OUTLIER**2)) ** 3)
        if np.all(miss2 * (weight > 0) < expected * OUTLIER**2 / 2):
            break
    return trust


def _likelihood(lead_px: np.ndarray, weight: np.ndarray, drive: Drive) -> tuple[float, Drive]:
    """The logarithm, at the likeliest jitter; and the drive with that jitter."""
    weight = np.where(weight > LEAST_WEIGHT, weight, 0)
    fitted_px, _, volume = _fit(lead_px, weight, drive)
    unexplained = np.vdot(weight * lead_px, lead_px - fitted_px)
    count = max(int(np.count_nonzero(weight)) - len(weight), 1)
    jitter_px = max(float(np.sqrt(max(unexplained, 0) / count)), LEAST_JITTER_PX)
    return float(-count * np.log(jitter_px) - volume), replace(drive, jitter_px=jitter_px)
