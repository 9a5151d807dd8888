"""Commands that read scans."""

from contextlib import nullcontext
from typing import Annotated

import typer

import gpuseis
from gpuseis.batch.spawning import spare_pandas
from gpuseis.cli.app import ArchivePath, Device, OutArchive, OutFolder, OutTable, Scheduler, Workers, app
from gpuseis.cli.show import conclude, finish, print_table, progress_bar, say, show_figure, show_table


@app.command()
def demo(out: OutFolder = "demo") -> None:
    """Digitize a simulated storm, and compare with the truth."""
    with progress_bar("sheets") as progress:
        table = gpuseis.run_demo(out, progress=progress, say=say)
    say("Against the simulated truth:")
    print_table(table)
    say(f"Open {out}/report/index.html for the report.")


@app.command()
def run(
    scans: Annotated[list[str], typer.Argument(metavar="SCANS...", help="Files, folders or URLs.", show_default=False)],
    out: OutArchive,
    sheets: Annotated[str | None, typer.Option(metavar="LOG", help="The sheet log, if not beside the scans.")] = None,
    instruments: Annotated[
        list[str] | None, typer.Option(metavar="TOML", help="Your own instruments. A second file amends the first.")
    ] = None,
    events: Annotated[
        list[str] | None,
        typer.Option(
            metavar="CATALOGUE", help="Earthquakes to time the sheets by: QuakeML or a table. May be repeated."
        ),
    ] = None,
    device: Device = "auto",
    workers: Workers = None,
    scheduler: Scheduler = None,
    correction: Annotated[
        str, typer.Option(metavar="full|dominant-period", help="How to remove the response.")
    ] = "full",
    force: Annotated[bool, typer.Option("--force", help="Read unchanged scans again.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check the inputs, and write nothing.")] = False,
) -> None:
    """Digitize new and changed scans into an archive."""
    from gpuseis.batch.helper import started_ahead

    may_be_alone = not (dry_run or scheduler) and workers in (None, 1)
    with started_ahead("gpuseis.paper.task") if may_be_alone else nullcontext(), progress_bar("sheets") as progress:
        spare_pandas()
        outcome = gpuseis.run(
            scans,
            out,
            sheets=sheets,
            instruments=instruments,
            events=events,
            device=device,
            workers=workers,
            scheduler=scheduler,
            correction=correction,
            force=force,
            dry_run=dry_run,
            progress=progress,
            say=say,
        )
    finish(outcome, "sheets", "would be digitized" if dry_run else "digitized")


@app.command()
def review(
    archive: ArchivePath,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="On 127.0.0.1; 0 takes any free one.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Look at sheets in a browser, and mend them with hints."""
    from gpuseis.review.server import serve

    serve(archive, port, not no_browser, say)


@app.command()
def inspect(
    scans: Annotated[list[str], typer.Argument(metavar="SCANS...", help="Files, folders or URLs.", show_default=False)],
    out: OutFolder = "inspected",
    every: Annotated[bool, typer.Option("--all", help="Look at every scan of a large box, not at a sample.")] = False,
) -> None:
    """Say what scans show, and draft their log and instruments."""
    table = gpuseis.inspect(scans, out, every=every, say=say)
    conclude([], [f"{row.source}: {row.reason}" for row in table.itertuples() if row.reason])


@app.command()
def trace(
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="A scan or a crop of one.", show_default=False)],
    out: OutTable = None,
    overlay: Annotated[str | None, typer.Option(metavar="PNG", help="Also draw the lines over the image.")] = None,
) -> None:
    """Follow the lines of any image, with no log or marks."""
    lines = gpuseis.trace(image)
    show_table(lines, out)
    if overlay:
        show_figure(gpuseis.plot_trace(image, lines), overlay)


@app.command()
def doctor() -> None:
    """List devices and versions, read a small sheet, and check any GPU."""
    diagnosis = gpuseis.doctor()
    for name, finding in diagnosis.findings.items():
        say(f"{name:<24} {finding}")
    if not diagnosis.healthy:
        raise typer.Exit(1)
