"""Chain the peaks of each line's evidence into minute marks.

Marks are numbered by distance and never by count, so a missed or a false one shifts nothing. A chain's score is the
logarithm of its odds against chance, so a tangle, which has a peak wherever one is wanted, earns nothing.
"""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from gpuseis.backend.kernel import kernel, on_host
from gpuseis.digitize.clock.evidence import Peaks
from gpuseis.series import median, quantile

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
FIRM = 100.0  # the weight of a mark that a person gave, which no neighbour outvotes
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
        _chained(peaks, side, quantile(own, USUAL_RANK), minute_px, followed_px, spread)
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
    chosen, steps, odds = _best_chains(row, x_px, worth, minute_px, spread, flawless)
    linked = (steps > 0) | (np.append(steps[1:], 0) > 0)  # one mark is no chain
    chosen, steps = chosen[linked], steps[linked]
    usual_rivals, rivals, x_px = median(np.append(rivals[chosen], 1)), rivals[chosen], x_px[chosen]
    weight = np.minimum((usual_rivals + 1) / rivals, 1) ** 2 / (1 + (np.log(clarity[chosen]) / CLARITY_SPREAD) ** 2)
    parts, minute = pairwise([*np.flatnonzero(steps == 0).tolist(), steps.size]), np.cumsum(steps)
    chains = [Chain(int(row[chosen[a]]), minute[a:b] - minute[a], x_px[a:b], weight[a:b]) for a, b in parts]
    share = odds * minute_px / (followed_px * flawless)
    if chains:
        lengths_px = np.diff(x_px)[steps[1:] > 0] / steps[steps > 0]
        minute_px = float(np.mean(lengths_px))
        spread = max(quantile(np.abs(lengths_px / minute_px - 1), 2 / 3), LEAST_SPREAD)
    return Chained(minute_px, spread, chains, side, height, odds, share)


def places_of(chains: list[Chain]) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of every mark."""
    rows = np.repeat([chain.row for chain in chains], [chain.x_px.size for chain in chains])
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


@on_host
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


def _best_chains(
    row: np.ndarray, x_px: np.ndarray, worth: np.ndarray, minute_px: float, spread: float, flawless: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The peaks that are chosen, the minutes since the one before each (0 starts a chain), and the odds."""
    chosen, work = np.zeros(row.size, bool), (np.zeros(row.size), np.full(row.size, -1), np.zeros(row.size, np.int64))
    lines = pairwise([0, *(np.flatnonzero(np.diff(row)) + 1).tolist(), row.size])
    odds = sum(_search(x_px, worth, line, (minute_px, spread, float(flawless)), work, chosen) for line in lines)
    return np.flatnonzero(chosen), work[2][chosen], odds


@kernel
def _search(x_px: np.ndarray, worth: np.ndarray, line: tuple, drum: tuple, work: tuple, chosen: np.ndarray) -> float:
    """Viterbi's, among one line's peaks."""
    (first, end), (minute_px, spread, flawless), (total, before, step) = line, drum, work
    ended, best_ended, last = first, -1, -1  # the best chain that stopped over two minutes ago, and the best of all
    for i in range(first, end):
        while x_px[i] - x_px[ended] > 2 * minute_px:
            best_ended = ended if best_ended < 0 or total[ended] > total[best_ended] else best_ended
            ended += 1
        best = -FIRST_START_COST - flawless  # the first mark could lie anywhere, so earns nothing for its place
        if best_ended >= 0 and total[best_ended] - RESTART_COST - flawless > best:
            best, before[i] = total[best_ended] - RESTART_COST - flawless, best_ended
        for j in range(i - 1, first - 1, -1):
            minutes = (x_px[i] - x_px[j]) / minute_px
            whole = int(minutes + 0.5)
            if whole > MOST_MISSED:
                break
            if whole == 0 or total[j] <= best or abs(minutes - whole) > MOST_ERROR * whole:
                continue
            slack = whole**SPREAD_GROWTH
            error = (minutes - whole) / (spread * slack)
            linked = total[j] - math.log(slack * (1 + error**2 / 3) ** 2) - MISS_COST * (whole - 1)
            if linked > best:
                best, before[i], step[i] = linked, j, whole
        total[i] = best + worth[i]
        if total[i] > (total[last] if last >= 0 else 0):
            last = i
    odds = total[last] if last >= 0 else 0.0
    while last >= 0:
        chosen[last], last = True, before[last]
    return odds
