"""Noise across a network: its median spectrum, its stacked history, and each station's level on the map."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpuseis.archive.average import as_times
from gpuseis.noise.levels import Levels, known_quantile, on_periods
from gpuseis.spectra.hours import STEPS_AN_OCTAVE

PERIODS_S = 2 ** (np.arange(-9 * STEPS_AN_OCTAVE, 11 * STEPS_AN_OCTAVE) / STEPS_AN_OCTAVE)


def _keys(levels: Levels) -> tuple[str, str]:
    """A channel's pool, Z or H, and its station. Horizontals share a pool, and a station has one vote in each."""
    return "Z" if levels.vertical else "H", f"{levels.codes['network']}.{levels.codes['station']}"


def _by_station(series: list[tuple[str, pd.Series]]) -> pd.DataFrame:
    names, values = zip(*series, strict=True)
    return pd.concat(values, axis=1, keys=names, sort=True).T.groupby(level=0).mean().T


def medians(channels: Iterator[Levels]) -> Iterator[pd.DataFrame]:
    curves = defaultdict(list)
    for levels in channels:
        component, station = _keys(levels)
        curve = on_periods(levels.period_s, known_quantile(levels.db), PERIODS_S)
        curves[component].append((station, pd.Series(curve, PERIODS_S)))
    for component, group in sorted(curves.items(), reverse=True):
        table = _by_station(group).dropna(how="all")
        yield pd.DataFrame(
            {
                "component": component,
                "period_s": table.index,
                "median_db": table.median(axis=1),
                "mean_db": table.mean(axis=1),
                "std_db": table.std(axis=1),
                "stations": table.count(axis=1),
            }
        )


def stacks(channels: Iterator[Levels], periods_s: list[float]) -> Iterator[pd.DataFrame]:
    histories = defaultdict(list)
    for levels in channels:
        component, station = _keys(levels)
        for period in filter(levels.covers, periods_s):
            histories[component, period].append((station, levels.at(period)))
    for (component, period), group in sorted(histories.items()):
        table, offsets_db = _by_station(group), 0.0
        # Each station's usual offset is taken out first, or a noisy one would make a step whenever it drops out.
        for _ in range(10):
            offsets_db = table.sub((table - offsets_db).mean(axis=1), axis=0).median()
        stack_db = (table - offsets_db).mean(axis=1) + np.mean(offsets_db)
        yield pd.DataFrame(
            {
                "component": component,
                "time": as_times(table.index),
                "period_s": period,
                "level_db": stack_db.to_numpy(),
                "stations": table.count(axis=1).to_numpy(),
            }
        )


def placed(levels: Levels, periods_s: list[float]) -> pd.DataFrame | None:
    if np.isnan(levels.latitude + levels.longitude):
        return None
    periods = [*filter(levels.covers, periods_s)]
    return levels.table(
        latitude=levels.latitude,
        longitude=levels.longitude,
        period_s=periods,
        median_db=[levels.at(period).median() for period in periods],
    )
