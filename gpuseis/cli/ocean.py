"""Commands about wave models, and the report."""

from typing import Annotated, Any

import typer

import gpuseis
from gpuseis.cli.app import (
    ArchivePath,
    Device,
    Exclude,
    OutFolder,
    OutTable,
    Scheduler,
    Workers,
    app,
    open_archive,
    selecting,
)
from gpuseis.cli.archive import Average, Window
from gpuseis.cli.show import complain, print_table, progress_bar, say, show_tables

MODELS = typer.Option("--model", metavar="NC...", help="Modelled spectra in the edzf layout.")


@app.command()
def model(
    p2l: Annotated[list[str], typer.Argument(metavar="P2L...", help="WAVEWATCH III p2l files.", show_default=False)],
    depth: Annotated[str, typer.Option(metavar="NC", help="The depth grid.")],
    lat: Annotated[float, typer.Option(metavar="DEG", help="The station's latitude.")],
    lon: Annotated[float, typer.Option(metavar="DEG", help="The station's longitude.")],
    q: Annotated[
        list[str],
        typer.Option("--q", metavar="Q...", help="Numbers, or tables of frequency_hz and q; each gets a file."),
    ],
    out: Annotated[str, typer.Option(metavar="NC", help="The file to write.")],
    station: Annotated[str, typer.Option(metavar="CODE", help="The station's code, by which compare finds it.")] = "",
    q_exponent: Annotated[float, typer.Option(metavar="A", help="Multiply a numeric Q by (f / 0.15 Hz)^A.")] = 0,
    reflected: Annotated[
        list[str] | None, typer.Option(metavar="NC...", help="The same months, run with coastal reflection.")
    ] = None,
    reflection: Annotated[float | None, typer.Option(metavar="R", help="That run's share in the blend.")] = None,
    maps: Annotated[str | None, typer.Option(metavar="NC", help="Also write daily source maps.")] = None,
    density: Annotated[float, typer.Option(metavar="KG/M3", help="The crust's density.")] = 2600,
    shear_speed: Annotated[float, typer.Option(metavar="M/S", help="The crust's shear wave speed.")] = 2800,
    group_speed: Annotated[float, typer.Option(metavar="M/S", help="The group speed of Rayleigh waves.")] = 1800,
    all_orbits: Annotated[bool, typer.Option("--all-orbits", help="Add the long arc and further circuits.")] = False,
    finite_depth: Annotated[
        bool, typer.Option("--finite-depth", help="Correct the pressure in shallow water.")
    ] = False,
    site_factor: Annotated[float, typer.Option(metavar="P", help="A factor on the spectrum.")] = 1,
    device: Device = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Model a station's microseisms from ocean waves."""
    medium = gpuseis.Medium(density, shear_speed, group_speed, all_orbits, finite_depth, site_factor)
    with progress_bar("days") as progress:
        files = gpuseis.model(
            p2l,
            depth,
            lat,
            lon,
            q,
            out,
            station=station,
            q_exponent=q_exponent,
            reflected=reflected or (),
            reflection=reflection,
            maps=maps,
            medium=medium,
            device=device,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
            say=say,
        )
    say(f"Wrote {', '.join(files)}")


@selecting()
def compare(
    archive: ArchivePath,
    models: Annotated[list[str], MODELS],
    out: OutTable = None,
    window: Window = "3h",
    average: Average = "mean",
    exclude: Exclude = None,
    **select: Any,
) -> None:
    """Score wave models against an archive."""
    found = gpuseis.compare(gpuseis.Archive(archive, exclude), models, window, average, **select)
    print_table(found.scores)
    for best in found.scores[found.scores.best].itertuples():
        say(f"Best for {best.station} {best.component}: Q = {best.q:g} ({best.model})")
    say("\nStorm episodes:")
    print_table(found.episodes)
    if len(found.ratios):
        say("\nRatios between components:")
        print_table(found.ratios.drop(columns="warning"))
    for note in found.notes:
        complain(f"warning: {note}")
    show_tables({}, "series", out, {name: getattr(found, name) for name in ("series", "scores", "episodes")})


@selecting("component")
def report(
    archive: ArchivePath,
    out: OutFolder,
    models: Annotated[list[str] | None, MODELS] = None,
    maps: Annotated[str | None, typer.Option(metavar="NC", help="Source maps from `gpuseis model --maps`.")] = None,
    worst: Annotated[int, typer.Option(metavar="N", help="Draw overlays for so many of the worst sheets.")] = 10,
    sheet: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Also draw this sheet's; * matches. May be repeated.")
    ] = None,
    title: Annotated[str, typer.Option(metavar="TEXT", help="The pages' heading.")] = "gpuseis report",
    exclude: Exclude = None,
    **select: Any,
) -> None:
    """Write an HTML report that works offline."""
    page = gpuseis.write_report(
        open_archive(archive, exclude),
        out,
        models or (),
        maps=maps,
        worst=worst,
        sheets=sheet or (),
        title=title,
        **select,
    )
    say(f"Wrote {page}")
