"""The application, and the options that several commands share."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from typing import Annotated, Any, get_args

import typer
from typer.core import TyperGroup

import gpuseis
from gpuseis.cli.show import complain

GROUPS = {
    "Read scans": ("run", "review", "inspect", "trace", "demo"),
    "Use an archive": ("status", "summary", "export", "report", "pulses", "forget", "upgrade"),
    "Digital records and noise": ("ingest", "ppsd", "check", "orient", "direction"),
    "Ocean waves": ("model", "compare"),
    "This machine": ("doctor",),
}


class _Grouped(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for title, names in GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), self.commands[name].get_short_help_str(100)) for name in names])


app = typer.Typer(
    cls=_Grouped, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

ArchivePath = Annotated[str, typer.Argument(metavar="ARCHIVE", help="An archive's folder or URL.", show_default=False)]
OutArchive = Annotated[str, typer.Option("--out", metavar="ARCHIVE", help="The archive to create or add to.")]
OutFolder = Annotated[str, typer.Option("--out", metavar="DIR", help="The folder to write to.")]
OutTable = Annotated[str | None, typer.Option("--out", metavar="TABLE", help="A .csv, .tsv or .parquet file to write.")]
Plot = Annotated[str | None, typer.Option(metavar="PNG", help="Also draw it.")]
Device = Annotated[str, typer.Option(metavar="auto|cpu|cuda", help="Where to compute.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Worker processes; by default one a core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Join this Dask cluster.")]
Start = Annotated[str | None, typer.Option(metavar="TIME", help="From this UTC time, such as 1953-01-31T06:00.")]
End = Annotated[str | None, typer.Option(metavar="TIME", help="Until this UTC time.")]
SELECTION = {
    "network": typer.Option(metavar="CODE", help="Only this network."),
    "station": typer.Option(metavar="CODE", help="Only this station; * and ? match."),
    "location": typer.Option(metavar="CODE", help="Only this location; -- for none."),
    "channel": typer.Option(metavar="CODE", help="Only this channel, such as LHZ or 'LH?'."),
    "component": typer.Option(metavar="Z|N|E", help="Only this component."),
    "start": get_args(Start)[1],
    "end": get_args(End)[1],
}
Exclude = Annotated[str | None, typer.Option(metavar="TABLE", help="Spans to leave out: start, end, reason.")]


def selecting(*left_out: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Register a command whose `**select` takes the options of SELECTION, but for those that are left out."""

    def register(command: Any) -> Any:
        named = [given for given in signature(command).parameters.values() if given.kind != given.VAR_KEYWORD]
        options = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option])
            for name, option in SELECTION.items()
            if name not in left_out
        ]
        command.__signature__ = Signature([*named, *options])
        return app.command()(command)

    return register


def open_archive(path: str, exclude: str | None) -> "gpuseis.Archive":
    archive = gpuseis.Archive(path, exclude)
    for note in archive.notes:
        complain(f"warning: {note}")
    return archive


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"gpuseis {gpuseis.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Turn scans of paper seismograms into timed, calibrated ground motion and spectra."""
