"""Find spectral lines, take bearings on them, and locate their source."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpuseis.archive.average import window_seconds
from gpuseis.archive.reader import Span
from gpuseis.digital.sensors import find_sensors
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.noise import spectrograms
from gpuseis.noise.bearings import overall, window_bearings
from gpuseis.noise.lines import REACH, Spectrogram, find_lines, follow_line, keeps_time
from gpuseis.noise.locate import SAME_SITE_DEG, locate
from gpuseis.noise.motion import Inputs, MotionSource, archives_among
from gpuseis.noise.paper import paper_sensors


@dataclass(frozen=True)
class Direction:
    """The tables that `direction` returns. Those that the inputs cannot give are empty."""

    lines: pd.DataFrame  # a row for each channel and line
    tracks: pd.DataFrame  # and for each of its windows
    bearings: pd.DataFrame  # a row for each sensor and period
    windows: pd.DataFrame  # and for each of its windows
    sources: pd.DataFrame  # a row for each period that has sound bearings from several places
    failures: list[str]
    notes: list[str]


def direction(
    inputs: Inputs,
    inventory: Location | Iterable[Location] = (),
    *,
    periods_s: float | Iterable[float] = (),
    window: str = "1h",
    start: Any = None,
    end: Any = None,
    azimuth_deg: float | None = None,
) -> Direction:
    """Find narrow spectral lines, the direction from which they come, and their source.

    Parameters
    ----------
    inputs : path or list of paths
        Waveforms, archives, or .npz files of spectra.
    inventory : path or list of paths
        StationXML, RESP, dataless SEED or SACPZ files, or folders of them.
    periods_s : float or list of float, optional
        Periods to follow, in seconds, in place of the lines that are found.
    window : str
        The length of each window, such as "30min", "3h" or "1d".
    start : time, optional
        The start of the span to use, in UTC.
    end : time, optional
        The end of that span.
    azimuth_deg : float, optional
        The azimuth of the first horizontal, for one sensor whose metadata are wrong or missing.

    Returns
    -------
    Direction
        `lines` has a row for each channel and line, and `tracks` one for each of its windows. From three components,
        `bearings` and `windows` give back-azimuths in degrees clockwise from north. `sources` has the places where the
        bearings of several stations meet. `failures` and `notes` are messages.

    References
    ----------
    Holcomb (1980), Bulletin of the Seismological Society of America 70, 1055–1070.

    Examples
    --------
    >>> found = gpuseis.direction("records", "stations.xml", periods_s=26)
    >>> found.bearings.back_azimuth_deg.round(-1).tolist()
    [120.0, 120.0]
    """
    (archives, paths), span = archives_among(inputs), Span.of({"start": start, "end": end})
    periods = [float(periods_s)] if isinstance(periods_s, int | float) else [*map(float, periods_s)]
    if not all(0.1 <= period <= 1000 for period in periods):
        raise InputError("periods should lie between 0.1 and 1000 s")
    arrays = [path for path in paths if path.lower().endswith(".npz")]
    waveforms = [path for path in paths if path not in arrays]
    digital, failures, notes = find_sensors(waveforms, inventory, None, None) if waveforms else ([], [], [])
    sensors: list[MotionSource] = [*digital]
    for archive in archives:  # earthquakes are left out, unless the span was chosen and may be about one
        on_paper, lacking = paper_sensors(archive, None, start is not None and end is not None)
        sensors, notes = [*sensors, *on_paper], notes + lacking
    if azimuth_deg is not None and len(sensors) != 1:
        raise InputError(f"an azimuth is for one sensor, and these inputs have {len(sensors)}")
    cuts = {sensor.name: _windows(sensor, span, window_seconds(window)) for sensor in sensors}
    spectra = [
        *(found for archive in archives for found in spectrograms.of_archive(archive, start, end)),
        *(found for path in arrays for found in spectrograms.of_npz(path, span)),
        *(
            found
            for sensor in digital
            for found in spectrograms.of_sensor(sensor, cuts[sensor.name], min(periods, default=np.inf))
        ),
    ]
    lines, tracks = _lines(spectra, periods, notes)
    bearings, windows = _bearings(sensors, cuts, periods or _shared_periods(lines), azimuth_deg, failures, notes)
    if not spectra and bearings.empty:
        named = ", ".join([*(archive.store.url for archive in archives), *paths])
        raise InputError("; ".join(failures) or f"{named}: no usable data in this span")
    return Direction(lines, tracks, bearings, windows, sources=_sources(bearings), failures=failures, notes=notes)


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _windows(sensor: MotionSource, span: Span, window_s: float) -> list[tuple[float, int]]:
    """The start and length of equal windows of about `window_s`, which fill the span."""
    start_s, end_s = max(span.start_s, sensor.span_s[0]), min(span.end_s, sensor.span_s[1])
    count = max(round((end_s - start_s) / window_s), 1)
    length_s = int((end_s - start_s + 1e-3) / count)
    starts_s = start_s + length_s * np.arange(count if length_s > 0 else 0)
    return [(time_s, length_s) for time_s in starts_s if sensor.holds(time_s, time_s + length_s)]


def _lines(spectra: list[Spectrogram], periods_s: list[float], notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    followed = []
    for spectrogram in spectra:
        wanted = {1 / period: "asked for" for period in periods_s} or find_lines(spectrogram)
        if marks_hz := [hz for hz in wanted if keeps_time(spectrogram, hz)]:
            periods = ", ".join(f"{60 / round(60 * hz):.3g}" for hz in sorted(marks_hz))
            notes.append(f"{spectrogram.name}: what stands out at {periods} s may be the minute marks' own")
            wanted = {hz: seen for hz, seen in wanted.items() if periods_s or hz not in marks_hz}
        tracks = [found for hz, seen in wanted.items() if (found := follow_line(spectrogram, hz, seen))]
        if len(tracks) < max(len(periods_s), 1):
            reach = f"from {1 / spectrogram.frequency_hz[-1]:.3g} to {1 / spectrogram.frequency_hz[0]:.3g} s"
            lack = f"its spectra, {reach}, do not hold every period" if periods_s else f"no narrow line {reach}"
            notes.append(f"{spectrogram.name}: {lack}" + ("" if periods_s else "; --period follows any period"))
        followed += tracks
    return pd.DataFrame([row for row, _ in followed]), _joined([track for _, track in followed])


def _shared_periods(lines: pd.DataFrame) -> list[float]:
    """One period for each line, at whichever stations it was found."""
    if lines.empty:
        return []
    periods_s = np.sort(lines.period_s)
    groups = np.split(periods_s, np.flatnonzero(np.diff(np.log(periods_s)) > REACH / 2) + 1)
    return [round(float(np.median(group)), 2) for group in groups]


def _bearings(
    sensors: list[MotionSource],
    cuts: dict[str, list[tuple[float, int]]],
    periods_s: list[float],
    azimuth_deg: float | None,
    failures: list[str],
    notes: list[str],
) -> tuple[pd.DataFrame, pd.DataFrame]:
    rows, tables = [], []
    for sensor in sensors if periods_s else ():
        if len(sensor.components) < 3:
            notes.append(f"{sensor.name}: has no pair of horizontals, and so no bearing")
            continue
        for period_s in periods_s:
            table, reason = window_bearings(sensor, cuts[sensor.name], period_s, azimuth_deg)
            if table.empty:
                failures.append(f"{sensor.name}: no bearing at {period_s:g} s: {reason}")
            else:
                rows.append(overall(table, sensor.place(table.time.iloc[-1].timestamp())))
                tables.append(table)
    return pd.DataFrame(rows), _joined(tables)


def _sources(bearings: pd.DataFrame) -> pd.DataFrame:
    tables = []
    for period_s, group in bearings[bearings.flag == ""].groupby("period_s") if len(bearings) else ():
        if max(group[name].max() - group[name].min() for name in ("latitude", "longitude")) > 2 * SAME_SITE_DEG:
            tables.append(locate(group).assign(period_s=period_s).set_index("period_s").reset_index())
    return _joined(tables)
