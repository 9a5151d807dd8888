"""The report: an archive's coverage, spectra, comparison with models, and sheets."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gpuseis.archive.calibration import ratios_of
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.archive.status import status
from gpuseis.archive.summary import COMBINED, summary
from gpuseis.errors import InputError
from gpuseis.files import Location, as_list
from gpuseis.noise.check import check
from gpuseis.ocean.compare import compare, read_models, station_for
from gpuseis.ocean.edzf import Modelled
from gpuseis.report import figures
from gpuseis.report.noise_figures import plot_ppsd
from gpuseis.report.sheet_pages import choose_overlays, worst_first, write_sheet_pages
from gpuseis.report.site import Section, Site

SHEETS_ON_INDEX = 25  # the worst ones; the others have pages of their own
MAX_MAPS = 6  # those of the stormiest days
MIN_PRIMARY = 0.1  # of the windows; fewer are the codas of earthquakes


def write_report(
    archive: Archive | Location,
    out: Location,
    models: Location | Iterable[Location] = (),
    *,
    maps: Location | None = None,
    worst: int = 10,
    sheets: str | Iterable[str] = (),
    title: str = "gpuseis report",
    **select: Unpack[Selection],
) -> str:
    """Write an HTML report that needs no server and no network.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    out : path
        The folder to write to.
    models : path or list of paths, optional
        Modelled spectra to compare with.
    maps : path, optional
        Source maps from `model`.
    worst : int
        How many of the worst sheets get an overlay.
    sheets : str or list of str, optional
        The names of other scans that get one. They may hold ``*``.
    title : str
        The heading of the pages.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    str
        The path of its first page.

    Examples
    --------
    >>> gpuseis.write_report("demo/archive", "report", worst=1, component="Z")
    'report/index.html'
    """
    archive, site, paths = opened(archive), Site(out, title), as_list(models)
    modelled, listed = read_models(paths), worst_first(archive, select)
    overlays = choose_overlays(listed, worst, map(str, as_list(sheets)))
    days = figures.source_days(maps) if maps is not None else None
    table = summary(archive, "3h", "mean", **select)
    overview = Section("Archive")
    overview.table(status(archive).channels)
    for note in archive.notes:
        overview.say(note, "warning")
    sections, stations = [overview], sorted({*table.station})
    for station in stations:
        station_models = [model for model in modelled if station_for(model, stations, []) == station]
        sections.append(
            _station(site, archive, table[table.station == station], station_models, {**select, "station": station})
        )
    if len(earthquakes := archive.earthquakes(**select)):
        sections.append(Section("Earthquakes"))
        sections[-1].say("Each residual is a picked onset less its predicted time. A sheet's overlay shows the phases.")
        sections[-1].table(earthquakes.drop(columns=["network", "location", "source"]))
    if len(records := archive.sheets(**select).query("kind == 'digital' or status == 'ok'")):
        sections.append(_noise(site, archive, records, select))
    if paths:
        sections.append(_against_models(site, archive, paths, select))
    if maps is not None and days is not None:
        sections.append(_sources(site, maps, days, table))
    if listed.ok.any():
        sections.append(Section("Instruments"))
        site.figure(
            sections[-1],
            figures.plot_response(archive, **select).figure,
            "Magnification of ground displacement; the microseism band is shaded.",
        )
    rows = write_sheet_pages(site, archive, listed, overlays, select)
    site.page("index.html", "index.html", sections=sections, sheets=rows[:SHEETS_ON_INDEX], count=len(rows))
    site.finish()
    return str(Path(out) / "index.html")


def _stacked(rows: int, height_in: float) -> tuple[Figure, Any]:
    figure = Figure((11, 0.3 + height_in * rows), layout="constrained")
    return figure, figure.subplots(rows, sharex=True, squeeze=False)[:, 0]


def _station(site: Site, archive: Archive, table: pd.DataFrame, models: list[Modelled], select: Selection) -> Section:
    section = Section(f"Station {select['station']}")
    site.figure(
        section,
        figures.plot_coverage(archive, **select).figure,
        "Coverage: the share of each day that was read, averaged over the components.",
    )
    components = sorted({*table.component} - {COMBINED}, key=lambda name: (name != "Z", name))
    span = table.time.min(), table.time.max() + pd.Timedelta(hours=3)
    span_s = span[0].timestamp(), span[1].timestamp()
    models = [model for model in models if np.any((model.time_s >= span_s[0]) & (model.time_s <= span_s[1]))]
    figure, axes = _stacked(len(components) + len(models), 1.9)
    for ax, component in zip(axes, components, strict=False):
        selection: Selection = {**select, "component": component}
        figures.plot_spectrogram(archive, ax, **selection)
    for ax, model in zip(axes[len(components) :], models, strict=True):
        figures.draw_model(model, ax, span_s)
    axes[0].set_xlim(span)
    site.figure(
        section, figure, "Ground displacement spectra, as 3 h means. Grey is no data; earthquakes are left out."
    )
    primary = bool(table.primary_period_s.notna().mean() > MIN_PRIMARY)
    figure, axes = _stacked(2 + primary, 2.3)
    for ax, quantity in zip(axes, figures.LABELS, strict=False):
        figures.plot_summary(archive, ax, quantity, **select)
    caption = "δrms from 0.08 to 0.32 Hz, with one standard error of the reading, and dominant period, by component"
    site.figure(section, figure, caption + "; and the primary microseism, from 0.05 to 0.08 Hz" * primary + ".")
    for flag, count in table.flag[(table.flag != "") & (table.component != COMBINED)].value_counts().items():
        section.say(f"{count} windows are flagged: {flag}.", "warning")
    if len(ratios := ratios_of(table)):
        section.say(
            "Ratios between components. Microseisms shake all three about alike, "
            "so one far from 1 points to a wrong constant."
        )
        section.table(ratios[["kind", "year", "component", "against", "windows", "ratio", "suggested_factor"]])
        for warning in filter(None, ratios.warning):
            section.say(warning, "warning")
    return section


def _noise(site: Site, archive: Archive, days: pd.DataFrame, select: Selection) -> Section:
    section = Section("Noise")
    for station in days.station[days.status == "ok"].unique():
        station_select: Any = {**select, "station": station}
        try:
            site.figure(
                section, plot_ppsd(archive, **station_select).figure, f"{station}: how often each level is seen."
            )
        except InputError as error:
            section.say(f"{station}: {error}", "warning")
    with suppress(InputError):  # every day failed, as the table below shows
        checked = check(archive, **select)
        section.say("Faults of the stations:" if len(checked.findings) else "The station checks found no fault.")
        if len(checked.findings):
            section.table(checked.findings)
        for note in checked.notes:
            section.say(note[0].upper() + note[1:] + ".")
    if (failed := days.status != "ok").any():
        section.say("Days that failed:", "warning")
        section.table(days.loc[failed, ["source", "reason"]])
    return section


def _against_models(site: Site, archive: Archive, paths: list[Location], select: Selection) -> Section:
    section = Section("Against the wave models")
    try:
        comparison = compare(archive, paths, **select)
    except InputError as error:
        section.say(str(error), "warning")
        return section
    for note in comparison.notes:
        section.say(note, "warning")
    for station in comparison.series.station.unique():
        figure, axes = _stacked(2, 2.6)
        for ax, quantity in zip(axes, figures.LABELS, strict=False):
            figures.plot_comparison(comparison, ax, quantity, station)
        site.figure(section, figure, f"{station}, observed and modelled. Storm episodes are shaded.")
    section.say("Scores. Bias is modelled minus observed; bias and scatter are shares of the observed mean.")
    section.table(comparison.scores)
    section.say(
        "Storm episodes, at over twice the background."
        if len(comparison.episodes)
        else "No storm rose to twice the background."
    )
    if len(comparison.episodes):
        section.table(comparison.episodes)
    return section


def _sources(site: Site, maps: Location, days: pd.DatetimeIndex, table: pd.DataFrame) -> Section:
    """Maps of the modelled sources on the days that shook most, or failing any, on days spread through the file."""
    section = Section("Modelled sources")
    observed = table.groupby(pd.to_datetime(table.time, utc=True).dt.floor("D")).drms_um.mean().reindex(days).dropna()
    chosen = sorted(observed.nlargest(MAX_MAPS).index) or list(days[:: -(-len(days) // MAX_MAPS)])
    rows = -(-len(chosen) // 2)
    figure = Figure((11, 3.1 * rows), layout="constrained")
    for index, day in enumerate(chosen):
        figures.plot_sources(maps, day, figure.add_subplot(rows, 2, index + 1))
    which = (
        "the days with the largest observed microseisms" if len(observed) else "days that the archive does not cover"
    )
    site.figure(
        section,
        figure,
        f"Daily mean pressure at the sea surface, summed over frequency and not corrected for coupling, on {which}.",
    )
    return section
