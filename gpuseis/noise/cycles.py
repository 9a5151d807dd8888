"""Daily and half-daily cycles in a level's history."""

import numpy as np
import pandas as pd

from gpuseis.noise.levels import Levels
from gpuseis.timebase import DAY_S

LEAST_CYCLES = {24: 3.0, 12: 1.85}  # that the record must span; the windows of one whole day span 1.9 half days
LEAST_DB = 0.75
LEAST_RATIO = 4.0  # to the background
OVERTONES = np.arange(3.0, 9.0)  # in cycles a day: one burst a day raises all of these as well, and is no cycle


def _fit(day: np.ndarray, level_db: np.ndarray, cycles_a_day: float) -> complex:
    """The sinusoid's amplitude and phase, beside a line. Earthquakes count for little."""
    angle = 2 * np.pi * cycles_a_day * day
    design = np.column_stack([np.cos(angle), np.sin(angle), np.ones(day.size), day - day.mean()])
    weights = np.ones(day.size)
    for _ in range(6):
        weighted = design.T * weights
        terms = np.linalg.lstsq(weighted @ design, weighted @ level_db)[0]
        misfit = np.abs(level_db - design @ terms)
        weights = 1 / (1 + (misfit / (3 * np.median(misfit) + 1e-9)) ** 2)
    return complex(*terms[:2])


def _judge(history: pd.Series, cycle_h: int) -> dict[str, float | bool] | None:
    day, wanted = (history.index.to_numpy() + 1800) / DAY_S, 24 / cycle_h
    days = np.ptp(day)
    hours_seen = np.unique(history.index.to_numpy() // 3600 % cycle_h).size
    if days * wanted < LEAST_CYCLES[cycle_h] or hours_seen < 0.75 * cycle_h or day.size < 36:
        return None
    level_db = history.to_numpy()
    if days > 4:  # weather, which a line cannot follow
        level_db = level_db - history.set_axis(pd.to_timedelta(day, "D")).rolling("2D", center=True).median().to_numpy()
    beside = [wanted + step for step in np.linspace(-0.45, 0.45, 10) if abs(step) > max(1.5 / days, 0.1)]
    background_db = max(
        float(np.median([abs(_fit(day, level_db, other)) for other in others]))
        for others in (OVERTONES, beside)
        if len(others)
    )
    wave = _fit(day, level_db, wanted)
    return {
        "cycle_h": cycle_h,
        "amplitude_db": abs(wave),
        "peak_utc_h": np.angle(wave) / (2 * np.pi) % 1 * cycle_h,
        "background_db": background_db,
        "days": days,
        "found": bool(abs(wave) > max(LEAST_DB, LEAST_RATIO * background_db)),
    }


def cycles(levels: Levels, periods_s: list[float]) -> pd.DataFrame:
    judged = [
        (period, _judge(levels.at(period), cycle_h))
        for period in filter(levels.covers, periods_s)
        for cycle_h in (24, 12)
    ]
    return pd.DataFrame([{**levels.codes, "period_s": period, **row} for period, row in judged if row])
