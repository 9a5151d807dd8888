"""Microseism amplitude and period in windows of time."""

from itertools import groupby, pairwise
from typing import Unpack

import numpy as np
import pandas as pd

from gpuseis.archive.average import Averaged, as_times, average_channels
from gpuseis.archive.fine import FineSpectra
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.files import Location
from gpuseis.findings import Code, flag_text
from gpuseis.spectra.band import (
    ABOVE_NOISE,
    FINE_HZ,
    PRIMARY_HZ,
    band_widths_hz,
    bin_edges_hz,
    dominant_period_s,
    drms_um,
    steadied,
)

COMBINED = "all"
PEAK_INSET = 0.015  # of the period: a highest point this near to the band's end is no peak
PRIMARY_FLAGS = Code.BEYOND_RECORD, Code.UNDER_NOISE, Code.NO_PEAK
COLUMNS = [
    "network",
    "station",
    "component",
    "time",
    "drms_um",
    "period_s",
    "drms_std_um",
    "amplitude_mean_um",
    "amplitude_median_um",
    "amplitude_std_um",
    "count",
    "unread",
    "flag",
    "location",
    "channel",
    "kind",
    "primary_drms_um",
    "primary_period_s",
    "primary_flag",
    "time_uncertainty_s",
    "drms_error_um",
    "method",
]


def summary(
    archive: Archive | Location, window: str = "3h", average: str = "mean", **select: Unpack[Selection]
) -> pd.DataFrame:
    """Tabulate the size and the period of the microseisms against time.

    Earthquakes, calibration pulses and rejected minutes are left out. The mean gives the same δrms from paper as from
    a digital record of the same ground. The median is that of Lecocq et al. (2020): on paper it is of the minutes'
    spectra, and lies about 8% lower.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    window : str
        The length of each window, such as "30min", "3h" or "1d".
    average : {"mean", "median"}
        How the spectra within a window are averaged. Wave models give means.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    pandas.DataFrame
        A row for each window and component; component "all" is the mean of a sensor's spectra. `time` is the window's
        start in UTC. `drms_um` is the rms displacement from 0.08 to 0.32 Hz in µm, and `period_s` the dominant period.
        `drms_error_um` is one standard error of the reading, without that of the instrument's constants. `method` is
        "traced", "texture" or "both", and `flag` says why a row deserves doubt.

    References
    ----------
    Lecocq, Ardhuin, Collin and Camelbeeck (2020), Seismological Research Letters 91, 1518–1530.

    Examples
    --------
    >>> table = gpuseis.summary("demo/archive", "3h", "mean", component="Z")
    >>> str(table.time[table.drms_um.idxmax()])
    '1953-01-31 18:00:00+00:00'
    """
    return with_flag_text(coded_summary(archive, window, average, **select))


def with_flag_text(table: pd.DataFrame) -> pd.DataFrame:
    """A table whose `flag` holds sets of codes, as users see it."""
    return table.assign(flag=[*map(flag_text, table.flag)]) if len(table) else table


def coded_summary(archive: Archive | Location, window: str, average: str, **select: Unpack[Selection]) -> pd.DataFrame:
    """The table of `summary`, but with sets of codes in its `flag`."""
    return summary_table(with_combined(list(average_channels(opened(archive), window, average, **select))))


def is_accelerometer(channel: str) -> bool:
    """Whether a channel is an accelerometer's, whose noise usually drowns the microseisms."""
    return channel[1:2] in ("N", "G") and len(channel) == 3


def summary_table(channels: list[Averaged]) -> pd.DataFrame:
    tables = [
        pd.DataFrame(
            {
                **channel.codes,
                "time": as_times(channel.time_s),
                "drms_um": drms_um(channel.frequency_hz, channel.psd_m2_hz, channel.band_hz),
                "drms_error_um": drms_um(channel.frequency_hz, channel.psd_m2_hz, channel.band_hz)
                * channel.statistics["error"],
                "method": _method(channel),
                "period_s": _period_s(channel.frequency_hz, channel.psd_m2_hz, channel.band_hz),
                **channel.statistics,
                **_primary(channel.fine),
            }
        )[COLUMNS]
        for channel in channels
    ]
    if not tables:
        return pd.DataFrame(columns=COLUMNS)
    return pd.concat(tables).sort_values(["station", "component", "time"], kind="stable", ignore_index=True)


def _method(channel: Averaged) -> np.ndarray:
    textured = channel.statistics["textured"]
    plain_method = "traced" if channel.codes["kind"] == "paper" else "digital"
    return np.select([textured == 0, textured == 1], [plain_method, "texture"], "both").astype(object)


def _period_s(frequency_hz: np.ndarray, psd: np.ndarray, band_hz: tuple[float, float]) -> np.ndarray:
    """The period of each spectrum's peak.

    NaN where its highest point is only the flank of something beyond the band.
    """
    period_s = dominant_period_s(frequency_hz, steadied(psd) if np.array_equal(frequency_hz, FINE_HZ) else psd, band_hz)
    is_inside = (period_s > (1 + PEAK_INSET) / band_hz[1]) & (period_s < (1 - PEAK_INSET) / band_hz[0])
    return np.where(is_inside, period_s, np.nan)


def _primary(fine: FineSpectra) -> dict[str, np.ndarray]:
    """The primary microseism's δrms, period and flag. It has no number where digitizing noise would be measured."""
    size_um, noise_um = (drms_um(fine.frequency_hz, psd, PRIMARY_HZ) for psd in (fine.psd_m2_hz, fine.noise_m2_hz))
    unknown, noisy = ~np.isfinite(size_um + noise_um), size_um**2 < ABOVE_NOISE * noise_um**2
    period_s = _period_s(fine.frequency_hz, fine.psd_m2_hz, PRIMARY_HZ)
    peaked = np.isfinite(period_s)
    return {
        "primary_drms_um": np.where(unknown | noisy, np.nan, size_um),
        "primary_period_s": np.where(unknown | noisy | ~peaked, np.nan, period_s),
        "primary_flag": np.select([unknown, noisy, ~peaked], [flag.message for flag in PRIMARY_FLAGS], "").astype(
            object
        ),
    }


def with_combined(channels: list[Averaged]) -> list[Averaged]:
    def sensor(channel: Averaged) -> tuple[str, ...]:
        return (
            *(channel.codes[name] for name in ("network", "station", "location", "kind")),
            channel.codes["channel"][:-1],
        )

    groups = [list(group) for _, group in groupby(sorted(channels, key=sensor), sensor)]
    return channels + [_combine(group) for group in groups if len(group) > 1]


def _combine(components: list[Averaged]) -> Averaged:
    time_s, at = np.unique(np.concatenate([component.time_s for component in components]), return_inverse=True)
    stacked = {
        name: np.concatenate([component.statistics[name] for component in components])
        for name in components[0].statistics
    }
    present = np.bincount(at)

    def mean(spectra: list[np.ndarray]) -> np.ndarray:
        total = np.zeros((time_s.size, spectra[0].shape[1]))
        np.add.at(total, at, np.concatenate(spectra))
        return total / present[:, None]

    flags: list[set[Code]] = [set() for _ in time_s]
    for index, flag in zip(at, stacked.pop("flag"), strict=True):
        flags[index].update(flag)
    totals = {name: np.bincount(at, values) for name, values in stacked.items()}
    statistics = {
        name: total.astype(int) if name in ("count", "unread") else total / present for name, total in totals.items()
    }
    statistics["time_uncertainty_s"] = pd.Series(stacked["time_uncertainty_s"]).groupby(at).max().to_numpy()
    statistics["flag"] = np.array([*map(frozenset, flags)], object)
    codes = {**components[0].codes, "component": COMBINED, "channel": components[0].codes["channel"][:-1] + "?"}
    fines = [component.fine for component in components]
    psd, noise = mean([fine.psd_m2_hz for fine in fines]), mean([fine.noise_m2_hz for fine in fines])
    fine = FineSpectra(
        time_s, fines[0].frequency_hz, psd, noise, np.bincount(at, np.hstack([fine.seconds for fine in fines]))
    )
    # They differ if their corrections do.
    frequency_hz = min((component.frequency_hz for component in components), key=len)
    spectra = [_on(frequency_hz, component) for component in components]
    return Averaged(codes, time_s, frequency_hz, mean(spectra), statistics, components[0].band_hz, fine)


def _on(frequency_hz: np.ndarray, channel: Averaged) -> np.ndarray:
    """A channel's spectra, averaged into the coarser bins at these frequencies."""
    if frequency_hz.size == channel.frequency_hz.size:
        return channel.psd_m2_hz
    widths_hz = np.array(
        [band_widths_hz(channel.frequency_hz, edges_hz) for edges_hz in pairwise(bin_edges_hz(frequency_hz))]
    )
    return np.nan_to_num(channel.psd_m2_hz) @ (widths_hz.T / widths_hz.sum(axis=1))
