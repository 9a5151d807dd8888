"""Average an archive's spectra in windows of time."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import groupby
from typing import Unpack

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from gpuseis.archive import schema
from gpuseis.archive.batches import TimedValues, medians, whole_windows
from gpuseis.archive.doubts import has_stylus, record_flags, untimed_minutes
from gpuseis.archive.fine import FineSpectra, average_windows
from gpuseis.archive.masks import masked
from gpuseis.archive.reader import Archive, Selection, Span
from gpuseis.archive.record import read_array, time_us
from gpuseis.archive.schema import Row
from gpuseis.errors import InputError
from gpuseis.findings import (
    BY_DESIGN,
    MAX_UNREAD,
    Code,
    Findings,
    from_json,
    raised,
)
from gpuseis.spectra.band import BAND_HZ, band_widths_hz
from gpuseis.spectra.ground import stored_step
from gpuseis.spectra.physical import is_unphysical
from gpuseis.spectra.texture import LEAKAGE_HZ, MEDIAN_OVER_MEAN, is_measured, texture_spectra, waves_of
from gpuseis.timebase import STEP_S, WINDOW_S

AVERAGES = ("median", "mean")
MAX_AT_LIMIT = 0.1  # share of the power that is noise, or too quick for the stroke, at which δrms may be 5% off
NEAR_LIMIT = 1.1  # times the shortest period that is read in full, below which power counts as too quick
UNREADABLE_S = 1e3  # stands for the shortest period where the first reader only warned that some were read low
EARLIER_ERROR = 0.06  # of the amplitudes of readers that did not measure it: lamps and scanners moved them so much
LEAST_RMS_MM = 0.01  # that a scan can show; a stylus that moves less is at rest
MINUTE_SPREAD = 0.3  # of δrms from minute to minute, by chance
UNREAD_BIAS = 0.2  # times the share that is unread; losing 17% of a simulated storm's minutes took 4% from its δrms
RECORD_FLAGS = (*dict.fromkeys(Code(code.flag) for code in Code if code.flag), Code.FRICTION_UNKNOWN)
# The columns of `TimedValues.values`.
DRMS, AMPLITUDE, USABLE, UNREAD, TIME_ERROR_S, ERROR, TEXTURED, UNTIMED, SHORTEST_S, NOISE_UM, FIRST_FLAG = range(11)


@dataclass(frozen=True)
class Averaged:
    """One channel's windows that have data."""

    codes: dict[str, str]  # network, station, location, channel, component and kind
    time_s: np.ndarray  # of the start
    frequency_hz: np.ndarray
    psd_m2_hz: np.ndarray
    statistics: dict[str, np.ndarray]
    band_hz: tuple[float, float]  # of δrms: the microseism band, as far as the instrument shows it
    fine: FineSpectra  # of long windows, whatever the spectra above are of


def window_seconds(window: str) -> float:
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?(min|h|d)", str(window).strip().lower())
    if not found or (seconds := float(found[1]) * {"min": 60, "h": 3600, "d": 86400}[found[2]]) < 60:
        raise InputError(f"window {window!r} should be a minute or more, written like 30min, 3h or 1d")
    return seconds


def average_channels(archive: Archive, window: str, average: str, **select: Unpack[Selection]) -> Iterator[Averaged]:
    """Each channel's averaged spectra, without earthquakes, pulses, and rejected, excluded or doubled minutes."""
    if average not in AVERAGES:
        raise InputError(f"unknown average {average!r}: use median or mean")
    window_s, span = window_seconds(window), Span.of(select)
    for _, group in groupby(archive.rows(**select), lambda row: [row[name] for name in (*schema.CHANNEL, "kind")]):
        rows = list(group)
        key = (window_s, average, span, *(row["record"] for row in rows))
        if key not in archive.averages:
            archive.averages[key] = _average(archive, rows, window_s, average, span)
        if archive.averages[key].time_s.size:
            yield archive.averages[key]


def _average(archive: Archive, rows: list[Row], window_s: float, average: str, span: Span) -> Averaged:
    batches = whole_windows(partial(_load, archive, span, average), rows, window_s)
    parts = [_reduce(batch, window_s, average) for batch in batches]
    time_s, psd, statistics = (np.concatenate(part) for part in zip(*parts, strict=True))
    codes = {name: rows[0][name] for name in (*schema.CHANNEL, "component", "kind")}
    frequency_hz = read_array(archive.store, rows[0]["record"], "frequency", 0)
    band_hz = stored_step(rows[0]["response"]).band_hz if codes["kind"] == "paper" else BAND_HZ
    power = np.nan_to_num(psd) * band_widths_hz(frequency_hz, band_hz) if len(psd) else np.zeros((0, frequency_hz.size))
    named = _named(statistics, frequency_hz, power, window_s if codes["kind"] == "paper" else None)
    if codes["kind"] == "digital":
        fine = FineSpectra(time_s, frequency_hz, psd, np.zeros_like(psd), np.minimum(STEP_S * named["count"], window_s))
    else:
        fine = average_windows(archive, rows, window_s, average, span).at(time_s)
        # Lecocq et al. (2020) publish medians of minutes, and their correction is a minute's own.
        if average == "mean" and all(row["correction"] == "full" for row in rows):
            frequency_hz, psd = fine.frequency_hz, fine.psd_m2_hz
    return Averaged(codes, time_s, frequency_hz, psd, named, band_hz, fine)


def _load(archive: Archive, span: Span, average: str, row: Row) -> TimedValues:
    table, findings = archive.store.read_minutes(row), from_json(row["findings"])
    start_s, accepted = time_us(table) / 1e6, table["accepted"].to_numpy()
    duration_s = WINDOW_S[row["kind"]]
    keep = span.holds(start_s) & (masked(archive.masks(row), start_s, duration_s) < 0)
    values = np.empty((len(table), FIRST_FLAG + len(RECORD_FLAGS)), np.float32)
    values[:, DRMS], values[:, AMPLITUDE] = table["drms_um"].to_numpy(), table["amplitude_um"].to_numpy()
    values[:, USABLE] = accepted & (pc.binary_length(table["event"]).to_numpy() == 0) & np.isfinite(values[:, DRMS])
    values[:, [UNREAD, ERROR, TEXTURED]] = 0
    if row["kind"] == "paper":
        values[~accepted, UNREAD] = [code not in BY_DESIGN for code in table["code"].filter(~accepted).to_pylist()]
        values[:, ERROR] = row["amplitude_error"] or EARLIER_ERROR
    flags = record_flags(row)
    values[:, TIME_ERROR_S] = table["time_uncertainty_s"].to_numpy()
    values[:, UNTIMED] = untimed_minutes(row, table)
    values[:, SHORTEST_S:] = *_limits(row, findings), *(flag in flags for flag in RECORD_FLAGS)
    minutes = TimedValues(start_s + duration_s / 2, values, read_array(archive.store, row["record"], "psd", len(table)))
    if row["kind"] == "paper" and pc.max(pc.binary_length(table["texture"])).as_py():
        minutes = _with_texture(minutes, archive, table, row, average)
    if has_stylus(row):
        minutes.values[:, ERROR] = np.hypot(minutes.values[:, ERROR], _friction_error(row, table))
    return TimedValues(*(part[keep] for part in minutes))


def _friction_error(row: Row, table: pa.Table) -> np.ndarray:
    rms_mm, period_s = (
        np.where(is_measured(table), table[textured].to_numpy(), table[traced].to_numpy())
        for textured, traced in (("texture_rms_mm", "paper_rms_mm"), ("texture_period_s", "period_s"))
    )
    return stored_step(row["response"]).friction_error(np.maximum(rms_mm, LEAST_RMS_MM), period_s)


def _with_texture(minutes: TimedValues, archive: Archive, table: pa.Table, row: Row, average: str) -> TimedValues:
    """Merge a storm's texture into a record's minutes.

    In a storm the texture stands for every minute, and one that it did not measure is unread even if traced.
    """
    values, psd, chosen = minutes.values.copy(), minutes.psd.copy(), is_measured(table)
    tangled, step = table["texture"].to_numpy() != "", stored_step(row["response"], row["correction"])
    values[tangled, USABLE], values[tangled, UNREAD] = chosen[tangled], ~chosen[tangled]
    for column, name in ((DRMS, "texture_drms_um"), (ERROR, "texture_error")):
        values[chosen, column] = table[name].to_numpy()[chosen]
    values[chosen, AMPLITUDE], values[chosen, TEXTURED], values[chosen, SHORTEST_S : NOISE_UM + 1] = np.nan, 1, 0
    frequency_hz = read_array(archive.store, row["record"], "frequency", 0)
    psd[chosen] = texture_spectra(waves_of(table, chosen), frequency_hz, step, LEAKAGE_HZ)
    psd[chosen] *= MEDIAN_OVER_MEAN if average == "median" else 1
    return TimedValues(minutes.time_s, values, psd)


def _limits(row: Row, findings: Findings) -> tuple[float, float]:
    """The shortest period that a record shows in full, and its noise of digitizing as a δrms in µm."""
    if row["noise_mm"] is None:
        return UNREADABLE_S * any(finding.code is Code.READ_LOW for finding in findings), 0.0
    return row["shortest_period_s"], 1e3 * row["noise_mm"] * _ground_a_paper(row["response"])


@lru_cache(maxsize=256)
def _ground_a_paper(response: str) -> float:
    """The ratio of ground to paper amplitude, for noise that is even across the band."""
    step = stored_step(response)
    return float(np.sqrt(step.density(np.ones(1), np.linspace(*step.band_hz)).mean()))


def _reduce(minutes: TimedValues, window_s: float, average: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each window's start, its spectrum, and its statistics in the order of `_named`."""
    window, usable = minutes.time_s // window_s, minutes.values[:, USABLE] > 0
    starts, first, count = np.unique(window[usable], return_index=True, return_counts=True)
    if not starts.size:
        return starts, minutes.psd[:0], np.zeros((0, 12 + len(RECORD_FLAGS)))
    values, psd = minutes.values[usable].astype(float), minutes.psd[usable]
    mean = np.add.reduceat(values, first) / count[:, None]
    spread = np.sqrt(np.maximum(np.add.reduceat(values[:, :2] ** 2, first) / count[:, None] - mean[:, :2] ** 2, 0))
    lost = window[minutes.values[:, UNREAD] > 0]
    unread = np.searchsorted(lost, starts, "right") - np.searchsorted(lost, starts)
    if average == "mean":
        spectra = np.add.reduceat(psd, first, dtype=float) / count[:, None]
    else:
        spectra = medians(psd, first, count)
    middle = medians(values[:, AMPLITUDE, None], first, count)[:, 0]
    power, traced = values[:, DRMS] ** 2, np.where(mean[:, TEXTURED] > 0, np.nan, 1)  # a texture has no single minutes
    statistics = [
        spread[:, DRMS] * traced,
        mean[:, AMPLITUDE],
        middle * traced,
        spread[:, AMPLITUDE],
        count,
        unread,
        np.fmax.reduceat(values[:, TIME_ERROR_S], first),
        np.add.reduceat(values[:, ERROR] * power, first) / (np.add.reduceat(power, first) + 1e-30),
        *mean[:, TEXTURED:].T,
    ]
    return starts * window_s, spectra, np.column_stack(statistics)


def _named(
    statistics: np.ndarray, frequency_hz: np.ndarray, power: np.ndarray, paper_window_s: float | None
) -> dict[str, np.ndarray]:
    """The columns of a window's row in the summary, from its `power` in each bin of the band.

    `error` is a share of δrms. A digital record is not read, so it has no error of reading.
    """
    drms_std, mean, median, std, count, unread, error_s, bias, textured, untimed, shortest_s, noise_um, *warned = (
        statistics.T
    )
    at_limit = (power * (NEAR_LIMIT * shortest_s[:, None] * frequency_hz > 1)).sum(axis=1)
    doubts = {
        Code.MANY_UNREAD: unread > MAX_UNREAD * (count + unread),
        Code.TIME_UNCONFIRMED: untimed > 0,
        **{name: share > 0 for name, share in zip(RECORD_FLAGS, warned, strict=True)},
        Code.STROKE_TOO_WIDE: (shortest_s > 1 / BAND_HZ[1]) & (at_limit > MAX_AT_LIMIT * power.sum(axis=1)),
        Code.NEAR_NOISE: (1e-6 * noise_um) ** 2 > MAX_AT_LIMIT * power.sum(axis=1),
    }
    doubts[Code.NOT_PHYSICAL] |= is_unphysical(1e6 * np.sqrt(power.sum(axis=1)))
    flags = [raised(dict(zip(doubts, row, strict=True))) for row in zip(*doubts.values(), strict=True)]
    total = power.sum(axis=1) + 1e-30
    unseen = np.maximum(1 - count * (1 - textured) * 60 / (paper_window_s or 60), 0)  # the share of the window
    errors = [
        bias,
        MINUTE_SPREAD * np.sqrt(unseen / count),
        UNREAD_BIAS * unread / (count + unread),
        np.minimum((1e-6 * noise_um) ** 2 / total, 1) / 2,
        doubts[Code.STROKE_TOO_WIDE] * at_limit / total / 4,
    ]
    return {
        "error": np.linalg.norm(errors, axis=0) if paper_window_s else np.full(count.size, np.nan),
        "textured": textured,
        "drms_std_um": drms_std,
        "amplitude_mean_um": mean,
        "amplitude_median_um": median,
        "amplitude_std_um": std,
        "count": count.astype(int),
        "unread": unread.astype(int),
        "time_uncertainty_s": error_s,
        "flag": np.array(flags, object),  # sets of codes
    }


def as_times(time_s: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(np.round(np.asarray(time_s) * 1e6).astype("datetime64[us]")).tz_localize("UTC")
