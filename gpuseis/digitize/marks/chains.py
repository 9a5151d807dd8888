"""Chain the peaks of each line's evidence into minute marks.

Marks are numbered by distance and never by count, so a missed or a false one shifts nothing. A chain's score is the
logarithm of its odds against chance, so crossing traces, which have peaks everywhere, earn nothing.
"""

import math
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from gpuseis.backend.kernel import kernel, on_host
from gpuseis.digitize.marks.evidence import Peaks
from gpuseis.series import median, quantile

MAX_MISSED = 8  # marks in a row; after more, the chain starts afresh
USUAL_RANK = 0.35  # of each minute's highest peak: below the median, as among crossings the highest is no mark
MIN_CLARITY = 0.22  # of the usual mark's score
FULL_CLARITY = 0.8  # marks vary from this to twice this; a lower peak is a wave, and a higher one is other ink
RIVAL = 0.75  # a peak within half a minute that is this much like a mark, against a given one, could have served too
RESTART_COST = 9.0  # a second chain on one line must be worth about three clear marks. A missed mark costs 1
LOOSE_SPREAD = 0.012  # of a minute's length about what those before it foretell, on a poor drum
MIN_SPREAD = 0.003  # and on the best
FIRST_FOLLOWING = 0.4  # how far a minute's length is first taken to foretell the next
MAX_ERROR = 0.15  # of a minute's length: clockwork and perspective may each take half of this
SAMPLE_CHAINS = 8  # the longest are enough to measure the marks
MIN_PERIODS = 150  # that show how the minute's length changes across the sheet
OUTLIER = 3.0  # median deviations, from which a mark stands out among the others
NEARBY_MARKS = 17  # over which a line's height, its marks' sizes and the drum's speed change little
SAME_MARK = 0.07  # of a minute: places this near are one mark's, of which people are shown an edge
HINTED_WEIGHT = 100.0  # of a mark that a person gave, which no neighbour outvotes
T_PEAK = 2 / (math.pi * math.sqrt(3))  # errors follow Student's law with three degrees of freedom, which peaks at this
_Drum = tuple[float, float, float, float]  # the first four fields of `Chained`


@dataclass(frozen=True)
class Chain:
    """Consecutive marks of one line."""

    row: int
    count: np.ndarray  # minutes since the first
    x_px: np.ndarray  # of each mark's middle
    weight: np.ndarray  # of that place: 1 for a usual mark, and less for a misshapen one or one among rivals


@dataclass(frozen=True)
class Chained:
    """What one length of the minute makes of the evidence."""

    period_px: float  # from mark to mark
    following: float  # how far each period foretells the next: 0 on a steady drum, and near 1 on one that wanders
    spread: float  # of the periods about what is foretold, as a share of them
    wander: float  # and about their mean
    chains: list[Chain]
    side: int  # 1 where marks point to the top of the image, -1 to the bottom
    height: float  # the usual mark's score
    odds: float  # the logarithm, against chance
    share: float  # of the odds that flawless marks would give


def chain_marks(peaks: Peaks, period_px: float, followed_px: int, like: Chained | None = None) -> Chained:
    """The best chains for about `period_px`, given the lines' whole length, on a drum `like` that of other chains."""
    highest = _highest_peaks(peaks, period_px)
    drum = (
        (period_px, like.following, like.spread, like.wander)
        if like
        else (period_px, FIRST_FOLLOWING, LOOSE_SPREAD, LOOSE_SPREAD)
    )
    even_px = _evened(peaks.x_px, like.chains) if like else peaks.x_px
    trials = [
        _chained(peaks, even_px, side, quantile(scores, USUAL_RANK), drum, followed_px)
        for side in (1, -1)
        if (scores := side * highest[side * highest > 0]).size > highest.size / 4
    ]
    return max(trials, key=lambda found: found.odds)


def _evened(x_px: np.ndarray, chains: list[Chain]) -> np.ndarray:
    """The columns as they would be if the minutes were equally long all across the sheet, unlike a camera's."""
    periods_px = np.concatenate([np.diff(chain.x_px) / np.diff(chain.count) for chain in chains] or [x_px[:0]])
    if periods_px.size < MIN_PERIODS:
        return x_px
    middles_px = np.concatenate([(chain.x_px[1:] + chain.x_px[:-1]) / 2 for chain in chains])
    density = np.polynomial.Polynomial.fit(middles_px, periods_px.mean() / periods_px, 2)
    return density.integ()(x_px)


def _chained(peaks: Peaks, even_px: np.ndarray, side: int, height: float, drum: _Drum, followed_px: int) -> Chained:
    clarity, period_px = side * peaks.score / height, drum[0]
    kept = np.flatnonzero(clarity > MIN_CLARITY)
    row, x_px, clarity = peaks.row[kept], peaks.x_px[kept], clarity[kept]
    likeness = np.minimum(np.minimum(clarity / FULL_CLARITY, (2 * FULL_CLARITY / clarity) ** 2), 1)
    flawless, rivals = np.log(T_PEAK / drum[2]), _rivals(row, x_px, likeness, period_px / 2)
    even_px = even_px[kept]
    chosen, steps, odds = _best_chains(row, even_px, flawless + np.log(likeness / rivals), (*drum, float(flawless)))
    linked = (steps > 0) | (np.append(steps[1:], 0) > 0)  # one mark is no chain
    chosen, steps = chosen[linked], steps[linked]
    usual_rivals, rivals, x_px = median(np.append(rivals[chosen], 1)), rivals[chosen], x_px[chosen]
    weight = np.minimum((usual_rivals + 1) / rivals, 1) ** 2 / (1 + (2 * np.log(clarity[chosen])) ** 2)
    parts, count = pairwise([*np.flatnonzero(steps == 0).tolist(), steps.size]), np.cumsum(steps)
    chains = [Chain(int(row[chosen[a]]), count[a:b] - count[a], x_px[a:b], weight[a:b]) for a, b in parts]
    drum = _steadiness(np.diff(x_px)[steps[1:] > 0] / steps[steps > 0]) if chains else drum
    return Chained(*drum, chains, side, height, odds, odds * period_px / (followed_px * flawless))


def _steadiness(periods_px: np.ndarray) -> _Drum:
    """The mean of consecutive periods, how far each foretells the next, and their spread about that and their mean."""
    errors = periods_px / periods_px.mean() - 1
    spreads = [
        (quantile(np.abs(errors - following * np.roll(errors, 1)), 2 / 3), following)
        for following in np.linspace(0, 1, 5)
    ]
    spread, following = min(spreads)
    return float(periods_px.mean()), float(following), max(spread, MIN_SPREAD), max(spreads[0][0], MIN_SPREAD)


def longest(chains: list[Chain], count: int = SAMPLE_CHAINS) -> list[Chain]:
    return sorted(chains, key=lambda chain: -chain.count.size)[:count]


def places_of(chains: list[Chain]) -> tuple[np.ndarray, np.ndarray]:
    """The row and the column of every mark."""
    rows = np.repeat([chain.row for chain in chains], [chain.x_px.size for chain in chains])
    return rows, np.concatenate([chain.x_px for chain in chains])


def by_chain(chains: list[Chain], values: np.ndarray) -> list[np.ndarray]:
    """Values for every mark, split up again."""
    return [values[begin:end] for begin, end in pairwise(accumulate((chain.x_px.size for chain in chains), initial=0))]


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
    row: np.ndarray, x_px: np.ndarray, worth: np.ndarray, drum: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray, float]:
    """The peaks that are chosen, the periods since the one before each (0 starts a chain), and the odds."""
    chosen, steps = np.zeros(row.size, bool), np.zeros(row.size, np.int64)
    work = np.zeros(row.size), np.full(row.size, -1), steps, np.full(row.size, drum[0])
    lines = pairwise([0, *(np.flatnonzero(np.diff(row)) + 1).tolist(), row.size])
    odds = sum(_search(x_px, worth, line, drum, work, chosen) for line in lines)
    return np.flatnonzero(chosen), steps[chosen], odds


@kernel
def _search(x_px: np.ndarray, worth: np.ndarray, line: tuple, drum: tuple, work: tuple, chosen: np.ndarray) -> float:
    """Viterbi search among one line's peaks. Each path carries the period that its own marks foretell."""
    (first, end), (minute_px, following, spread, wander, flawless), (total, before, step, period_px) = line, drum, work
    ended, best_ended, last = first, -1, -1  # the best chain that stopped over two minutes ago, and the best of all
    for i in range(first, end):
        while x_px[i] - x_px[ended] > 2 * minute_px:
            best_ended = ended if best_ended < 0 or total[ended] > total[best_ended] else best_ended
            ended += 1
        best = -1 - flawless  # the first mark could lie anywhere, so earns nothing for its place
        if best_ended >= 0 and total[best_ended] - RESTART_COST - flawless > best:
            best, before[i] = total[best_ended] - RESTART_COST - flawless, best_ended
        for j in range(i - 1, first - 1, -1):
            minutes = (x_px[i] - x_px[j]) / period_px[j]
            whole = int(minutes + 0.5)
            if whole > MAX_MISSED:
                break
            if whole == 0 or total[j] <= best or abs(minutes - whole) > MAX_ERROR * whole:
                continue
            slack = (whole + math.sqrt(whole)) / 2  # errors add up a little slower than their count
            slack *= 1 if step[j] else wander / spread  # nothing foretells a chain's first period
            error = (minutes - whole) / (spread * slack)
            linked = total[j] - math.log(slack * (1 + error**2 / 3) ** 2) - (whole - 1)
            if linked > best:
                best, before[i], step[i] = linked, j, whole
                wandered_px = following * ((x_px[i] - x_px[j]) / whole - minute_px)
                period_px[i] = minute_px + min(max(wandered_px, -MAX_ERROR * minute_px), MAX_ERROR * minute_px)
        total[i] = best + worth[i]
        if total[i] > (total[last] if last >= 0 else 0):
            last = i
    odds = total[last] if last >= 0 else 0.0
    while last >= 0:
        chosen[last], last = True, before[last]
    return odds
