"""The reference pages for commands, log columns and findings. A test keeps those in docs/reference up to date."""

import re
import tomllib
import typing
from collections.abc import Iterable, Iterator
from pathlib import Path

import typer

from gpuseis.cli.app import GROUPS, app
from gpuseis.findings import Code, Effect
from gpuseis.instruments.constants import Response, StatedDrum
from gpuseis.sheets.log import ALIASES, COLUMNS

NOTICE = "<!-- Written by `python -m manual references`. Change the code or the files in manual/, and run it again. -->"


def _described(name: str, expected: Iterable[str]) -> dict[str, dict[str, str]]:
    """The sections of a TOML file, which must describe all that the code has and nothing else."""
    sections = tomllib.loads(Path(__file__).with_name(name).read_text())
    if unmatched := {key for section in sections.values() for key in section} ^ {*map(str, expected)}:
        raise ValueError(f"manual/{name} and the code differ in {', '.join(sorted(unmatched))}")
    return sections


def _table(title: str, headings: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    yield f"{title}\n\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}"
    yield from ("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)


def _escaped(text: str) -> str:
    """Text whose asterisks Markdown will show. Code in backquotes needs no escape, and would show one."""
    return re.sub(r"(`[^`]*`)|\*", lambda found: found[1] or r"\*", text)


def _option_row(option: typing.Any) -> list[str]:
    spelling = (
        [*option.opts[:1], "" if option.is_flag else option.metavar] if option.opts[0][0] == "-" else [option.metavar]
    )
    default = "" if option.default in (None, "", False) else f"`{option.default}`"
    return [f"`{' '.join(filter(None, spelling))}`", _escaped(option.help), "required" if option.required else default]


def commands() -> Iterator[str]:
    yield "# Commands\n\nThis page lists every command with its options. `gpuseis COMMAND --help` prints the same."
    found = typer.main.get_command(app).commands
    for group, names in GROUPS.items():
        yield f"\n## {group}"
        for name in names:
            title, rows = f"\n### gpuseis {name}\n\n{found[name].help}", [*map(_option_row, found[name].params)]
            yield from _table(title, ["Argument", "Meaning", "Default"], rows) if rows else [title]


def _choices(column: str) -> str:
    field = (StatedDrum.model_fields | Response.model_fields).get(column)
    kinds = [field.annotation, *typing.get_args(field.annotation)] if field else []
    values = [f"`{value}`" for kind in kinds if typing.get_origin(kind) is typing.Literal for value in kind.__args__]
    return f" It is {', '.join(values[:-1])} or {values[-1]}." if values else ""


def columns() -> Iterator[str]:
    yield "# Log columns\n"
    yield "These are the columns of the [sheet log](../log.md). Those of the drum, the response and the station may"
    yield "also stand in an [instruments file](../instruments.md). A column headed `notes` is ignored."
    for title, section in _described("columns.toml", COLUMNS).items():
        rows = []
        for column, meaning in section.items():
            aliases = ", ".join(f"`{alias}`" for alias in ALIASES if ALIASES[alias] == column)
            rows.append([f"`{column}`", meaning + _choices(column) + (f" Also spelt {aliases}." if aliases else "")])
        yield from _table(f"\n## {title}", ["Column", "Meaning"], rows)


def _finding(code: Code, remedy: str) -> str:
    message = re.sub(r"\{(\w+)[^}]*\}", r"{\1}", code.message)
    effects = " The sheet's `timing` becomes `doubtful`." if code.effect & Effect.DOUBTS_TIME else ""
    effects += f' Its results are flagged "{Code(code.flag).message}".' if code.flag else ""
    return f'- **`{code}`**: "{_escaped(message)}"\n\n  {remedy}{effects}\n'


def findings() -> Iterator[str]:
    yield "# Every finding, and what to do\n"
    yield "Each entry gives a [finding's code](../findings.md), its message, and what to do. Words in braces stand"
    yield "for its fields. Search this page for some words of the message that you were given.\n"
    for title, section in _described("remedies.toml", Code).items():
        yield f"## {title}\n"
        yield from (_finding(Code(code), remedy) for code, remedy in section.items())


def pages() -> dict[str, str]:
    return {
        f"{page.__name__}.md": "\n".join([NOTICE, "", *page()]).strip() + "\n" for page in (commands, columns, findings)
    }


def write(docs: Path) -> None:
    for name, text in pages().items():
        (docs / "reference" / name).write_text(text)
