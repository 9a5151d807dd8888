"""Printing: messages, tables and the progress bar. Users' text is never read as markup."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    import pandas as pd

    from gpuseis.batch.outcome import Outcome, Progress

MAX_MESSAGES = 40  # of each kind that are printed; `status` lists them all
LOG_EVERY_S = 30  # between lines of progress, where the output is a file


def _plain(text: str) -> str:
    return "".join(letter if letter.isprintable() or letter == "\n" else ascii(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    print(_plain(text), flush=True)


def complain(text: str) -> None:
    print(_plain(text), file=sys.stderr, flush=True)


def agreed(question: str) -> bool:
    try:
        return input(f"{question} [y/N] ").strip().lower() in ("y", "yes")
    except EOFError:
        return False


def show_table(table: "pd.DataFrame", out: str | None = None) -> None:
    """Write a table to `out`; with none, lay it out for a terminal or print CSV for a pipe."""
    from gpuseis.files import csv_text, write_table

    if out:
        write_table(table, out)
        say(f"Wrote {len(table)} rows to {out}")
    elif sys.stdout.isatty():
        print_table(table)
    else:
        print(csv_text(table), end="")


def show_tables(tables: "dict[str, pd.DataFrame]", main: str, out: str | None, unprinted: Any = ()) -> None:
    """Print the tables. The `main` one is written to `out`, and each of the others beside it under its name."""
    for name, table in tables.items():
        say(f"{name.capitalize()}:")
        print_table(table)
    if out:
        stem, suffix = os.path.splitext(out)
        for name, table in {**tables, **dict(unprinted)}.items():
            show_table(table, out if name == main else f"{stem}_{name}{suffix}")


def show_figure(ax: Any, path: str) -> None:
    from gpuseis.report.overlay import save_figure

    save_figure(ax.figure, path)
    complain(f"Drew {path}")


def conclude(notes: list[str], failures: list[str]) -> None:
    """Print the notes and the failures, and exit with 1 if any input failed."""
    for label, messages in (("note", notes), ("failed", failures)):
        for message in messages:
            complain(f"{label}: {message}")
    if failures:
        raise typer.Exit(1)


def print_table(table: "pd.DataFrame") -> None:
    times = {name: column.dt.strftime("%Y-%m-%d %H:%M") for name, column in table.items() if column.dtype.kind == "M"}
    say(
        table.assign(**times).to_string(index=False, float_format="{:.4g}".format, na_rep="-")
        if len(table)
        else "(none)"
    )


def finish(outcome: "Outcome", unit: str, verb: str) -> None:
    """Print what a batch did, and exit 1 if any input failed."""
    for message in outcome.warnings[:MAX_MESSAGES]:
        complain(f"warning: {message}")
    if len(outcome.warnings) > MAX_MESSAGES:
        complain(
            f"warning: {len(outcome.warnings) - MAX_MESSAGES} more; `gpuseis status` lists those that were recorded"
        )
    for message in outcome.failures:
        complain(f"failed: {message}")
    if outcome.ignored:
        kinds = ", ".join(f"{count} {kind}" for kind, count in outcome.ignored.items())
        say(f"{sum(outcome.ignored.values())} other files ignored: {kinds}")
    again = f"{outcome.recalibrated} recalibrated, " if outcome.recalibrated else ""
    say(
        f"{outcome.done} {unit} {verb}, {again}{outcome.unchanged} unchanged, {len(outcome.failures)} failed "
        f"({outcome.seconds:.1f} s)"
    )
    if outcome.failures:
        raise typer.Exit(1)


@contextmanager
def progress_bar(unit: str) -> Iterator["Progress"]:
    """A bar with the rate and the time left; in a log file, a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    console = Console(stderr=True)
    bar = Progress(
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.description}"),
        console=console,
        disable=not console.is_terminal,
    )
    state: dict[str, Any] = {}

    def update(finished: int, total: int) -> None:
        now = time.monotonic()
        if not state:
            state.update(began=now, logged=now, task=bar.add_task("", total=total))
        rate = finished / max(now - state["began"], 1e-9)
        left_s = round((total - finished) / rate) if rate else 0
        text = f"{rate:.2f} {unit}/s, {left_s // 3600}:{left_s // 60 % 60:02d}:{left_s % 60:02d} left"
        bar.update(state["task"], completed=finished, description=text if rate else "starting")
        if not console.is_terminal and finished and (finished == total or now - state["logged"] > LOG_EVERY_S):
            state["logged"] = now
            complain(f"{finished}/{total} {text}")

    try:
        with bar:
            yield update
    except KeyboardInterrupt:
        complain("Interrupted. What was finished is safe, and the same command does the rest.")
        raise typer.Exit(130) from None
