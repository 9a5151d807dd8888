"""The figures of Lecocq et al. (2020), and a coverage calendar. Each draws on the axes given, or on new ones."""

from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter, ScalarFormatter

from gpuseis.archive.average import as_times, average_channels, window_seconds
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.archive.summary import is_accelerometer, summary
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.instruments import Response
from gpuseis.ocean.compare import Comparison, leading_component, one_series
from gpuseis.ocean.edzf import Modelled, read_edzf
from gpuseis.ocean.netcdf import read_time_s, reading, variable
from gpuseis.report.overlay import TEXTURE, new_axes
from gpuseis.spectra.band import BAND_HZ, bin_edges_hz

MAX_COLUMNS = 1500  # of a spectrogram; longer records are averaged in wider windows
LEVELS_DB = (-140.0, -100.0)  # the colour scale, from a calm day to a great storm, in dB re 1 m²/Hz
PERIODS_S = (2.5, 12.5)  # that a spectrogram shows
LABELS = {"drms_um": "δrms (µm)", "period_s": "dominant period (s)", "primary_drms_um": "primary δrms (µm)"}
MODEL_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#7b3294", "#e0a800")


def plain(text: object) -> str:
    """Text that Matplotlib shows as it is: it reads $…$ as mathematics, and hides labels that start with _."""
    return str(text).replace("$", r"\$").lstrip("_")


def date_axis(ax: Axes) -> None:
    locator = dates.AutoDateLocator()
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def with_breaks(series: pd.Series, step: pd.Timedelta) -> pd.Series:
    """The series with NaN in each gap, so that no line is drawn where there are no data."""
    gaps = series.index[:-1][np.diff(series.index) > 1.5 * step] + step
    return series.reindex(series.index.union(gaps))


def plot_spectrogram(
    archive: Archive | Location, ax: Axes | None = None, window: str = "3h", **select: Unpack[Selection]
) -> Axes:
    """Draw one component's mean displacement spectra against time, from paper and digital records alike.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    window : str
        The length of each window, such as "30min", "3h" or "1d".
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Lecocq, Ardhuin, Collin and Camelbeeck (2020), Seismological Research Letters 91, 1518–1530.

    Examples
    --------
    >>> gpuseis.plot_spectrogram("demo/archive", component="Z").figure.savefig("z.png")
    """
    channels = list(average_channels(opened(archive), window, "mean", **select))
    names = sorted({f"{channel.codes['station']} {channel.codes['component']}" for channel in channels})
    if len(names) != 1:
        raise InputError(f"select one station and component; this selection has {', '.join(names) or 'no usable data'}")
    channels = [channel for channel in channels if not is_accelerometer(channel.codes["channel"])] or channels
    parts = [(channel.time_s, channel.frequency_hz, channel.psd_m2_hz) for channel in channels[::-1]]
    return _spectrogram(parts, window_seconds(window), names[0], ax)


def plot_model_spectrogram(model: Location, ax: Axes | None = None) -> Axes:
    """Draw modelled spectra against time, on the scales of `plot_spectrogram`.

    Parameters
    ----------
    model : path
        An edzf file, whose first station is drawn.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> gpuseis.plot_model_spectrogram("demo/simulated_truth.nc").figure.savefig("model.png")
    """
    return draw_model(read_edzf(model)[0], ax, (-np.inf, np.inf))


def draw_model(model: Modelled, ax: Axes | None, span_s: tuple[float, float]) -> Axes:
    step_s = float(np.median(np.diff(model.time_s))) if model.time_s.size > 1 else 10_800.0
    keep = (model.time_s > span_s[0] - step_s) & (model.time_s < span_s[1] + step_s)
    return _spectrogram(
        [(model.time_s[keep] - step_s / 2, model.frequency_hz, model.psd_m2_hz[keep])],
        step_s,
        f"model: {model.name}",
        ax,
    )


def _spectrogram(
    parts: list[tuple[np.ndarray, np.ndarray, np.ndarray]], step_s: float, title: str, ax: Axes | None
) -> Axes:
    ax = ax or new_axes(11, 2.6)
    first_s, last_s = min(part[0][0] for part in parts), max(part[0][-1] for part in parts)
    step_s *= np.ceil((last_s - first_s + step_s) / step_s / MAX_COLUMNS)
    for time_s, frequency_hz, psd in parts:
        shown = (frequency_hz > 0.8 / PERIODS_S[1]) & (frequency_hz < 1.2 / PERIODS_S[0])
        columns = pd.DataFrame(psd[:, shown]).groupby(((time_s - first_s + 1) // step_s).astype(int)).mean()
        columns = columns.reindex(range(columns.index[0], columns.index[-1] + 1))
        edges = as_times(first_s + step_s * np.append(columns.index, columns.index[-1] + 1))
        mesh = ax.pcolormesh(
            edges,
            1 / bin_edges_hz(frequency_hz[shown]),
            10 * np.log10(columns.to_numpy().T + 1e-30),
            cmap="inferno",
            vmin=LEVELS_DB[0],
            vmax=LEVELS_DB[1],
            rasterized=True,
        )
    ax.set(ylim=PERIODS_S, ylabel="period (s)", facecolor="#dddddd")
    ax.set_title(plain(title), loc="left", fontsize=10)
    ax.figure.colorbar(mesh, ax=ax, label="dB re 1 m²/Hz", pad=0.01)
    date_axis(ax)
    return ax


def plot_summary(
    archive: Archive | Location, ax: Axes | None = None, quantity: str = "drms_um", **select: Unpack[Selection]
) -> Axes:
    """Draw a measure of the 3 h mean spectra against time, with a line for each component.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    quantity : {"drms_um", "period_s", "primary_drms_um"}
        The column of `summary` to draw.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> gpuseis.plot_summary("demo/archive").figure.savefig("summary.png")
    """
    ax, series = ax or new_axes(11, 3), one_series(summary(archive, "3h", "mean", **select), 0)
    for (station, component), windows in series[series.component != "all"].groupby(["station", "component"]):
        windows = windows.set_index("time")
        values = with_breaks(windows[quantity], pd.Timedelta(hours=3))
        (line,) = ax.plot(values, ".-", markersize=2, linewidth=1, label=f"{station} {component}")
        _show_errors(ax, windows, quantity, line.get_color())
    _show_texture(ax, series[series.component != "all"].set_index("time"), quantity)
    return _finish_series(ax, quantity)


def _show_errors(ax: Axes, windows: pd.DataFrame, quantity: str, colour: Any) -> None:
    if quantity == "drms_um" and len(known := windows.dropna(subset="drms_error_um")):
        size_um, error_um = known.drms_um, known.drms_error_um
        ax.vlines(known.index, size_um - error_um, size_um + error_um, colour, linewidth=0.8)


def _show_texture(ax: Axes, windows: pd.DataFrame, quantity: str) -> None:
    if len(textured := windows[quantity][windows.method.isin(["texture", "both"])].dropna()):
        ax.plot(textured, "D", markerfacecolor="none", color=TEXTURE, markersize=6, label="by texture")


def plot_comparison(
    comparison: Comparison, ax: Axes | None = None, quantity: str = "drms_um", station: str | None = None
) -> Axes:
    """Draw the observed and the modelled series, with storms shaded and flagged windows ringed.

    Parameters
    ----------
    comparison : Comparison
        The result of `compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    quantity : {"drms_um", "period_s"}
        What to draw.
    station : str, optional
        Which station to draw, if there are several.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Lecocq, Ardhuin, Collin and Camelbeeck (2020), Seismological Research Letters 91, 1518–1530.

    Examples
    --------
    >>> found = gpuseis.compare("demo/archive", "demo/simulated_truth.nc")
    >>> gpuseis.plot_comparison(found).figure.savefig("comparison.png")
    """
    ax, station = ax or new_axes(11, 3), station or comparison.series.station.iloc[0]
    series = comparison.series[comparison.series.station == station]
    series = series[series.component == leading_component(series.component)].set_index("time").sort_index(kind="stable")
    observed = series[~series.index.duplicated()]
    step = pd.Timedelta(np.diff(observed.index).min()) if len(observed) > 1 else pd.Timedelta(hours=3)
    for index, (name, windows) in enumerate(series.groupby("model")):
        ax.plot(
            with_breaks(windows[f"model_{quantity}"], step),
            color=MODEL_COLOURS[index % len(MODEL_COLOURS)],
            linewidth=1.3,
            label=plain(name),
        )
    ax.plot(
        observed[quantity], ".", color="black", markersize=4, label=f"observed: {station} {observed.component.iloc[0]}"
    )
    _show_errors(ax, observed, quantity, "black")
    _show_texture(ax, observed, quantity)
    if (flagged := observed.flag != "").any():
        ax.plot(
            observed[quantity][flagged],
            "o",
            markerfacecolor="none",
            color="grey",
            markersize=6,
            markeredgewidth=0.6,
            label="flagged",
        )
    episodes = comparison.episodes[comparison.episodes.station == station]
    for episode in episodes[episodes.model == series.model.iloc[0]].itertuples():
        ax.axvspan(episode.start, episode.end, color="#000000", alpha=0.06, linewidth=0)
    return _finish_series(ax, quantity)


def _finish_series(ax: Axes, quantity: str) -> Axes:
    ax.set(ylabel=LABELS[quantity], ylim=(0, None) if quantity != "period_s" else (3, 12.5))
    ax.grid(alpha=0.25)
    if ax.lines:
        ax.legend(fontsize=8, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    date_axis(ax)
    return ax


def plot_response(archive: Archive | Location, ax: Axes | None = None, **select: Unpack[Selection]) -> Axes:
    """Draw the magnification of each paper instrument against period, with the microseism band shaded.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> gpuseis.plot_response("demo/archive").figure.savefig("response.png")
    """
    ax, sheets = ax or new_axes(7, 4), opened(archive).sheets(**select).query("kind == 'paper' and status == 'ok'")
    period_s = np.geomspace(1, 100, 200)
    for (station, component, response), rows in sheets.groupby(["station", "component", "response"]):
        label = f"{station} {component}, {rows.instrument.iloc[0]}, from {rows.start.min():%Y-%m-%d}"
        ax.plot(period_s, np.abs(Response.model_validate_json(response).at(1 / period_s)), label=plain(label))
    ax.axvspan(1 / BAND_HZ[1], 1 / BAND_HZ[0], color="#000000", alpha=0.06, linewidth=0)
    ax.set(xscale="log", xlabel="period (s)", ylabel="magnification", xlim=(1, 100), ylim=(0, None))
    ax.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    if 0 < len(ax.lines) <= 12:
        ax.legend(loc="best", fontsize=7)
    return ax


def plot_coverage(archive: Archive | Location, ax: Axes | None = None, **select: Unpack[Selection]) -> Axes:
    """Draw a calendar of the share of each day that was measured, averaged over the channels.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> gpuseis.plot_coverage("demo/archive").figure.savefig("coverage.png")
    """
    sheets = opened(archive).sheets(**select).query("status == 'ok'")
    if sheets.empty:
        raise InputError("this selection has no data")
    daily = _daily_share(sheets)
    by_month = len(daily) <= 740
    rows, columns = (
        (daily.index.strftime("%Y-%m"), daily.index.day) if by_month else (daily.index.year, daily.index.dayofyear)
    )
    table = daily.groupby([rows, columns]).first().unstack().reindex(columns=range(1, 32 if by_month else 367))
    ax = ax or new_axes(11, min(1.1 + 0.22 * len(table), 12))
    image = ax.imshow(
        100 * table.to_numpy(),
        cmap="YlGnBu",
        vmin=0,
        vmax=100,
        aspect="auto",
        interpolation="nearest",
        extent=(0.5, table.shape[1] + 0.5, len(table) - 0.5, -0.5),
    )
    every = len(table) // 40 + 1
    ax.set_yticks(range(0, len(table), every), map(str, table.index[::every]))
    ax.set(xlabel="day of the month" if by_month else "day of the year", facecolor="#eeeeee")
    ax.figure.colorbar(image, ax=ax, label="% read", pad=0.01, aspect=max(len(table), 5))
    return ax


def _daily_share(sheets: pd.DataFrame) -> pd.Series:
    """The share of each day that was read, from the sheet table alone: a sheet's minutes are spread over its span."""
    days = pd.date_range(sheets.start.min().floor("D"), (sheets.end.max() - pd.Timedelta(seconds=1)).floor("D"))
    shares: dict[Any, np.ndarray] = {}
    for row in sheets.itertuples():
        begin, end = ((time - days[0]) / pd.Timedelta(days=1) for time in (row.start, row.end))
        touched = np.arange(int(begin), min(int(np.ceil(end)), len(days)))
        read_days = (row.accepted + np.nan_to_num(row.textured)) / (1440 if row.kind == "paper" else 48)
        share = shares.setdefault((row.station, row.component), np.zeros(len(days)))
        share[touched] += read_days * (np.minimum(touched + 1, end) - np.maximum(touched, begin)) / (end - begin)
    return pd.Series(np.mean([np.minimum(share, 1) for share in shares.values()], axis=0), days)


def source_days(maps: Location) -> pd.DatetimeIndex:
    with reading(maps) as data:
        variable(data, "source")
        return as_times(read_time_s(data))


def plot_sources(
    maps: Location, day: Any, ax: Axes | None = None, extent: tuple[float, float, float, float] | None = None
) -> Axes:
    """Map one day's sources of microseisms. Land is grey.

    Parameters
    ----------
    maps : path
        The maps that `model` wrote.
    day : date or str
        The UTC day.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    extent : tuple of float, optional
        The west, east, south and north edges, in degrees.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Ardhuin, Stutzmann, Schimmel and Mangeney (2011), Journal of Geophysical Research 116, C09004.

    Examples
    --------
    >>> files = gpuseis.model("demo/waves/p2l.nc", "demo/waves/depth.nc", 50.8, 4.36, 200, "SIM.nc", maps="maps.nc")
    >>> gpuseis.plot_sources("maps.nc", "1953-01-31").figure.savefig("sources.png")
    """
    days, wanted = source_days(maps), pd.Timestamp(day).strftime("%Y-%m-%d")
    if not (found := np.flatnonzero(days.strftime("%Y-%m-%d") == wanted)).size:
        raise InputError(f"{maps}: has no map for {wanted}; it covers {days[0]:%Y-%m-%d} to {days[-1]:%Y-%m-%d}")
    with reading(maps) as data:
        source, latitude, longitude = data["source"][found[0]], data["latitude"][:], data["longitude"][:]
        station = getattr(data, "station_latitude", None), getattr(data, "station_longitude", None)
    ax = ax or new_axes(6, 4)
    mesh = ax.pcolormesh(
        longitude, latitude, 10 * np.log10(np.maximum(source, 1)), cmap="viridis", vmin=30, vmax=90, rasterized=True
    )
    if station[0] is not None and station[1] is not None:
        east = (station[1] - longitude.min()) % 360 + longitude.min()
        ax.plot(east, station[0], "*", color="red", markeredgecolor="white", markersize=11)
        extent = extent or (
            max(east - 50, longitude.min()),
            min(east + 50, longitude.max()),
            max(station[0] - 25, latitude.min()),
            min(station[0] + 25, latitude.max()),
        )
    if extent:
        ax.set(xlim=extent[:2], ylim=extent[2:])
    ax.set(facecolor="#bbbbbb", title=wanted, xlabel="°E", ylabel="°N")
    ax.figure.colorbar(mesh, ax=ax, label="dB re 1 Pa² m²", pad=0.01)
    return ax
