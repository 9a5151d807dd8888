"""The manual says what the product does."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import gpuseis
from gpuseis.archive import schema
from gpuseis.cli import app, spread

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_its_commands_parse_and_its_links_lead_somewhere(page):
    text = page.read_text()
    for line in re.findall(
        r"^gpuseis .*", "\n".join(re.findall(r"```sh(.*?)```", text, re.S)).replace("\\\n", ""), re.M
    ):
        name, *words = shlex.split(line, comments=True)[1:]
        typer.main.get_command(app).commands[name].make_context(name, spread(words))
    for path, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", text):
        assert (page.parent / path).exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in (page.parent / path).read_text().lower()


def test_every_public_name_and_stored_column_is_described():
    api, archive = ((ROOT / f"docs/{name}.md").read_text() for name in ("python", "archive"))
    assert [name for name in gpuseis.__all__ if f"`{name}`" not in api or not getattr(gpuseis, name)] == []
    assert [name for name in {*schema.SHEETS.names, *schema.MINUTES.names} if f"`{name}`" not in archive] == []
