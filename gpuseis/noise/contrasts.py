"""The median noise of one set of hours, or of one direction, against that of another."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np
import pandas as pd

from gpuseis.archive.average import as_times
from gpuseis.noise.levels import Levels, known_quantile, on_periods
from gpuseis.timebase import WINDOW_S

DAY_H = (13, 17)  # local time, as in Custódio et al. (2014)
NIGHT_H = (1, 5)  # from the same paper


def _contrast(levels: Levels, flag: str, **chosen: np.ndarray) -> pd.DataFrame | None:
    if not all(hours.any() for hours in chosen.values()):
        return None
    medians = {f"{name}_db": known_quantile(levels.db[hours]) for name, hours in chosen.items()}
    counts = {f"{name}_windows": int(hours.sum()) for name, hours in chosen.items()}
    first, second = medians.values()
    return levels.table(period_s=levels.period_s, **medians, difference_db=first - second, **counts, flag=flag)


def _local(levels: Levels, utc_offset_h: float | None) -> tuple[pd.DatetimeIndex, str]:
    """The middle of each window on the local clock, and a flag if that clock is not known."""
    offset_h = levels.longitude / 15 if utc_offset_h is None else utc_offset_h
    flag = "no longitude, so UTC was taken for local time: give --utc-offset" if np.isnan(offset_h) else ""
    return as_times(levels.time_s + WINDOW_S["digital"] / 2 + 3600 * np.nan_to_num(offset_h)), flag


def day_night(levels: Levels, utc_offset_h: float | None) -> pd.DataFrame | None:
    local, flag = _local(levels, utc_offset_h)
    day, night = ((local.hour >= begin) & (local.hour < end) for begin, end in (DAY_H, NIGHT_H))
    return _contrast(levels, flag, day=day, night=night)


def weekday_weekend(levels: Levels, utc_offset_h: float | None) -> pd.DataFrame | None:
    local, flag = _local(levels, utc_offset_h)
    return _contrast(levels, flag, weekday=local.day_of_week < 5, weekend=local.day_of_week >= 5)


def winter_summer(levels: Levels) -> pd.DataFrame | None:
    month = as_times(levels.time_s).month
    seasons = np.isin(month, (12, 1, 2)), np.isin(month, (6, 7, 8))
    winter, summer = seasons[::-1] if levels.latitude < 0 else seasons
    flag = "no latitude, so northern seasons were taken" if np.isnan(levels.latitude) else ""
    return _contrast(levels, flag, winter=winter, summer=summer)


def vertical_horizontal(channels: Iterator[Levels]) -> Iterator[pd.DataFrame]:
    """Each horizontal's level against its sensor's vertical, over the windows that they share."""
    for _, group in groupby(channels, lambda levels: (levels.sensor, levels.codes["kind"])):
        sensor = list(group)
        for vertical, horizontal in ((z, h) for z in sensor if z.vertical for h in sensor if not h.vertical):
            shared, ours, theirs = np.intersect1d(vertical.slots_s, horizontal.slots_s, return_indices=True)
            if shared.size:
                up_db = on_periods(vertical.period_s, known_quantile(vertical.db[ours]), horizontal.period_s)
                across_db = known_quantile(horizontal.db[theirs])
                yield horizontal.table(
                    period_s=horizontal.period_s,
                    vertical_db=up_db,
                    horizontal_db=across_db,
                    difference_db=up_db - across_db,
                    windows=shared.size,
                )
