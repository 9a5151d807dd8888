"""Narrow spectral lines, such as the one at 26 s: find them, and follow their power, period and width in time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

from gpuseis.archive.average import as_times
from gpuseis.timebase import DAY_S

MAX_WIDTH = 0.15  # of its frequency, halfway up in decibels; the primary microseism is twice as wide
MIN_DB = 2.0  # by which a line stands out of the whole record's spectrum
MIN_PASSING_DB = 6.0  # by which one stands out of a single day's, which is rougher
MIN_TRACKED_DB = 3.0  # by which it stands out of a window in which it is measured
MAX_PASSING = 3  # lines that are taken from single days
REACH = 0.1  # share of its frequency by which a line may wander
FLANK = 0.2  # share out to which its background is read
GRAVITY_M_S2 = 9.81


@dataclass(frozen=True)
class Spectrogram:
    name: str
    units: str
    time_s: np.ndarray  # of each window's start
    frequency_hz: np.ndarray  # evenly spaced
    db: np.ndarray  # (time, frequency)
    noise_db: np.ndarray | None = None  # of digitizing, by frequency, if it is from paper


def _peaks(frequency_hz: np.ndarray, db: np.ndarray, min_db: float) -> list[tuple[float, float]]:
    """The prominence and frequency of each narrow peak of the median spectrum that stands above its own scatter."""
    apart = db[2:] - db[:-2]  # windows that do not overlap
    scatter_db = 1.05 * np.median(np.abs(apart - np.median(apart, axis=1, keepdims=True))) if len(apart) else 2.0
    median_db = np.median(db, axis=0)
    at, found = signal.find_peaks(median_db, prominence=max(min_db, 10 * scatter_db / np.sqrt(len(db))), width=0)
    narrow = found["widths"] * (frequency_hz[1] - frequency_hz[0]) < MAX_WIDTH * frequency_hz[at]
    return list(zip(found["prominences"][narrow], frequency_hz[at[narrow]], strict=True))


def find_lines(spectra: Spectrogram) -> dict[float, str]:
    """Frequencies, and when they are seen: those of the whole record, then the strongest that pass within it."""
    lines = {hz: "throughout" for _, hz in sorted(_peaks(spectra.frequency_hz, spectra.db, MIN_DB), reverse=True)}
    days = np.split(spectra.db, np.flatnonzero(np.diff(spectra.time_s // DAY_S)) + 1)
    passing = [peak for db in days if len(db) >= 12 for peak in _peaks(spectra.frequency_hz, db, MIN_PASSING_DB)]
    max_lines = len(lines) + MAX_PASSING
    for _, hz in sorted(passing, reverse=True):
        if len(lines) < max_lines and all(abs(hz / other - 1) > FLANK for other in lines):
            lines[hz] = "on some days"
    if spectra.noise_db is None:
        return lines
    above_db = np.median(spectra.db, axis=0) - spectra.noise_db
    drowned = spectra.frequency_hz[above_db < MIN_PASSING_DB]
    return {hz: seen for hz, seen in lines.items() if hz not in drowned or seen != "throughout"}


def keeps_time(spectra: Spectrogram, line_hz: float) -> bool:
    """Whether a line on paper is an overtone of the minute, as what is left of the marks would be."""
    step_hz = spectra.frequency_hz[1] - spectra.frequency_hz[0]
    return spectra.noise_db is not None and bool(abs(line_hz - round(60 * line_hz) / 60) < 0.75 * step_hz)


def _shape(frequency_hz: np.ndarray, db: np.ndarray, line_hz: float) -> dict[str, np.ndarray] | None:
    """Measure the line in each row, above a background between its flanks; None if the frequencies do not hold it."""
    step_hz, off = frequency_hz[1] - frequency_hz[0], frequency_hz / line_hz - 1
    flanks = [(side * off > REACH) & (side * off <= FLANK + step_hz / line_hz) for side in (-1, 1)]
    near = np.flatnonzero(np.abs(off) <= REACH)
    if not (near.size and all(flank.any() for flank in flanks)):
        return None
    (low_hz, low_db), (high_hz, high_db) = (
        (frequency_hz[flank].mean(), db[:, flank].mean(axis=1, keepdims=True)) for flank in flanks
    )
    hz, near_db = frequency_hz[near[0] - 1 : near[-1] + 2], db[:, near[0] - 1 : near[-1] + 2]
    background_db = low_db + (high_db - low_db) * (hz - low_hz) / (high_hz - low_hz)
    top, rows = 1 + np.argmax((near_db - background_db)[:, 1:-1], axis=1), np.arange(len(db))
    before, after = (10 ** ((near_db[rows, top + side] - near_db[rows, top]) / 10) for side in (-1, 1))
    shift = np.clip(0.5 * (before - after) / np.minimum(before - 2 + after, -1e-9), -0.5, 0.5)  # the power's parabola
    peak = (near_db - background_db)[rows, top]
    excess = 10 ** (near_db / 10) - 10 ** (background_db / 10)
    width_hz = step_hz * np.array([_half_width(row, at) for row, at in zip(excess, top, strict=True)])
    period_s = 1 / (hz[top] + shift * step_hz)
    return {"period_s": period_s, "power_db": near_db[rows, top], "excess_db": peak, "width_s": width_hz * period_s**2}


def _half_width(excess: np.ndarray, top: int) -> float:
    """A line's width in bins, between the points where it has fallen to half."""
    if excess[top] <= 0:
        return np.nan
    width = 0.0
    for side in (excess[top::-1] / excess[top], excess[top:] / excess[top]):
        below = np.flatnonzero(side < 0.5)
        width += (
            below[0] - (0.5 - side[below[0]]) / (side[below[0] - 1] - side[below[0]]) if below.size else side.size - 1
        )
    return width


def follow_line(spectra: Spectrogram, line_hz: float, seen: str) -> tuple[dict[str, Any], pd.DataFrame] | None:
    """The line's row, and its track. Period and width are given only for windows in which it stands out."""
    if (shape := _shape(spectra.frequency_hz, spectra.db, line_hz)) is None:
        return None
    detected = shape["excess_db"] >= MIN_TRACKED_DB
    # Chance alone lifts some bin of a single window, so the line is described from the median of many.
    chosen = detected if seen == "on some days" and detected.any() else slice(None)
    usual = _shape(spectra.frequency_hz, np.median(spectra.db[chosen], axis=0, keepdims=True), line_hz) or {}
    row = {name: float(values[0]) for name, values in usual.items()}
    faint = seen == "asked for" and row["excess_db"] < MIN_DB
    track = pd.DataFrame(
        {
            "channel": spectra.name,
            "line_s": round(1 / line_hz, 2),
            "time": as_times(spectra.time_s),
            **shape,
            "detected": detected,
        }
    )
    track.loc[~detected, ["period_s", "width_s"]] = np.nan
    about = {
        "channel": spectra.name,
        "line_s": round(1 / line_hz, 2),
        "seen": "not above its background" if faint else seen,
    }
    tracked = detected & (not faint)
    drift = _drift(spectra.time_s[tracked], 1 / shape["period_s"][tracked])
    return {**about, **row, "units": spectra.units, "detected_share": detected.mean(), **drift}, track


def _drift(time_s: np.ndarray, frequency_hz: np.ndarray) -> dict[str, Any]:
    """A spectral line's drift, and the distance X of a storm whose swell would rise so in frequency, at g / 4πX."""
    if time_s.size < 8:
        return {"drift_s_day": np.nan, "drift_error_s_day": np.nan, "dispersive": False, "storm_km": np.nan}
    groups = pd.DataFrame({"day": time_s / DAY_S, "hz": frequency_hz}).groupby(
        np.arange(time_s.size) // (time_s.size // 500 + 1)
    )
    day, hz = groups.median().to_numpy().T
    slope, _, low, high = stats.theilslopes(hz, day)
    squared_s, error = np.median(hz) ** -2.0, (high - low) / 2 / 1.96
    dispersive = bool(abs(slope) > 4 * error and abs(slope) * np.ptp(day) > 0.02 * np.median(hz))
    return {
        "drift_s_day": -slope * squared_s,
        "drift_error_s_day": error * squared_s,
        "dispersive": dispersive,
        "storm_km": GRAVITY_M_S2 * DAY_S / (4 * np.pi * slope) / 1000 if dispersive and slope > 0 else np.nan,
    }
