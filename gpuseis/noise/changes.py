"""Steps and drifts in a history of long-period levels, told apart from earthquakes and weather."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuseis.timebase import DAY_S, WINDOW_S

SIDE, LEAST_SIDE, NEAR = 48, 10, 6  # windows on each side of a step: those judged, those needed, and the nearest
LEAST_STEP_DB = 4.0
LEAST_DRIFT_DB, LEAST_DRIFT_DAYS = 5.0, 4


class Change(NamedTuple):
    start_s: float
    end_s: float
    size_db: float


def _sides(level_db: pd.Series, size: int, least: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """A quantile of the windows before each one, and of those after. The one between may hold the change."""
    before, after = (one.rolling(size, least).quantile(share).shift(1) for one in (level_db, level_db[::-1]))
    return before.to_numpy(), after.to_numpy()[::-1]


def find_steps(level_db: pd.Series) -> list[Change]:
    """A step is sudden, and the hours on its two sides are steady and well apart.

    Earthquakes only ever add noise, so the upper third of each side is not asked to be steady.
    """
    (low_before, low_after), (before, after), (high_before, high_after) = (
        _sides(level_db, SIDE, LEAST_SIDE, share) for share in (0.1, 0.4, 0.65)
    )
    near_before, near_after = _sides(level_db, NEAR, NEAR, 0.4)
    size_db = after - before
    apart_db = np.where(size_db > 0, low_after - high_before, low_before - high_after)
    unsteady_db = np.maximum(high_before - low_before, high_after - low_after)
    sudden_db = (near_after - near_before) * np.sign(size_db)
    whole = np.abs(size_db)
    likely = np.flatnonzero(
        (whole >= LEAST_STEP_DB) & (apart_db > 0.5 * whole) & (unsteady_db < 0.6 * whole) & (sudden_db > 0.6 * whole)
    )
    groups = np.split(likely, np.flatnonzero(np.diff(likely) > NEAR) + 1) if likely.size else []
    return [_placed(level_db, group, before, after) for group in groups]


def _placed(level_db: pd.Series, group: np.ndarray, before: np.ndarray, after: np.ndarray) -> Change:
    """Between the last window that is like the old level and the first that is like the new."""
    middle, first = group[group.size // 2], max(group[0] - NEAR, 0)
    near = level_db.iloc[first : group[-1] + NEAR + 1]
    progress = np.clip((near.to_numpy() - before[middle]) / (after[middle] - before[middle]), 0, 1)
    last_old = int(np.argmin(np.cumsum(progress - 0.5)[:-1]))
    # A window that holds both levels reads nearer the louder, so the change lies within the louder of these two.
    start_s, end_s = near.index[last_old : last_old + 2]
    return Change(start_s, end_s + WINDOW_S["digital"], after[middle] - before[middle])


def find_drifts(level_db: pd.Series, steps: list[Change]) -> list[Change]:
    """Between steps, spans of days over which the quiet level moves one way, by far more than it does day to day."""
    edges_s = [-np.inf, *(time_s for step in steps for time_s in step[:2]), np.inf]
    drifts = []
    for start_s, end_s in zip(edges_s[::2], edges_s[1::2], strict=True):
        own = level_db[(level_db.index >= start_s) & (level_db.index < end_s)]
        days = own.groupby(own.index // DAY_S * DAY_S + DAY_S / 2)
        floor_db = days.quantile(0.25)[days.size() >= 12]
        if len(floor_db) >= LEAST_DRIFT_DAYS:
            drifts += _swings(floor_db)
    return drifts


def _swings(floor_db: pd.Series) -> list[Change]:
    daily_db = np.diff(floor_db)
    least_db = max(LEAST_DRIFT_DB, 10 * float(np.median(np.abs(daily_db - np.median(daily_db)))))
    smooth = floor_db.rolling(3, center=True).median().fillna(floor_db)
    found = []
    for first, last in pairwise(_turns(smooth.to_numpy(), least_db)):
        own = smooth.iloc[first : last + 1]
        size_db = own.iloc[-1] - own.iloc[0]
        progress = (own.to_numpy() - own.iloc[0]) / size_db
        moving = own.iloc[np.flatnonzero(progress < 0.05)[-1] : np.flatnonzero(progress > 0.95)[0] + 1]
        gradual = len(moving) >= LEAST_DRIFT_DAYS and np.abs(np.diff(moving)).max() < 0.6 * abs(size_db)
        if gradual and abs(moving.rank().corr(moving.index.to_series().rank())) > 0.9:
            found.append(Change(moving.index[0], moving.index[-1], size_db))
    return found


def _turns(values: np.ndarray, least: float) -> list[int]:
    """The alternating lows and highs that lie at least `least` apart."""
    turns, low, high, heading = [], 0, 0, 0
    for at, value in enumerate(values):
        low, high = at if value < values[low] else low, at if value > values[high] else high
        if heading <= 0 and value - values[low] >= least:
            turns.append(low)
            heading, high = 1, at
        elif heading >= 0 and values[high] - value >= least:
            turns.append(high)
            heading, low = -1, at
    return [*turns, high if heading > 0 else low] if turns else []
