"""How the drum ran: its lead over an even drum at each minute, with the error of that, from the marks.

The drum's speed is the sum of a quick wander and a slow one, and its lead is the sum of its speed. Each mark gives the
lead with some jitter. A Kalman smoother fits this (Durbin and Koopman 2012, chapter 4), and its by-products show false
marks and jumps (de Jong and Penzer 1998). How much and how fast the drum wanders is measured on the sheet.

Leads are in minutes of paper, and a series has one entry for each minute.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from gpuseis.backend.kernel import inlined, kernel
from gpuseis.digitize.marks.chains import HINTED_WEIGHT
from gpuseis.digitize.marks.placing import MIN_WEIGHT
from gpuseis.series import quantile

QUICK_MINUTES = (2.0, 6.0)  # the time scales of the quick wander that are tried: a poor governor's, and a good one's
SLOW_MINUTES = 60.0  # that of the slow wander, which is as large
WANDERS = np.geomspace(0.03, 400, 13)  # in jitters a minute, that are tried: up to clockwork under sharp marks
STEADY_ODDS = 6.0  # the power of the wander by which a drum is unlikely, so that a few false marks do not make one
MIN_JITTER = 0.01 / 60  # no scan places a mark to better than a hundredth of a second
SURE_SIGMAS = 3.5  # standard errors, from which a difference is no chance: a mark so far out counts for half
FRESH = -1.0  # in place of a jump's variance: what follows has nothing to do with what came before
LEAD, QUICK, PUSH, SLOW = range(4)  # the state. The push is what changes the quick wander


class Series(NamedTuple):
    lead: np.ndarray
    weight: np.ndarray  # of each minute's mark: 1 for a usual one, and 0 where there is none
    jump_variance: np.ndarray  # of a step in the lead between the minute before and this one


class Smoothed(NamedTuple):
    lead: np.ndarray
    variance: np.ndarray
    speed: np.ndarray  # over the even drum's, less 1
    residual: np.ndarray  # of each mark, from where all the others put it
    residual_variance: np.ndarray  # of that place
    jump: np.ndarray  # the step before each minute that would explain the marks best
    jump_sigmas: np.ndarray  # its size in its own standard errors
    allowed_jump: np.ndarray  # the step that was fitted, where the series allows one


@dataclass(frozen=True)
class Drive:
    jitter: float  # the standard deviation of a usual mark's place
    wander: float  # that of each part of the speed, in jitters a minute
    quick_minutes: float

    def smooth(self, series: Series) -> Smoothed:
        kept, variance, _ = self.filter(series)
        out = np.zeros((len(Smoothed._fields), variance.size))
        _smooth(series, variance, _model(self.quick_minutes)[0], kept, np.zeros((4, 4, 4)), out)
        return Smoothed(*out)

    def filter(self, series: Series) -> tuple[np.ndarray, np.ndarray, tuple[float, float]]:
        """The forward pass: its forecasts, the marks' variances, and the two sums that give the likelihood."""
        step, noise, start = _model(self.quick_minutes)
        kept, power = np.empty((series.lead.size, 6, 4)), (self.wander * self.jitter) ** 2
        variance = np.where(series.weight > 0, self.jitter**2 / np.maximum(series.weight, 1e-9), np.inf)
        return kept, variance, _filter(series, variance, step, noise * power, start * power, np.zeros((3, 4, 4)), kept)

    @cached_property
    def _forecast_variance(self) -> np.ndarray:
        marks, minutes = 20, 24 * 60 // 2
        weight = (np.arange(marks + minutes) < marks).astype(float)
        return self.smooth(Series(0 * weight, weight, 0 * weight)).variance[marks - 1 :]

    def forecast_variance(self, minutes: np.ndarray) -> np.ndarray:
        """The variance of the lead so many minutes after the last of a row of marks."""
        return np.interp(minutes, np.arange(self._forecast_variance.size), self._forecast_variance)

    def without_false_marks(self, series: Series) -> tuple[Series, Smoothed]:
        """Weigh down the marks that the others put elsewhere; gently at first, as one false mark spoils the next."""
        weight, smoothed = series.weight, self.smooth(series)
        for slack in (3, 2, 1):
            expected = smoothed.residual_variance + self.jitter**2 / np.maximum(weight, MIN_WEIGHT)
            excess = smoothed.residual**2 / (expected * SURE_SIGMAS**2) * (weight < HINTED_WEIGHT)
            if excess.max() < 1 / 2 and slack == 3:
                break
            series = series._replace(weight=weight / (1 + (excess / slack) ** 3))
            smoothed = self.smooth(series)
        return series, smoothed


def measure_drive(series: Series) -> Drive:
    """Estimate the drum's jitter and wander, once false marks, which would pass for wander, are weighed down."""
    joined = series.jump_variance == 0
    bends = np.abs(np.diff(np.where(series.weight > MIN_WEIGHT, series.lead, np.nan), 2))[joined[1:-1] & joined[2:]]
    bend = quantile(bends[np.isfinite(bends)], 2 / 3) if np.isfinite(bends).any() else 10 * MIN_JITTER
    # To begin with the bends are blamed on the jitter, of whose variance a second difference has six times.
    lively = Drive(max(bend / np.sqrt(6), MIN_JITTER), float(np.median(WANDERS)), QUICK_MINUTES[0])
    return likeliest_drive(series, lively)


def likeliest_drive(series: Series, guess: Drive) -> Drive:
    """The drum that best explains those marks which the `guess` does not take for false."""
    series = guess.without_false_marks(series)[0]
    series = series._replace(weight=np.where(series.weight > MIN_WEIGHT, np.minimum(series.weight, 1), 0))
    count = np.count_nonzero(series.weight) - np.count_nonzero(series.jump_variance == FRESH)
    if count < len(Smoothed._fields):  # too few to tell wander from jitter
        return replace(guess, wander=1.0)
    trials = []
    for wander, quick_minutes in product(WANDERS, QUICK_MINUTES):
        squares, logs = Drive(guess.jitter, wander, quick_minutes).filter(series)[2]
        scale = max(np.sqrt(squares / count), MIN_JITTER / guess.jitter)
        cost = count * np.log(scale) + logs / 2 + STEADY_ODDS * np.log1p(wander)
        trials.append((cost, Drive(guess.jitter * scale, wander, quick_minutes)))
    return min(trials, key=lambda trial: trial[0])[1]


@lru_cache
def _model(quick_minutes: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The step from one minute's state to the next; and for a unit wander, the covariance that it adds and keeps up."""
    quick, slow = np.exp(-1 / quick_minutes), np.exp(-1 / SLOW_MINUTES)
    step = np.array([[1, 1, 0, 1], [0, quick, 1, 0], [0, 0, quick, 0], [0, 0, 0, slow]])
    push = (1 - quick**2) ** 2 / (1 + quick**2)
    start = np.diag([0, 1, push, 1])
    start[QUICK, PUSH] = start[PUSH, QUICK] = push * quick / (1 - quick**2)
    return step, np.diag([0, 0, push * (1 - quick**2), 1 - slow**2]), start


@inlined
def _sandwich(outer: np.ndarray, inner: np.ndarray, work: np.ndarray) -> None:
    """Turn `inner`, which is symmetric, into outer @ inner @ outer.T."""
    for i in range(4):
        for j in range(4):
            work[j, i] = _dot(outer[j], inner[i])
    for i in range(4):
        for j in range(4):
            inner[i, j] = _dot(work[i], outer[j])


@inlined
def _dot(left: np.ndarray, other: np.ndarray) -> float:
    return left[0] * other[0] + left[1] * other[1] + left[2] * other[2] + left[3] * other[3]


@kernel
def _filter(
    series: Series,
    variance: np.ndarray,
    step: np.ndarray,
    noise: np.ndarray,
    start: np.ndarray,
    work: np.ndarray,
    kept: np.ndarray,
) -> tuple[float, float]:
    """The Kalman filter. For each minute, `kept` gets the covariance and the state that earlier minutes predict."""
    covariance, state, squares, logs, anywhere = work[0], work[1, 0], 0.0, 0.0, True
    for at in range(variance.size):
        fresh = at == 0 or series.jump_variance[at] == FRESH
        for i in range(4):
            state[i] = kept[at, 4, i] = 0.0 if fresh else state[i]
            for j in range(4):
                covariance[i, j] = start[i, j] if fresh else covariance[i, j] + noise[i, j]
        covariance[LEAD, LEAD] += 1.0 if fresh else series.jump_variance[at]
        innovation, precision = series.lead[at] - state[LEAD], 1 / (covariance[LEAD, LEAD] + variance[at])
        anywhere |= fresh
        if precision > 0 and not anywhere:
            squares, logs = squares + innovation**2 * precision, logs - np.log(precision)
        anywhere &= precision == 0
        for i in range(4):
            kept[at, 5, i] = state[i] + covariance[LEAD, i] * precision * innovation
            for j in range(4):
                kept[at, i, j] = covariance[i, j]
        for i in range(4):
            state[i] = _dot(step[i], kept[at, 5])
            for j in range(4):
                covariance[i, j] -= kept[at, LEAD, i] * kept[at, LEAD, j] * precision
        _sandwich(step, covariance, work[2])
    return squares, logs


@kernel
def _smooth(
    series: Series, variance: np.ndarray, step: np.ndarray, kept: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    """The backward pass of the Kalman smoother.

    `score` and `information` are r and N of Durbin and Koopman, and `out` has the rows of `Smoothed`.
    """
    information, onward, score, gain, later = work[0], work[1], work[2, 0], work[2, 1], work[2, 2]
    for at in range(variance.size - 1, -1, -1):
        covariance, state = kept[at], kept[at, 4]
        innovation, precision = series.lead[at] - state[LEAD], 1 / (covariance[LEAD, LEAD] + variance[at])
        for i in range(4):
            gain[i], later[i] = _dot(step[i], covariance[LEAD]) * precision, score[i]
        if precision > 0:
            alone = precision
            for i in range(4):
                alone += gain[i] * _dot(information[i], gain)
            out[3, at], out[4, at] = (innovation * precision - _dot(gain, later)) / alone, 1 / alone - variance[at]
        for i in range(4):
            for j in range(4):
                onward[i, j] = step[j, i] - gain[j] * (i == LEAD)
            score[i] = _dot(onward[i], later) + innovation * precision * (i == LEAD)
        _sandwich(onward, information, work[3])
        information[LEAD, LEAD] += precision
        out[0, at], out[1, at] = state[LEAD] + _dot(covariance[LEAD], score), covariance[LEAD, LEAD]
        for i in range(4):
            out[1, at] -= covariance[LEAD, i] * _dot(information[i], covariance[LEAD])
        out[2, at] = state[QUICK] + state[SLOW] + _dot(covariance[QUICK], score) + _dot(covariance[SLOW], score)
        if series.jump_variance[at] == FRESH:
            for i in range(4):
                score[i] = 0.0
                for j in range(4):
                    information[i, j] = 0.0
        elif information[LEAD, LEAD] > 1e-9:
            out[5, at] = score[LEAD] / information[LEAD, LEAD]
            out[6, at] = score[LEAD] / np.sqrt(information[LEAD, LEAD])
            out[7, at] = score[LEAD] * series.jump_variance[at]
