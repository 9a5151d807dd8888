"""The figures of Custódio et al. (2014) and Holcomb (1980)."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from gpuseis.archive.reader import Archive
from gpuseis.archive.schema import CHANNEL
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.noise.direction import Direction
from gpuseis.noise.ppsd import ppsd
from gpuseis.report.figures import date_axis, plain, with_breaks
from gpuseis.report.overlay import new_axes
from gpuseis.spectra.hours import STEPS_AN_OCTAVE, peterson_db

LEVEL = "dB re 1 (m/s²)²/Hz"
MAX_PANELS = 24  # that are legible in one figure


def plot_ppsd(archive: Archive | Location, ax: Axes | None = None, view: str = "density", **options: Any) -> Axes:
    """Draw a view of `ppsd`. Without `ax`, each channel gets a panel and the first is returned.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    view : str
        Any view of `ppsd`.
    **options
        The other arguments of `ppsd`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    McNamara and Buland (2004), Bulletin of the Seismological Society of America 94, 1517–1527.

    Examples
    --------
    >>> gpuseis.plot_ppsd("demo/archive", component="Z").figure.savefig("ppsd.png")
    """
    table = ppsd(archive, "density" if view == "percentiles" else view, **options)
    if "channel" in table:
        table["name"] = table[CHANNEL[0]].str.cat(table[CHANNEL[1:]], sep=".")
    draw, split = DRAWINGS[view]
    panels = [(" ".join(map(str, key)), rows) for key, rows in table.groupby(split)] if split else [("", table)]
    if len(panels) > (MAX_PANELS if ax is None else 1):
        raise InputError(f"this would take {len(panels)} panels; select fewer channels or periods")
    columns = 1 if "time" in table or len(panels) == 1 else 2
    rows = -(-len(panels) // columns)
    figure = Figure((11 if len(panels) > 1 or "time" in table else 7.5, 0.6 + 3.4 * rows), layout="constrained")
    axes = [ax] if ax else [figure.add_subplot(rows, columns, index + 1) for index in range(len(panels))]
    for panel, (title, group) in zip(axes, panels, strict=True):
        panel.set_title(plain(title), loc="left", fontsize=10)
        draw(panel, group)
        if 0 < len(panel.get_legend_handles_labels()[0]) <= 12:
            panel.legend(loc="best", fontsize=7)
    return axes[0]


def _period_axis(ax: Axes, period_s: pd.Series, label: str = LEVEL) -> None:
    ax.set(xscale="log", xlabel="period (s)", ylabel=label, xlim=(period_s.min() / 1.1, period_s.max() * 1.1))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    few = period_s.max() < 10 * period_s.min()
    ax.xaxis.set_minor_formatter(ax.xaxis.get_major_formatter() if few else NullFormatter())
    ax.grid(alpha=0.25, which="both")
    if label == LEVEL:
        fine_s = np.geomspace(*ax.get_xlim(), 300)
        for level_db, name in zip(peterson_db(fine_s), ("Peterson's models", None), strict=True):
            ax.plot(fine_s, level_db, color="#888888", linewidth=2, label=name)


def _with_holes(by_period: pd.DataFrame) -> pd.DataFrame:
    """Empty rows for the periods that paper cannot show, so that nothing is drawn across them."""
    steps = np.round(STEPS_AN_OCTAVE * np.log2(by_period.index / by_period.index[0])).astype(int)
    if steps.has_duplicates:
        return by_period
    every = np.arange(steps[-1] + 1)
    return by_period.set_axis(steps).reindex(every).set_axis(by_period.index[0] * 2 ** (every / STEPS_AN_OCTAVE))


def _density(ax: Axes, table: pd.DataFrame) -> None:
    grid = table.pivot_table("probability", "level_db", "period_s")
    grid = _with_holes(grid.reindex(np.arange(grid.index[0], grid.index[-1] + 0.5)).T).T
    edges_s = np.append(grid.columns, grid.columns[-1] * 2**0.125) * 2**-0.0625
    edges_db = np.append(grid.index, grid.index[-1] + 1) - 0.5
    mesh = ax.pcolormesh(edges_s, edges_db, 100 * grid.to_numpy(), cmap="YlGnBu", vmin=0, vmax=30, rasterized=True)
    below = grid.fillna(0).cumsum()
    for share, style, name in ((0.5, "-", "median"), (0.1, ":", "10% and 90%"), (0.9, ":", None)):
        ax.plot((below >= share).idxmax().where(grid.notna().any()), style, color="#d55e00", linewidth=1.3, label=name)
    _period_axis(ax, table.period_s)
    ax.figure.colorbar(mesh, ax=ax, label="% of hours", pad=0.01, extend="max")


def _contrast(ax: Axes, table: pd.DataFrame) -> None:
    first, second = (name.removesuffix("_db") for name in table.columns[table.columns.str.endswith("_db")][:2])
    for name, rows in table.groupby("name"):
        ax.plot(_with_holes(rows.set_index("period_s")).difference_db, label=plain(name))
    ax.axhline(0, color="black", linewidth=0.6)
    _period_axis(ax, table.period_s, f"{first} minus {second} (dB)")


def _network(ax: Axes, table: pd.DataFrame) -> None:
    for component, rows in table.groupby("component"):
        rows = _with_holes(rows.set_index("period_s"))
        ax.plot(rows.median_db, label=f"{component}: median of {rows.stations.max():.0f} stations")
        ax.fill_between(rows.index, rows.mean_db - rows.std_db, rows.mean_db + rows.std_db, alpha=0.2, linewidth=0)
    _period_axis(ax, table.period_s)


def _history(ax: Axes, table: pd.DataFrame) -> None:
    for period_s, rows in table.groupby("period_s"):
        ax.plot(
            with_breaks(rows.set_index("time").level_db, pd.Timedelta(hours=1)), linewidth=1, label=f"{period_s:g} s"
        )
    ax.set(ylabel=LEVEL)
    ax.grid(alpha=0.25)
    date_axis(ax)


def _map(ax: Axes, table: pd.DataFrame) -> None:
    stations = table.groupby("station")[["longitude", "latitude", "median_db"]].mean()
    dots = ax.scatter(
        stations.longitude,
        stations.latitude,
        c=stations.median_db,
        s=110,
        marker="^",
        edgecolors="black",
        linewidths=0.4,
    )
    for name, station in stations.iterrows():
        ax.annotate(plain(name), (station.longitude, station.latitude), (6, 4), textcoords="offset points", fontsize=7)
    ax.set(xlabel="°E", ylabel="°N", xmargin=0.15, ymargin=0.15)
    ax.set_title(f"{table.component.iloc[0]} at {table.period_s.iloc[0]:g} s", loc="left", fontsize=10)
    ax.set_aspect(1 / max(np.cos(np.radians(stations.latitude.mean())), 0.2), "datalim")
    ax.figure.colorbar(dots, ax=ax, label=LEVEL, pad=0.01)


def _cycles(ax: Axes, table: pd.DataFrame) -> None:
    for cycle_h, rows in table.groupby("cycle_h"):
        colour = ax.plot(rows.period_s, rows.amplitude_db, ".-", label=f"{cycle_h} h; ringed where found")[
            0
        ].get_color()
        ax.plot(rows.period_s, rows.background_db, ":", color=colour, label="its background")
        ax.plot(
            rows.period_s[rows.found],
            rows.amplitude_db[rows.found],
            "o",
            color=colour,
            markerfacecolor="none",
            markersize=11,
        )
    _period_axis(ax, table.period_s, "amplitude (dB)")


def _correlation(ax: Axes, table: pd.DataFrame) -> None:
    for (name, series), rows in table.groupby(["name", "series"]):
        ax.plot(rows.period_s, rows.r, ".-", label=plain(f"{name} with {series}"))
    _period_axis(ax, table.period_s, "correlation")
    ax.set_ylim(-1.05, 1.05)


# How each view is drawn, and the columns that part it into panels.
DRAWINGS: dict[str, tuple[Callable[[Axes, pd.DataFrame], None], list[str]]] = {
    **dict.fromkeys(("percentiles", "density"), (_density, ["name", "kind"])),
    **dict.fromkeys(("day-night", "weekday-weekend", "winter-summer", "vertical-horizontal"), (_contrast, [])),
    "history": (_history, ["name", "kind"]),
    "network": (_network, []),
    "stack": (_history, ["component"]),
    "map": (_map, ["component", "period_s"]),
    "cycles": (_cycles, ["name", "kind"]),
    "correlation": (_correlation, []),
}
QUANTITIES = {
    "power_db": "power (dB)",
    "period_s": "period (s)",
    "width_s": "half-power width (s)",
    "back_azimuth_deg": "back-azimuth (°)",
    "quality": "Rayleigh quality",
}


def plot_direction(found: Direction, ax: Axes | None = None, quantity: str | None = None) -> Axes:
    """Draw a spectral line and its bearing against time.

    Parameters
    ----------
    found : Direction
        The result of `direction`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. The default is a new figure.
    quantity : str, optional
        "power_db", "period_s", "width_s", "back_azimuth_deg" or "quality". The default is all, in panels.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    References
    ----------
    Holcomb (1980), Bulletin of the Seismological Society of America 70, 1055–1070.

    Examples
    --------
    >>> found = gpuseis.direction("records", "stations.xml", periods_s=26)
    >>> gpuseis.plot_direction(found).figure.savefig("direction.png")
    """
    seen = found.tracks[found.tracks.detected] if len(found.tracks) else found.tracks
    tables = {name: found.windows if name in ("back_azimuth_deg", "quality") else seen for name in QUANTITIES}
    names = [name for name, table in tables.items() if len(table) and quantity in (None, name)]
    if not names or (ax and len(names) > 1):
        raise InputError(f"choose one quantity to draw, of {', '.join(names)}" if names else "there is no line to draw")
    figure = Figure((11, 0.6 + 1.9 * len(names)), layout="constrained")
    axes = [ax or new_axes(11, 3)] if len(names) == 1 else figure.subplots(len(names), sharex=True)
    for panel, name in zip(axes, names, strict=True):
        for (source, period_s), rows in tables[name].groupby([*tables[name].columns[:2]]):
            panel.plot(rows.time, rows[name], ".", markersize=3, label=plain(f"{source} at {period_s:g} s"))
        panel.set(
            ylabel=QUANTITIES[name], ylim={"back_azimuth_deg": (0, 360), "quality": (0, 1)}.get(name, (None, None))
        )
        panel.grid(alpha=0.25)
        if name in (names[0], "back_azimuth_deg"):
            panel.legend(fontsize=7, loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
        date_axis(panel)
    return axes[0]
