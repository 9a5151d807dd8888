"""Chain the peaks of each line's evidence into minute marks.

Marks are numbered by distance and never by count, so a missed or a false one shifts nothing. A chain's score is the
logarithm of its odds against chance, so a tangle, which has a peak wherever one is wanted, earns nothing.
"""

from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np
from numba import njit

from gpuseis.digitize.clock.evidence import Peaks

MOST_MISSED = 8  # marks in a row; after more, the chain starts afresh
USUAL_RANK = 0.35  # of each minute's highest peak: below the median, as in a tangle the highest is no mark
LEAST_CLARITY = 0.22
FULL_CLARITY = (0.8, 1.6)  # marks vary this much; a much lower peak is a wave, and a much higher one is other ink
RIVAL = 0.75  # a peak within half a minute that is this much like a mark, against a given one, could have served too
CLARITY_SPREAD = 0.5  # a mark whose clarity is off by this logarithm is probably misshapen, and counts for half
CLEAR_MAJORITY = 0.75  # of the highest peaks, for the marks' side to need no trial
MISS_COST = 1.0  # about one mark in three may be hidden
FIRST_START_COST, RESTART_COST = 1.0, 9.0  # a second chain on one line must be worth about three clear marks
# Minutes differ by this share of their length on a poor drum, and by never less than that. Over several minutes the
# error grows a little slower than their count.
LOOSE_SPREAD, LEAST_SPREAD, SPREAD_GROWTH = 0.012, 0.003, 0.8
MOST_ERROR = 0.06
T_PEAK = 0.37  # errors follow Student's law with three degrees of freedom, whose density at 0 is this


@dataclass(frozen=True)
class Chain:
    """Consecutive marks of one line."""

    row: int
    minute: np.ndarray  # counted from the first
    x_px: np.ndarray  # of each mark's middle
    weight: np.ndarray  # of that place: 1 for a usual mark, and less for a misshapen one or one among rivals


@dataclass(frozen=True)
class Chained:
    """What one length of the minute makes of the evidence."""

    minute_px: float
    spread: float  # of the minutes' lengths, as a share of them
    chains: list[Chain]
    side: int  # 1 where marks point to the top of the image, -1 to the bottom
    height: float  # the usual mark's score
    odds: float  # the logarithm, against chance
    share: float  # of the odds that flawless marks would give


def chain_marks(peaks: Peaks, minute_px: float, followed_px: int, spread: float = LOOSE_SPREAD) -> Chained:
    """The best chains for about `minute_px`, given the length of all the lines."""
    highest = _highest_peaks(peaks, minute_px)
    trials = [
        _chained(peaks, side, float(np.quantile(own, USUAL_RANK)), minute_px, followed_px, spread)
        for side in (1, -1)
        if (own := side * highest[side * highest > 0]).size > (1 - CLEAR_MAJORITY) * highest.size
    ]
    return max(trials, key=lambda found: found.odds)


def _chained(peaks: Peaks, side: int, height: float, minute_px: float, followed_px: int, spread: float) -> Chained:
    clarity = side * peaks.score / height
    kept = np.flatnonzero(clarity > LEAST_CLARITY)
    row, x_px, clarity = peaks.row[kept], peaks.x_px[kept], clarity[kept]
    likeness = np.minimum(np.minimum(clarity / FULL_CLARITY[0], (FULL_CLARITY[1] / clarity) ** 2), 1)
    flawless = np.log(T_PEAK / spread)
    rivals = _rivals(row, x_px, likeness, minute_px / 2)
    worth = flawless + np.log(likeness / rivals)
    parts, odds = [], 0.0
    for own in np.split(np.arange(row.size), np.flatnonzero(np.diff(row)) + 1):
        chosen, steps, total = _best_chains(x_px[own], worth[own], minute_px, spread, flawless)
        odds += total
        for part in np.split(np.arange(chosen.size), np.flatnonzero(steps == 0)[1:]):
            if part.size > 1:
                parts.append((own[chosen[part]], np.cumsum(steps[part])))
    usual_rivals = np.median(np.concatenate([[1], *(rivals[at] for at, _ in parts)]))
    weight = np.minimum((usual_rivals + 1) / rivals, 1) ** 2 / (1 + (np.log(clarity) / CLARITY_SPREAD) ** 2)
    chains = [Chain(int(row[at[0]]), minute, x_px[at], weight[at]) for at, minute in parts]
    share = odds * minute_px / (followed_px * flawless)
    if chains:
        lengths_px = np.concatenate([np.diff(chain.x_px) / np.diff(chain.minute) for chain in chains])
        minute_px = float(np.mean(lengths_px))
        spread = max(float(np.quantile(np.abs(lengths_px / minute_px - 1), 2 / 3)), LEAST_SPREAD)
    return Chained(minute_px, spread, chains, side, height, odds, share)


def places_of(chains: list[Chain]) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of every mark."""
    rows = np.concatenate([np.full(chain.x_px.size, chain.row) for chain in chains])
    return rows, np.concatenate([chain.x_px for chain in chains])


def by_chain(chains: list[Chain], values: np.ndarray) -> list[np.ndarray]:
    """Values for every mark, split up again."""
    return [values[begin:end] for begin, end in pairwise(accumulate((one.x_px.size for one in chains), initial=0))]


def _highest_peaks(peaks: Peaks, minute_px: float) -> np.ndarray:
    """The score of the highest peak of each minute of line: most such peaks are marks."""
    size = np.abs(peaks.score)
    stretch = peaks.row * (int(peaks.x_px.max() / minute_px) + 1) + (peaks.x_px / minute_px).astype(int)
    first = np.flatnonzero(np.diff(stretch, prepend=-1))
    return peaks.score[size == np.repeat(np.maximum.reduceat(size, first), np.diff(first, append=size.size))]


@njit(cache=True, nogil=True)
def _rivals(row: np.ndarray, x_px: np.ndarray, likeness: np.ndarray, reach_px: float) -> np.ndarray:
    """How many peaks nearby, itself included, are about as much like a mark as each."""
    count = np.ones(row.size)
    for i in range(row.size):
        for j in range(i + 1, row.size):
            if row[j] != row[i] or x_px[j] - x_px[i] > reach_px:
                break
            count[i] += likeness[j] > RIVAL * likeness[i]
            count[j] += likeness[i] > RIVAL * likeness[j]
    return count


@njit(cache=True, nogil=True)
def _best_chains(
    x_px: np.ndarray, worth: np.ndarray, minute_px: float, spread: float, flawless: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """Viterbi search among one line's peaks.

    Returns those chosen, the minutes since the one before (0 starts a chain), and the odds.
    """
    total, before, step = np.zeros(x_px.size), np.full(x_px.size, -1), np.zeros(x_px.size, np.int64)
    ended, best_ended, last = 0, -1, -1  # the best chain that stopped over two minutes ago, and the best of all
    for i in range(x_px.size):
        while x_px[i] - x_px[ended] > 2 * minute_px:
            best_ended = ended if best_ended < 0 or total[ended] > total[best_ended] else best_ended
            ended += 1
        best = -FIRST_START_COST - flawless  # the first mark could lie anywhere, so earns nothing for its place
        if best_ended >= 0 and total[best_ended] - RESTART_COST - flawless > best:
            best, before[i] = total[best_ended] - RESTART_COST - flawless, best_ended
        for j in range(i - 1, -1, -1):
            minutes = (x_px[i] - x_px[j]) / minute_px
            whole = int(minutes + 0.5)
            if whole > MOST_MISSED:
                break
            if whole == 0 or total[j] <= best or abs(minutes - whole) > MOST_ERROR * whole:
                continue
            slack = whole**SPREAD_GROWTH
            error = (minutes - whole) / (spread * slack)
            linked = total[j] - np.log(slack * (1 + error**2 / 3) ** 2) - MISS_COST * (whole - 1)
            if linked > best:
                best, before[i], step[i] = linked, j, whole
        total[i] = best + worth[i]
        if total[i] > (total[last] if last >= 0 else 0):
            last = i
    chosen, count, i = np.empty(x_px.size, np.int64), 0, last
    while i >= 0:
        count += 1
        chosen[-count], i = i, before[i]
    return chosen[x_px.size - count :], step[chosen[x_px.size - count :]], total[last] if last >= 0 else 0.0
