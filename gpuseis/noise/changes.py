"""Steps and drifts in a history of long-period levels, told apart from earthquakes and weather."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuseis.timebase import DAY_S, WINDOW_S

SIDE = 48  # windows on each side of a step by which it is judged: a day
MIN_SIDE = 10  # of those that must be there
MIN_STEP_DB = 4.0  # for a change of level to be a step
MAX_MISFIT = 0.35  # of the step's shape, as a share of its size
MIN_DRIFT_DB = 5.0  # for a slow change to be a drift
MIN_DRIFT_DAYS = 4  # over which it must go on, to outlast the weather


class LevelChange(NamedTuple):
    start_s: float
    end_s: float
    size_db: float


def _sides(level_db: pd.Series, size: int, min_count: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """A quantile of the windows before each one, and of those after. The one between may hold the change."""
    before, after = (series.rolling(size, min_count).quantile(share).shift(1) for series in (level_db, level_db[::-1]))
    return before.to_numpy(), after.to_numpy()[::-1]


def find_steps(level_db: pd.Series) -> list[LevelChange]:
    """A step is a sudden jump that moves the quiet floor by as much, and for good.

    Earthquakes and wind only ever add noise, so the floor is a low quantile, and only the floor need be steady.
    """
    (lowest_before, lowest_after), (before, after), (low_before, low_after) = (
        _sides(level_db, SIDE, MIN_SIDE, share) for share in (0.04, 0.15, 0.3)
    )
    size_db = after - before
    whole = np.abs(size_db)
    apart_db = np.where(size_db > 0, lowest_after - low_before, lowest_before - low_after)
    steady = np.maximum(low_before - lowest_before, low_after - lowest_after) < 0.35 * whole
    moved, steps = (whole >= MIN_STEP_DB) & (apart_db > 0.6 * whole) & steady, []
    for sign in (1, -1):
        at = np.flatnonzero(moved & (sign * size_db > 0))
        for group in np.split(at, np.flatnonzero(np.diff(at) > SIDE // 2) + 1) if at.size else ():
            floor_db = float(np.median(np.maximum(before, after)[group]))
            steps.append(_placed(level_db, group, float(np.median(size_db[group])), floor_db))
    return sorted(filter(None, steps))


def _placed(level_db: pd.Series, around: np.ndarray, size_db: float, floor_db: float) -> LevelChange | None:
    """Locate the jump in level that matches a change of the floor. If several places fit, the span covers them all."""
    at, values = np.arange(around[0] - 3, around[-1] + 4), level_db.to_numpy()
    slope_db = np.median([values[at + side + 1] - values[at + side] for side in (-4, -3, -2, 1, 2, 3)], axis=0)
    # A change at any moment touches two windows, as they overlap by half.
    misfit = np.min(
        [np.abs((values[at + 1] - values[at - back] - (back + 1) * slope_db) / size_db - 1) for back in (1, 2)], axis=0
    )
    if misfit.min() > MAX_MISFIT:
        return None
    # An earthquake's rise and fall mimic a step, so a jump counts for less the farther above the floor it is.
    penalty = misfit + 0.08 * (np.maximum(values[at - 2], values[at + 1]) - floor_db) / abs(size_db)
    fitting = at[(misfit <= MAX_MISFIT) & (penalty < penalty[misfit <= MAX_MISFIT].min() + 0.1)]
    return LevelChange(level_db.index[fitting[0] - 1], level_db.index[fitting[-1]] + WINDOW_S["digital"], size_db)


def find_drifts(level_db: pd.Series, steps: list[LevelChange]) -> list[LevelChange]:
    """The spans of days, between steps, over which the quiet level moves one way by far more than it does daily."""
    edges_s = [-np.inf, *(time_s for step in steps for time_s in step[:2]), np.inf]
    drifts = []
    for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True):
        within = level_db[(level_db.index >= start_s) & (level_db.index < end_s)]
        days = within.groupby(within.index // DAY_S * DAY_S + DAY_S / 2)
        floor_db = days.quantile(0.25)[days.size() >= 12]
        if len(floor_db) >= MIN_DRIFT_DAYS:
            drifts += _rises_and_falls(floor_db)
    return drifts


def _rises_and_falls(floor_db: pd.Series) -> list[LevelChange]:
    daily_db = np.diff(floor_db)
    min_db = max(MIN_DRIFT_DB, 10 * float(np.median(np.abs(daily_db - np.median(daily_db)))))
    smooth = floor_db.rolling(3, center=True).median().fillna(floor_db)
    found = []
    for first, last in pairwise(_turns(smooth.to_numpy(), min_db)):
        part = smooth.iloc[first : last + 1]
        size_db = part.iloc[-1] - part.iloc[0]
        progress = (part.to_numpy() - part.iloc[0]) / size_db
        moving = part.iloc[np.flatnonzero(progress < 0.05)[-1] : np.flatnonzero(progress > 0.95)[0] + 1]
        gradual = len(moving) >= MIN_DRIFT_DAYS and np.abs(np.diff(moving)).max() < 0.6 * abs(size_db)
        if gradual and abs(moving.rank().corr(moving.index.to_series().rank())) > 0.9:
            found.append(LevelChange(moving.index[0], moving.index[-1], size_db))
    return found


def _turns(values: np.ndarray, min_change: float) -> list[int]:
    """The alternating lows and highs that lie at least `min_change` apart."""
    turns, low, high, heading = [], 0, 0, 0
    for at, value in enumerate(values):
        low, high = at if value < values[low] else low, at if value > values[high] else high
        if heading <= 0 and value - values[low] >= min_change:
            turns.append(low)
            heading, high = 1, at
        elif heading >= 0 and values[high] - value >= min_change:
            turns.append(high)
            heading, low = -1, at
    return [*turns, high if heading > 0 else low] if turns else []
