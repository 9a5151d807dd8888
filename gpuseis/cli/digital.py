"""Commands about digital records and noise."""

from typing import Annotated, Any

import typer

import gpuseis
from gpuseis.batch.spawning import spare_pandas
from gpuseis.cli.app import (
    ArchivePath,
    Device,
    End,
    Exclude,
    OutArchive,
    OutTable,
    Plot,
    Scheduler,
    Start,
    Workers,
    app,
    open_archive,
    selecting,
)
from gpuseis.cli.show import (
    complain,
    conclude,
    finish,
    print_table,
    progress_bar,
    say,
    show_figure,
    show_table,
    show_tables,
)

Waveforms = Annotated[
    list[str],
    typer.Argument(metavar="WAVEFORMS...", help="miniSEED or SAC: files, folders or SDS.", show_default=False),
]
INVENTORY = typer.Option(
    metavar="FILE", help="StationXML, RESP, dataless SEED or SACPZ, or a folder of them. May be repeated."
)
Periods = Annotated[list[float] | None, typer.Option("--period", metavar="S...", help="Periods to follow, in seconds.")]
VIEWS = (
    "percentiles, density, history, day-night, weekday-weekend, winter-summer, vertical-horizontal, network, stack, "
    "map, cycles or correlation."
)


@app.command()
def ingest(
    waveforms: Waveforms,
    out: OutArchive,
    inventory: Annotated[list[str] | None, INVENTORY] = None,
    ground_units: Annotated[
        str | None, typer.Option(metavar="UNIT", help="The samples are ground motion already, in m/s, nm, m/s^2...")
    ] = None,
    flat_response: Annotated[
        bool, typer.Option("--flat-response", help="Take a sensitivity with no stages as the response, and flag it.")
    ] = False,
    device: Device = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
    force: Annotated[bool, typer.Option("--force", help="Read unchanged days again.")] = False,
) -> None:
    """Add digital records' spectra to an archive."""
    spare_pandas()
    with progress_bar("channel-days") as progress:
        outcome = gpuseis.ingest(
            waveforms,
            inventory or (),
            out,
            ground_units=ground_units,
            flat_response=flat_response,
            device=device,
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=progress,
            say=say,
        )
    finish(outcome, "channel-days", "ingested")


@selecting()
def ppsd(
    archive: ArchivePath,
    view: Annotated[str | None, typer.Option(metavar="NAME", help=VIEWS)] = None,
    out: OutTable = None,
    plot: Plot = None,
    periods: Periods = None,
    series: Annotated[str | None, typer.Option(metavar="TABLE", help="Times and values to correlate with.")] = None,
    utc_offset: Annotated[
        float | None, typer.Option(metavar="H", help="Local time less UTC; by default from the longitude.")
    ] = None,
    exclude: Exclude = None,
    **select: Any,
) -> None:
    """Noise levels: their density, history and contrasts."""
    view = view or ("correlation" if series else "history" if periods else "percentiles")
    opened, options = open_archive(archive, exclude), {"periods_s": periods} if periods else {}
    table = gpuseis.ppsd(opened, view, series=series, utc_offset_h=utc_offset, **options, **select)
    show_table(table, out)
    for flag in sorted({*table.flag} - {""}):
        complain(f"warning: some rows are flagged: {flag}; `gpuseis status` says why")
    if plot:
        show_figure(
            gpuseis.plot_ppsd(opened, view=view, series=series, utc_offset_h=utc_offset, **options, **select), plot
        )


@selecting("station", "component")
def check(archive: ArchivePath, out: OutTable = None, exclude: Exclude = None, **select: Any) -> None:
    """Find dead channels, wrong gains, steps and drifts."""
    checked = gpuseis.check(open_archive(archive, exclude), **select)
    if len(checked.findings):
        print_table(checked.findings)
    else:
        say("No faults found in what could be checked." if checked.notes else "No faults found.")
    for note in checked.notes:
        complain(f"note: {note}")
    if out:
        show_table(checked.findings, out)


@app.command()
def orient(
    waveforms: Annotated[
        list[str], typer.Argument(metavar="INPUTS...", help="Waveforms, or an archive of paper.", show_default=False)
    ],
    inventory: Annotated[list[str] | None, INVENTORY] = None,
    events: Annotated[
        str | None, typer.Option(metavar="FILE", help="QuakeML, or a table of time, latitude, longitude, depth_km.")
    ] = None,
    lat: Annotated[
        float | None, typer.Option(metavar="DEG", help="The latitude of a station with no metadata.")
    ] = None,
    lon: Annotated[float | None, typer.Option(metavar="DEG", help="Its longitude.")] = None,
    reference: Annotated[str | None, typer.Option(metavar="NET.STA.LOC", help="Count angles from this sensor.")] = None,
    out: OutTable = None,
) -> None:
    """Sensor azimuths, from P waves or from each other."""
    found = gpuseis.orient(waveforms, inventory or (), events, latitude=lat, longitude=lon, reference=reference)
    show_tables({"measurements": found.measurements, "sensors": found.sensors}, "sensors", out)
    conclude(found.notes, found.failures)


@app.command()
def direction(
    inputs: Annotated[
        list[str] | None,
        typer.Argument(metavar="[INPUTS...]", help="Waveforms, an archive or .npz spectra.", show_default=False),
    ] = None,
    inventory: Annotated[list[str] | None, INVENTORY] = None,
    periods: Periods = None,
    window: Annotated[str, typer.Option(metavar="1h", help="Length of each window, in min, h or d.")] = "1h",
    azimuth: Annotated[
        float | None, typer.Option(metavar="DEG", help="The azimuth of one sensor's first horizontal.")
    ] = None,
    bearings: Annotated[
        str | None, typer.Option(metavar="TABLE", help="Only locate, from latitude, longitude, back_azimuth_deg.")
    ] = None,
    out: OutTable = None,
    plot: Plot = None,
    start: Start = None,
    end: End = None,
) -> None:
    """Spectral lines, their bearings and their source."""
    if bool(inputs) == bool(bearings):
        raise gpuseis.InputError("give either waveforms, an archive or spectra, or else --bearings")
    if bearings:
        show_tables({"source": gpuseis.locate(bearings)}, "source", out)
        return
    found = gpuseis.direction(
        inputs, inventory or (), periods_s=periods or (), window=window, start=start, end=end, azimuth_deg=azimuth
    )
    shown = {name: table for name in ("lines", "bearings", "sources") if len(table := getattr(found, name))}
    details = {name: table for name in ("tracks", "windows") if len(table := getattr(found, name))}
    show_tables(shown or {"lines": found.lines}, "bearings" if "bearings" in shown else "lines", out, details)
    if plot and details:
        show_figure(gpuseis.plot_direction(found), plot)
    conclude(found.notes, found.failures)
