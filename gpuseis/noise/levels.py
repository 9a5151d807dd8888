"""A channel's octave-smoothed acceleration levels hour by hour, from digital windows or from paper."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpuseis.archive import schema
from gpuseis.archive.average import average_channels
from gpuseis.archive.masks import masked
from gpuseis.archive.reader import Archive, Row, Selection, Span
from gpuseis.archive.record import read_array, time_us
from gpuseis.spectra.hours import STEPS_AN_OCTAVE, octave_means_db
from gpuseis.timebase import STEP_S, WINDOW_S

CODES = [*schema.CHANNEL, "component", "kind"]
PAPER_PERIODS_S = 2 ** (np.arange(10, 31) / STEPS_AN_OCTAVE)  # 2.4 to 13.5 s: what a minute of a stroke can show
LEAST_MINUTES = 20


@dataclass(frozen=True)
class Levels:
    codes: dict[str, str]
    latitude: float
    longitude: float
    time_s: np.ndarray  # of each window's start
    period_s: np.ndarray
    db: np.ndarray  # (time, period), re 1 (m/s²)²/Hz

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
        return bool(self.period_s[0] * 0.999 <= period_s <= self.period_s[-1] * 1.001)

    def at(self, period_s: float) -> pd.Series:
        """By the half hour in which each window starts."""
        return self._by_slot(on_periods(self.period_s, self.db, np.array([period_s]))[:, 0])

    def band(self, shortest_s: float, longest_s: float) -> pd.Series:
        """The mean level over these periods; empty if the channel lacks them."""
        if not (self.covers(shortest_s) and self.covers(longest_s)):
            return pd.Series(dtype=float)
        return self._by_slot(self.db[:, (self.period_s >= shortest_s) & (self.period_s <= longest_s)].mean(axis=1))

    def _by_slot(self, values: np.ndarray) -> pd.Series:
        return pd.Series(values.astype(float)).groupby(self.slots_s).mean()

    @property
    def slots_s(self) -> np.ndarray:
        return np.round(self.time_s / STEP_S) * STEP_S

    def table(self, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({**self.codes, **columns})


def on_periods(period_s: np.ndarray, db: np.ndarray, wanted_s: np.ndarray) -> np.ndarray:
    """Interpolated along the last axis in the logarithm of period; NaN outside."""
    place = np.interp(np.log(wanted_s), np.log(period_s), np.arange(period_s.size))
    below = np.minimum(place.astype(int), period_s.size - 2)
    inside = (wanted_s >= period_s[0] * 0.999) & (wanted_s <= period_s[-1] * 1.001)
    return np.where(inside, db[..., below] + (db[..., below + 1] - db[..., below]) * (place - below), np.nan)


def read_levels(archive: Archive, **select: Unpack[Selection]) -> Iterator[Levels]:
    """One channel at a time, so that a network's decades need not fit in memory together."""
    for _, group in groupby(archive.rows(**select), lambda row: [row[name] for name in CODES]):
        rows = list(group)
        read = _digital if rows[0]["kind"] == "digital" else _paper
        time_s, period_s, db = read(archive, rows, select)
        if time_s.size:
            place = (
                next((row[name] for row in rows if row[name] is not None), np.nan) for name in ("latitude", "longitude")
            )
            latitude, longitude = place
            yield Levels({name: rows[0][name] for name in CODES}, latitude, longitude, time_s, period_s, db)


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
    levels = [db if np.array_equal(own, period_s) else on_periods(own, db, period_s) for _, own, db in days]
    return np.concatenate([day[0] for day in days]), period_s, np.concatenate(levels)


def _paper(archive: Archive, rows: list[Row], select: Selection) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    own: Any = {**select, **{name: rows[0][name] for name in schema.CHANNEL}}
    for hourly in average_channels(archive, "1h", "mean", **own):
        if hourly.codes["kind"] == "paper":
            enough, fine_hz = hourly.statistics["count"] >= LEAST_MINUTES, np.arange(0.05, 0.6, 0.005)
            coarse_db = 10 * np.log10(hourly.psd_m2_hz[enough] + 1e-30)
            between = np.array([np.interp(fine_hz, hourly.frequency_hz, unit) for unit in np.eye(coarse_db.shape[1])])
            acceleration = 10 ** (coarse_db @ between / 10) * (2 * np.pi * fine_hz) ** 4
            return hourly.time_s[enough], PAPER_PERIODS_S, octave_means_db(fine_hz, acceleration, PAPER_PERIODS_S)
    return np.zeros(0), PAPER_PERIODS_S, np.zeros((0, PAPER_PERIODS_S.size))
