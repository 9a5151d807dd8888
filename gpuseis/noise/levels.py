"""A channel's octave-smoothed acceleration levels hour by hour, from digital windows or from paper."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpuseis.archive import schema
from gpuseis.archive.doubts import MISCOUNTED_S
from gpuseis.archive.fine import average_windows
from gpuseis.archive.masks import masked
from gpuseis.archive.reader import Archive, Selection, Span
from gpuseis.archive.record import read_array, time_us
from gpuseis.archive.schema import Row
from gpuseis.spectra.band import FINE_HZ, band_widths_hz
from gpuseis.spectra.hours import STEPS_AN_OCTAVE
from gpuseis.spectra.texture import is_measured
from gpuseis.timebase import STEP_S, WINDOW_S

CODES = [*schema.CHANNEL, "component", "kind"]
PAPER_PERIODS_S = 2 ** (np.arange(55) / STEPS_AN_OCTAVE)  # 1 s to just past 100 s, on the steps of digital records
MIN_SECONDS = 1200  # of paper in an hour
MAX_ADDED_DB = 3.0  # by the noise of digitizing, over an octave
TEXTURE_TAIL = 0.03  # of its highest density; the texture measures nothing of a peak below this
ALL_NOISE = 0.75  # a bin's share of noise counts as no more than this


@dataclass(frozen=True)
class Levels:
    codes: dict[str, str]
    latitude: float
    longitude: float
    time_s: np.ndarray  # of each window's start
    period_s: np.ndarray
    db: np.ndarray  # (time, period), re 1 (m/s²)²/Hz; NaN where a storm's texture, or the sheet, gives no level
    time_error_s: np.ndarray  # of each window
    noisy: np.ndarray | None = None  # on paper: where the level may be the digitizer's own

    @property
    def name(self) -> str:
        return ".".join(self.codes[part] for part in schema.CHANNEL)

    @property
    def sensor(self) -> str:
        return self.name[:-1]

    @property
    def vertical(self) -> bool:
        return self.codes["component"] == "Z"

    def covers(self, period_s: float) -> bool:
        return bool(np.isfinite(on_periods(self.period_s, self.period_s, np.array([period_s]))[0]))

    def measured(self) -> "Levels":
        """The levels at only those periods that stand above the noise in most hours."""
        if self.noisy is None:
            return self
        known = np.isfinite(self.db)
        kept = 2 * (self.noisy & known).sum(axis=0) < known.sum(axis=0)
        return replace(self, period_s=self.period_s[kept], db=self.db[:, kept], noisy=self.noisy[:, kept])

    def timed_within(self, error_s: float) -> "Levels":
        """The levels of only those windows whose time is known so well."""
        kept = self.time_error_s <= error_s
        noisy = None if self.noisy is None else self.noisy[kept]
        return replace(
            self, time_s=self.time_s[kept], db=self.db[kept], time_error_s=self.time_error_s[kept], noisy=noisy
        )

    def _heard_db(self) -> np.ndarray:
        return self.db if self.noisy is None else np.where(self.noisy, np.nan, self.db)

    def at(self, period_s: float) -> pd.Series:
        """The level at one period, by the half hour in which each window starts."""
        return self._by_slot(on_periods(self.period_s, self._heard_db(), np.array([period_s]))[:, 0])

    def band(self, shortest_s: float, longest_s: float) -> pd.Series:
        """The mean level over these periods; empty if the channel lacks them."""
        if not (self.covers(shortest_s) and self.covers(longest_s)):
            return pd.Series(dtype=float)
        inside = (self.period_s >= shortest_s) & (self.period_s <= longest_s)
        heard = np.isfinite(self._heard_db()[:, inside]).mean(axis=1) > 0.5
        return self._by_slot(np.where(heard, self.db[:, inside].mean(axis=1), np.nan))

    def _by_slot(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values.astype(float)).groupby(self.slots_s).mean().dropna()

    @property
    def slots_s(self) -> np.ndarray:
        return np.round(self.time_s / STEP_S) * STEP_S

    def table(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({**self.codes, **columns})


def on_periods(period_s: np.ndarray, db: np.ndarray, wanted_s: np.ndarray) -> np.ndarray:
    """Interpolated along the last axis in the logarithm of period; NaN outside, and where periods are left out."""
    place = np.interp(np.log(wanted_s), np.log(period_s), np.arange(period_s.size))
    below = place.astype(int)
    inside = (wanted_s >= period_s[0] * 0.999) & (wanted_s <= period_s[-1] * 1.001)
    share, above = place - below, np.minimum(below + 1, period_s.size - 1)
    ends = np.abs(np.log(wanted_s / period_s[[below, above]])) < 1e-3
    inside &= (period_s[above] < 2 ** (1.5 / STEPS_AN_OCTAVE) * period_s[below]) | ends.any(axis=0)
    low, high = db[..., np.where(ends[1], above, below)], db[..., np.where(ends[0], below, above)]
    return np.where(inside, low + (high - low) * share, np.nan)


def read_levels(archive: Archive, **select: Unpack[Selection]) -> Iterator[Levels]:
    """One channel at a time, so that a network's decades need not fit in memory together."""
    for _, group in groupby(archive.rows(**select), lambda row: [row[name] for name in CODES]):
        rows = list(group)
        digital = rows[0]["kind"] == "digital"
        time_s, period_s, db, noisy = (
            (*_digital(archive, rows, select), None) if digital else _paper(archive, rows, select)
        )
        if time_s.size:
            place = (
                next((row[name] for row in rows if row[name] is not None), np.nan) for name in ("latitude", "longitude")
            )
            latitude, longitude = place
            yield Levels(
                codes={name: rows[0][name] for name in CODES},
                latitude=latitude,
                longitude=longitude,
                time_s=time_s,
                period_s=period_s,
                db=db,
                time_error_s=np.zeros(time_s.size) if digital else _time_errors_s(archive, rows, time_s),
                noisy=noisy,
            )


def _time_errors_s(archive: Archive, rows: list[Row], time_s: np.ndarray) -> np.ndarray:
    """The largest error of time among the minutes that each window rests on."""
    errors_s = np.zeros(time_s.size)
    for row in (row for row in rows if row["time_uncertainty_s"] > MISCOUNTED_S):
        table = archive.store.read_minutes(row)
        used = table["accepted"].to_numpy() | is_measured(table)
        minute_s, minute_errors_s = time_us(table)[used] / 1e6, table["time_uncertainty_s"].to_numpy()[used]
        for before_s in range(0, WINDOW_S["digital"], STEP_S):  # windows overlap, so a minute lies in several
            start_s = minute_s // STEP_S * STEP_S - before_s
            at = np.minimum(np.searchsorted(time_s, start_s), time_s.size - 1)
            np.maximum.at(errors_s, at, minute_errors_s * (time_s[at] == start_s))
    return errors_s


def measured_levels(archive: Archive, **select: Unpack[Selection]) -> Iterator[Levels]:
    return (measured for channel in read_levels(archive, **select) if (measured := channel.measured()).period_s.size)


def _digital(archive: Archive, rows: list[Row], select: Selection) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    span, days = Span.of(select), []
    for row in rows:
        table = archive.store.read_table(schema.minutes_path(row["record"]), ["time", "accepted"])
        time_s = time_us(table) / 1e6
        keep = table["accepted"].to_numpy() & span.holds(time_s)
        keep &= masked(archive.masks(row), time_s, WINDOW_S["digital"]) < 0
        period_s, db = (read_array(archive.store, row["record"], name, len(table)) for name in ("period", "level"))
        days.append((time_s[keep], period_s, db[keep]))
    # If the sampling rate changed under one channel code, the periods that all days have.
    period_s = max((day[1] for day in days), key=lambda periods: periods[0])
    period_s = period_s[period_s <= 1.001 * min(day[1][-1] for day in days)]
    levels = [
        db if np.array_equal(periods_s, period_s) else on_periods(periods_s, db, period_s) for _, periods_s, db in days
    ]
    db = np.concatenate(levels)
    known = np.isfinite(db).all(axis=0)  # a response that is a table may not reach them all
    return np.concatenate([day[0] for day in days]), period_s[known], db[:, known]


def _paper(
    archive: Archive, rows: list[Row], select: Selection
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Paper's times, periods, levels in dB and noisy bins, in hourly windows each half hour as for digital records."""
    halves = average_windows(archive, rows, STEP_S, "mean", Span.of(select))
    later = halves.at(halves.time_s + STEP_S)
    enough = np.flatnonzero(halves.seconds + later.seconds >= MIN_SECONDS)
    share = (halves.seconds / (halves.seconds + later.seconds))[enough, None].astype(np.float32)
    psd, noise = (
        share * first[enough]
        + np.where(share < 1, (1 - share) * np.nan_to_num(second[enough], nan=np.nan, posinf=1), 0)
        for first, second in ((halves.psd_m2_hz, later.psd_m2_hz), (halves.noise_m2_hz, later.noise_m2_hz))
    )
    unknown, shares = _unmeasured(psd), _octave_shares()
    psd = np.maximum(np.nan_to_num(psd), 1e-30)
    db = 10 * np.log10(psd * (2 * np.pi * FINE_HZ) ** 4) @ shares
    added_db = -10 * np.log10(1 - np.minimum(np.nan_to_num(noise, posinf=1) / psd, ALL_NOISE)) @ shares
    db[unknown @ shares > 0] = np.nan
    return halves.time_s[enough], PAPER_PERIODS_S, db, added_db > MAX_ADDED_DB


def _unmeasured(psd: np.ndarray) -> np.ndarray:
    """The bins that a storm's texture does not give.

    Those beyond the band, and the tails of the peak that it supposes.
    """
    beyond = np.isnan(psd)
    peak = np.nan_to_num(psd).max(axis=1, keepdims=True, initial=0)
    return beyond | (beyond.any(axis=1, keepdims=True) & (psd < TEXTURE_TAIL * peak))


def _octave_shares() -> np.ndarray:
    """Each bin's share of the octave about each period, as (frequency, period)."""
    octaves_hz = 2 ** np.array([-0.5, 0.5]) / PAPER_PERIODS_S[:, None]
    widths_hz = np.array([band_widths_hz(FINE_HZ, tuple(octave_hz)) for octave_hz in octaves_hz]).T
    return widths_hz / widths_hz.sum(axis=0)


def known_quantile(db: np.ndarray, share: float = 0.5) -> np.ndarray:
    """A quantile over time of each period's levels, of those that are known; NaN if none is."""
    return pd.DataFrame(db).quantile(share).to_numpy()
