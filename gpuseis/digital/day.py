"""One day of one channel as a record: its windows, which of them can be trusted, and their spectra."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from gpuseis.archive import schema
from gpuseis.archive.record import Record
from gpuseis.backend import Backend
from gpuseis.digital.epoch import Epoch
from gpuseis.digital.signal import signal_fault
from gpuseis.digital.units import QUANTITIES, parse_units
from gpuseis.digital.waveforms import Piece, Segment
from gpuseis.errors import SheetError
from gpuseis.findings import Code, Finding, Findings, as_columns
from gpuseis.spectra import hours
from gpuseis.spectra.band import dominant_period_s, drms_um
from gpuseis.spectra.events import flag_hours
from gpuseis.spectra.physical import check_drms
from gpuseis.timebase import DAY_S, STEP_S, WINDOW_S, utc

LENGTH_S = WINDOW_S["digital"]
MAX_SLIP_S = 60  # a day file often starts a record late; its first window then starts with it
REACH_S = DAY_S + MAX_SLIP_S + LENGTH_S  # from a day's start to the end of any window that starts in it
SUSPECTS = "its response, and whether its samples are ground motion already (--ground-units)"
_GAINS: dict[tuple[str, float], np.ndarray] = {}


@dataclass(frozen=True)
class ChannelDay:
    """The job for one day of a channel. It reads the files itself."""

    channel: str
    start_s: float
    pieces: list[Piece]
    known_s: tuple[float, float]  # the channel's first and last time; what lies outside is no gap
    epochs: list[Epoch]
    no_epoch: str  # what to say of a window that has none
    ground_units: str | None = None


class Window(NamedTuple):
    time_s: float
    reason: Finding | None
    rate_hz: float = 0.0
    samples: np.ndarray = np.zeros(0)
    epoch: Epoch | None = None


def grid_s(start_s: float, known_s: tuple[float, float]) -> np.ndarray:
    """The starts of a day's windows that lie within the known span: one each half hour."""
    starts_s = start_s + np.arange(0.0, DAY_S, STEP_S)
    return starts_s[(starts_s >= known_s[0] - MAX_SLIP_S) & (starts_s + LENGTH_S <= known_s[1] + 1)]


def _window(day: ChannelDay, stretches: list[Segment], time_s: float) -> Window:
    for stretch in stretches:
        late = stretch.start_s > time_s + 0.5 / stretch.rate_hz
        start_s = stretch.start_s if late else time_s
        if start_s <= time_s + MAX_SLIP_S and (found := stretch.cut(start_s, LENGTH_S)):
            disputed = stretch.is_disputed(start_s, start_s + LENGTH_S)
            reason = signal_fault(found[1], stretch.rate_hz) or (Code.RECORDS_DISAGREE() if disputed else None)
            epoch, lacking = _epoch_of(day, start_s)
            return Window(
                start_s, reason or _units_fault(day, stretch, epoch) or lacking, stretch.nominal_hz, found[1], epoch
            )
    return Window(time_s, Code.DATA_GAP())


def _off_the_grid_s(day: ChannelDay, stretches: list[Segment]) -> list[float]:
    """The starts of extra windows, for each stretch of an hour or more in which no window of the grid fits."""
    spans_s = [(stretch.start_s, stretch.start_s + stretch.samples.size / stretch.rate_hz) for stretch in stretches]
    return [span_s[0] for span_s in spans_s if day.start_s <= span_s[0] < day.start_s + DAY_S and misses_grid(*span_s)]


def misses_grid(start_s: float, end_s: float) -> bool:
    first_s = np.ceil((start_s - MAX_SLIP_S) / STEP_S) * STEP_S
    return start_s + LENGTH_S <= end_s + 1e-3 and bool(first_s + LENGTH_S > end_s + 1)


def _units_fault(day: ChannelDay, stretch: Segment, epoch: Epoch | None) -> Finding | None:
    """Why a SAC stretch's units are in doubt, if they are: the standard says nanometres, and many files hold metres."""
    if stretch.quantity is None:
        return None
    quantity = QUANTITIES[stretch.quantity]
    if units := parse_units(day.ground_units):
        return None if units.order == stretch.quantity else Code.OTHER_UNITS(quantity=quantity, units=day.ground_units)
    return None if epoch and epoch.is_flat else Code.NO_UNITS(quantity=quantity)


def _epoch_of(day: ChannelDay, start_s: float) -> tuple[Epoch | None, Finding | None]:
    # Epochs often end a second short of the next one's start.
    during = [epoch for epoch in day.epochs if epoch.start_s < start_s + LENGTH_S - 2 and epoch.end_s > start_s + 2]
    if not during:
        return None, Code.NO_RESPONSE(cause=day.no_epoch)
    usable = [epoch for epoch in during if not epoch.fault]
    if not usable:
        return None, Code.NO_RESPONSE(cause=during[0].fault)
    if len({epoch.key for epoch in usable}) > 1:
        return None, Code.TWO_RESPONSES()
    whole = (
        min(epoch.start_s for epoch in usable) <= start_s + 2
        and max(epoch.end_s for epoch in usable) >= start_s + LENGTH_S - 2
    )
    return (usable[0], None) if whole else (None, Code.EPOCH_ENDS())


def _power_gain(epoch: Epoch, rate_hz: float) -> np.ndarray:
    """The response's squared gain to acceleration. It is cached, as long filters cost more than a day's spectra."""
    if (gain := _GAINS.get((epoch.key, rate_hz))) is None:
        if len(_GAINS) > 200:
            _GAINS.clear()
        gain = _GAINS[epoch.key, rate_hz] = np.abs(epoch.gain(hours.fft_frequencies_hz(rate_hz), "ACC")) ** 2
    return gain


def measure_day(backend: Backend, day: ChannelDay, stretches: list[Segment], info: dict[str, Any]) -> Record:
    """The record of a channel's spectra for one day. Raises SheetError, with the commonest reason, if it has none."""
    starts_s = sorted([*grid_s(day.start_s, day.known_s), *_off_the_grid_s(day, stretches)])
    windows = [_window(day, stretches, time_s) for time_s in starts_s]
    rates = Counter(window.rate_hz for window in windows if not window.reason)
    if not rates:
        reasons = Counter(window.reason for window in windows if window.reason != Code.DATA_GAP())
        raise SheetError(reasons.most_common(1)[0][0] if reasons else "it has no whole hour without a gap")
    rate_hz = rates.most_common(1)[0][0]
    windows = [
        window if window.reason or window.rate_hz == rate_hz else window._replace(reason=Code.OTHER_RATE())
        for window in windows
    ]
    accepted, period_s = np.array([not window.reason for window in windows]), hours.centre_periods_s(rate_hz)
    good, frequency_hz = [window for window in windows if not window.reason], hours.fft_frequencies_hz(rate_hz)
    epochs = [window.epoch for window in good if window.epoch]
    acceleration = hours.count_spectra(backend, [window.samples for window in good], rate_hz)
    acceleration /= np.maximum([_power_gain(epoch, rate_hz) for epoch in epochs], 1e-200)
    psd, level = (
        np.full((len(windows), size), np.nan, np.float32) for size in (hours.FREQUENCY_HZ.size, period_s.size)
    )
    psd[accepted] = hours.displacement_psd(frequency_hz, acceleration)
    level[accepted] = hours.octave_means_db(frequency_hz, acceleration, period_s)
    for at, epoch in zip(np.flatnonzero(accepted), epochs, strict=True):
        low_hz, high_hz = epoch.listed_hz
        psd[at, (low_hz > hours.FREQUENCY_HZ) | (high_hz < hours.FREQUENCY_HZ)] = np.nan
        level[at, (low_hz * period_s * 2**0.5 > 1) | (high_hz * period_s < 2**0.5)] = np.nan
    if not np.isfinite(level).any():
        raise SheetError("its samples and its response give no spectrum")
    table = _table(windows, psd, info)
    # The window at midnight also reads the next day's file, whose damage is told with that day.
    today = {piece.path for piece in day.pieces if piece.start_s < day.start_s + DAY_S}
    damage = (finding for stretch in stretches for finding in stretch.damage if finding.get("path") in today)
    findings = _warnings(windows, epochs) + tuple(dict.fromkeys(damage))
    findings += (Code.NOT_COUNTS(),) * any(map(_is_not_counts, good))
    found = {
        "status": "ok",
        "reason": "",
        **as_columns(findings + check_drms(table["drms_um"].to_numpy(), SUSPECTS)),
        "start": utc(windows[0].time_s),
        "end": utc(windows[-1].time_s + LENGTH_S),
        "minutes": len(windows),
        "accepted": len(good),
        "events": int(np.count_nonzero(table["event"].to_numpy() != "")),
        "timing": "digital",
        "instrument": epochs[0].sensor,
        "latitude": epochs[0].latitude,
        "longitude": epochs[0].longitude,
    }
    arrays = {"frequency": hours.FREQUENCY_HZ, "period": period_s, "psd": psd, "level": level}
    return Record({**dict.fromkeys(schema.SHEETS.names), **info, **found}, table, arrays)


def _is_not_counts(window: Window) -> bool:
    assert window.epoch
    return window.samples.dtype.kind == "f" and not window.epoch.is_flat and bool((window.samples[:1000] % 1).any())


def _warnings(windows: list[Window], epochs: list[Epoch]) -> Findings:
    skipped = Counter(window.reason for window in windows if window.reason)
    notes = [
        Code.WINDOWS_SKIPPED(count=count, total=len(windows), reason=str(reason), reason_code=reason.code)
        for reason, count in skipped.items()
    ]
    listed = {(epoch.source, *epoch.listed_hz) for epoch in epochs if np.isfinite(epoch.listed_hz[1])}
    notes += [Code.RESPONSE_LISTED(source=source, low_hz=low, high_hz=high) for source, low, high in sorted(listed)]
    return (*notes, *sorted({epoch.doubt for epoch in epochs if epoch.doubt}, key=str))


def _table(windows: list[Window], psd: np.ndarray, info: dict[str, Any]) -> pa.Table:
    band_um, count = drms_um(hours.FREQUENCY_HZ, psd), len(windows)
    columns = {
        **{name: [info[name]] * count for name in (*schema.CHANNEL, "component")},
        "time": [round(window.time_s * 1e6) for window in windows],
        "duration_s": [LENGTH_S] * count,
        "accepted": [not window.reason for window in windows],
        "reason": [str(window.reason or "") for window in windows],
        "code": [window.reason.code if window.reason else "" for window in windows],
        "event": flag_hours(hours.FREQUENCY_HZ, psd).tolist(),
        "drms_um": band_um.astype(np.float32),
        "period_s": np.where(band_um > 0, dominant_period_s(hours.FREQUENCY_HZ, psd), np.nan).astype(np.float32),
    }
    columns["hinted"] = columns["texture"] = [""] * count
    return pa.table({name: columns.get(name, [None] * count) for name in schema.MINUTES.names}, schema=schema.MINUTES)
