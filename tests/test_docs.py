"""The manual says what the product does."""

import re
import shlex
from pathlib import Path

import pytest
import typer

import gpuseis
from gpuseis.archive import schema
from gpuseis.cli import app, spread
from manual import references

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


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
        headings = re.findall(r"^#+ (.*)", (page.parent / path).read_text().lower(), re.M) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


def test_every_public_name_and_stored_column_is_described():
    api, archive = ((ROOT / f"docs/{name}.md").read_text() for name in ("python", "archive"))
    assert [name for name in gpuseis.__all__ if f"`{name}`" not in api or not getattr(gpuseis, name)] == []
    functions = (ROOT / "docs/reference/functions.md").read_text()
    assert {*re.findall(r":: gpuseis\.(\w+)", functions)} == {*gpuseis.__all__}
    assert [name for name in {*schema.SHEETS.names, *schema.MINUTES.names} if f"`{name}`" not in archive] == []


def test_the_reference_pages_are_those_that_the_code_gives():
    for name, text in references.pages().items():
        assert (ROOT / "docs/reference" / name).read_text() == text, "run python -m manual references"


def test_no_code_in_the_manual_shows_an_escape_of_markdown():
    for page in PAGES:
        spans = re.findall(r"`([^`\n]+)`", page.read_text())
        assert [span for span in spans if re.search(r"\\[-*_]", span)] == [], page


def test_the_citation_names_this_version():
    assert f"version: {gpuseis.__version__}\n" in (ROOT / "CITATION.cff").read_text()
