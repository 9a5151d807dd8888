"""Commands that read an archive."""

import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpuseis
from gpuseis.cli.app import ArchivePath, Exclude, OutFolder, OutTable, Plot, app, open_archive, selecting
from gpuseis.cli.show import agreed, complain, print_table, say, show_figure, show_table

if TYPE_CHECKING:
    import pandas as pd

Window = Annotated[str, typer.Option(metavar="3h", help="Length of each window, in min, h or d.")]
Average = Annotated[str, typer.Option(metavar="median|mean", help="On paper, of minutes or of long windows.")]
EARTHQUAKE_COLUMNS = ["name", "time", "magnitude", "station", "channel", "distance_deg", "phase", "residual_s"]
PULSE_COLUMNS = [
    *("station", "component", "time", "period_s", "period_error_s", "galvanometer_period_s"),
    *("galvanometer_period_error_s", "damping", "damping_error", "magnification", "height_mm", "misfit_mm", "flag"),
]


@app.command()
def status(
    archive: ArchivePath,
    verify: Annotated[
        bool, typer.Option("--verify", help="Read every record whole; exit 1 if any is missing or damaged.")
    ] = False,
) -> None:
    """Show what an archive holds, and what failed."""
    found = gpuseis.status(archive, verify=verify)
    print_table(found.channels)
    if len(found.earthquakes):
        say("Earthquakes:")
        print_table(found.earthquakes[EARTHQUAKE_COLUMNS])
    for label, messages in (("warning", found.warnings), ("failed", found.failures), ("damaged", found.damaged)):
        for message in messages:
            say(f"{label}: {message}")
    damaged = f", {len(found.damaged)} damaged" if verify else ""
    say(f"{found.channels.records.sum() - len(found.damaged)} ok, {len(found.failures)} failed{damaged}")
    if found.damaged:
        raise typer.Exit(1)


@selecting()
def summary(
    archive: ArchivePath,
    window: Window = "3h",
    average: Average = "mean",
    out: OutTable = None,
    exclude: Exclude = None,
    **select: Any,
) -> None:
    """Tabulate microseism amplitude and period in time."""
    table = gpuseis.summary(open_archive(archive, exclude), window, average, **select)
    show_table(table, out)
    from gpuseis.archive.calibration import ratios_of

    for warning in filter(None, ratios_of(table).warning):
        complain(f"warning: {warning}")


@selecting()
def export(
    archive: ArchivePath,
    out: OutFolder,
    units: Annotated[str, typer.Option(metavar="paper|displacement", help="Metres of paper, or of ground.")] = "paper",
    fill_gaps: Annotated[bool, typer.Option("--fill-gaps", help="Bridge the minute gaps.")] = False,
    event: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only one earthquake, by its name or origin time in `status`.")
    ] = None,
    exclude: Exclude = None,
    **select: Any,
) -> None:
    """Write all that was read as miniSEED with StationXML."""
    files = gpuseis.export(open_archive(archive, exclude), out, units, fill_gaps, event=event, say=complain, **select)
    say(f"Wrote {len(files) - 2} miniSEED files, stations.xml and flags.csv to {out}")


@selecting()
def pulses(
    archive: ArchivePath,
    out: OutTable = None,
    plot: Plot = None,
    epochs: Annotated[
        str | None, typer.Option(metavar="TOML", help="Write the measured constants, for `run --instruments`.")
    ] = None,
    exclude: Exclude = None,
    **select: Any,
) -> None:
    """Measure responses from calibration pulses."""
    found = gpuseis.pulses(open_archive(archive, exclude), epochs=epochs, **select)
    if out or not sys.stdout.isatty():
        show_table(found.table, out)
    else:
        print_table(found.table[PULSE_COLUMNS].dropna(axis=1, how="all"))
    for label, messages in (("warning", found.warnings), ("note", found.notes)):
        for message in messages:
            complain(f"{label}: {message}")
    if found.table.empty:
        complain("No calibration pulse was found.")
    elif plot:
        show_figure(gpuseis.plot_pulses(found), plot)
    if epochs and len(found.epochs):
        complain(f"Wrote {len(found.epochs)} epochs to {epochs}; `gpuseis run` with --instruments {epochs} uses them")


@selecting("start", "end")
def forget(
    archive: ArchivePath,
    sources: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAMES...]", help="Scans or their folders; * and ? match.", show_default=False),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Only records that begin at or after this.")] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="Only records that begin before this.")] = None,
    failed: Annotated[bool, typer.Option("--failed", help="Only failures.")] = False,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show them.")] = False,
    **select: Any,
) -> None:
    """Remove chosen records from an archive, after showing them."""
    shown = []

    def confirm(records: "pd.DataFrame") -> bool:
        shown.append(records)
        print_table(records.dropna(axis=1, how="all"))
        return not dry_run and (yes or agreed(f"Remove these {len(records)} records? Their scans are not touched."))

    removed = gpuseis.forget(archive, sources or (), failed=failed, confirm=confirm, start=start, end=end, **select)
    if not shown:
        raise gpuseis.InputError(f"{archive}: no record fits this selection")
    if removed.empty and not dry_run:
        raise gpuseis.InputError("nothing was removed; --yes removes them without asking")
    say(f"{len(shown[0])} records would be removed" if dry_run else f"Removed {len(removed)} records")


@app.command()
def upgrade(archive: ArchivePath) -> None:
    """Bring an archive to the newest format, with no scans."""
    say(f"{archive}: {'has been upgraded' if gpuseis.upgrade(archive) else 'has the newest format already'}")
