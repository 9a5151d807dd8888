"""Daily and half-daily cycles in a level's history."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gpuseis.noise.levels import Levels
from gpuseis.timebase import DAY_S

MIN_CYCLES = {24: 3.0, 12: 1.8}  # that the record must span; the windows of one whole day span 1.9 half days
QUAKE_DB = 6.0  # by which an earthquake stands out
GREAT_DB = 12.0  # by which one with a long coda does
CODA_DB_H = 4.0  # the rate at which that coda fades
MIN_DB = 0.75  # the amplitude of a cycle that counts as found
MIN_RATIO = 4.0  # to the background
OVERTONES = np.arange(3.0, 9.0)  # in cycles a day: one burst a day raises all of these as well, and is no cycle


def _fit(day: np.ndarray, level_db: np.ndarray, cycles_a_day: float) -> complex:
    """The complex amplitude of a cycle, by a robust fit of a sinusoid and a trend in which earthquakes count little."""
    angle = 2 * np.pi * cycles_a_day * day
    design = np.column_stack([np.cos(angle), np.sin(angle), np.ones(day.size), day - day.mean()])
    weights = np.ones(day.size)
    for _ in range(6):
        weighted = design.T * weights
        terms = np.linalg.lstsq(weighted @ design, weighted @ level_db)[0]
        misfit = np.abs(level_db - design @ terms)
        weights = 1 / (1 + (misfit / (3 * np.median(misfit) + 1e-9)) ** 2)
    return complex(*terms[:2])


def _quiet(levels: Levels) -> pd.Index:
    """The half hours in which no earthquake has raised the surface-wave periods above the microseism."""
    if not (levels.covers(4) and levels.covers(22)):
        return pd.Index(levels.slots_s)
    surface_db = levels.at(22) - levels.at(4)
    excess_db = surface_db - surface_db.rolling(96, 1, center=True).quantile(0.2)
    hours = excess_db.index.to_numpy() / 3600
    # Longer periods ring on after a large one's surface waves have passed.
    coda_db = np.maximum.accumulate(excess_db.to_numpy() - GREAT_DB + CODA_DB_H * hours) - CODA_DB_H * hours
    return excess_db.index[(excess_db < QUAKE_DB) & (coda_db < 0)]


def _is_enough(history: pd.Series, cycle_h: int) -> bool:
    hours = history.index.to_numpy() / 3600
    long_enough = hours.size >= 16 and np.ptp(hours) >= MIN_CYCLES[cycle_h] * cycle_h
    return long_enough and np.unique(hours // 1 % cycle_h).size >= 0.6 * cycle_h


def _judge(whole: pd.Series, quiet: pd.Index, cycle_h: int) -> dict[str, float | bool] | None:
    history = next((series for series in (whole[whole.index.isin(quiet)], whole) if _is_enough(series, cycle_h)), None)
    if history is None:
        return None
    day, level_db, wanted = (history.index.to_numpy() + 1800) / DAY_S, history.to_numpy(), 24 / cycle_h
    days = np.ptp(day)
    if days > 4:  # weather, which a line cannot follow
        level_db = level_db - history.set_axis(pd.to_timedelta(day, "D")).rolling("2D", center=True).median().to_numpy()
    wave = _fit(day, level_db, wanted)
    residual_db = level_db - (wave.conjugate() * np.exp(2j * np.pi * wanted * day)).real

    def amplitudes(frequencies: Iterable[float]) -> list[float]:
        return [abs(_fit(day, residual_db, other)) for other in frequencies]

    beside = [wanted + step for step in np.linspace(-0.45, 0.45, 10) if abs(step) > max(1.5 / days, 0.1)]
    # What happens once a day has a half-daily overtone, which lies between its daily one and its third.
    overtone_db = np.sqrt(np.prod(amplitudes((1, 3)))) if cycle_h == 12 else 0
    background_db = max(np.median(amplitudes(beside) or 0), np.median(amplitudes(OVERTONES)), overtone_db)
    return {
        "cycle_h": cycle_h,
        "amplitude_db": abs(wave),
        "peak_utc_h": np.angle(wave) / (2 * np.pi) % 1 * cycle_h,
        "background_db": background_db,
        "days": days,
        "found": bool(abs(wave) > max(MIN_DB, MIN_RATIO * background_db)),
    }


def cycles(levels: Levels, periods_s: list[float]) -> pd.DataFrame:
    quiet = _quiet(levels)
    judged = [
        (period, _judge(levels.at(period), quiet, cycle_h))
        for period in filter(levels.covers, periods_s)
        for cycle_h in (24, 12)
    ]
    return pd.DataFrame([{**levels.codes, "period_s": period, **row} for period, row in judged if row])
