"""Small tables as people keep them: CSV, TSV or xlsx, with a title above the header and empty rows in between."""

import csv
import datetime as dt
import io
import re
import unicodedata
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpuseis.errors import InputError
from gpuseis.files import Location, decode_text, read_bytes

BLANKS = frozenset({"", "-", "–", "—", "n/a", "#n/a", "na", "nan", "null"})
Grid = list[tuple[int, list[str]]]  # row numbers, as a spreadsheet or an editor shows them, and cells


@dataclass(frozen=True)
class Table:
    columns: list[str]  # as `column_key` spells them
    rows: list[tuple[int, dict[str, str]]]  # row numbers and the cells that are not blank; "" holds any surplus
    guessed_encoding: str | None


def column_key(heading: str) -> str:
    """ "Speed (mm/min)" is speed_mm_min."""
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return re.sub(r"[^a-z0-9]+", "_", plain.lower()).strip("_")


def read_table(path: Location, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """The rows under the first line whose keys satisfy `is_header`; `wanted` describes that line to the user."""
    data, guessed = read_bytes(path), None
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: the old .xls format cannot be read; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        grids = _workbook_grids(data, path)
    else:
        text, guessed = decode_text(data)
        grids = [_text_grid(text, delimiter, path) for delimiter in ",;\t|"]
    found = [
        (grid, at) for grid in grids for at, (_, cells) in enumerate(grid[:50]) if is_header([*map(column_key, cells)])
    ]
    if not found:
        raise InputError(f"{path}: no header row with {wanted}")
    grid, at = max(found, key=lambda pair: sum(map(bool, pair[0][pair[1]][1])))
    columns = [column_key(cell) for cell in grid[at][1]]
    if twice := {name for name in columns if name and columns.count(name) > 1}:
        raise InputError(f"{path}, row {grid[at][0]}: the column {twice.pop()!r} appears twice")
    rows = []
    for number, cells in grid[at + 1 :]:
        names = columns + [""] * (len(cells) - len(columns))
        row = {name: cell for name, cell in zip(names, cells, strict=False) if cell.lower() not in BLANKS}
        if row and not cells[0].startswith("# ") and [*map(column_key, cells)] != columns:
            rows.append((number, row))
    return Table([name for name in columns if name], rows, guessed)


def read_columns(path: Location, spellings: dict[str, tuple[str, ...]]) -> list[tuple[int, dict[str, str]]]:
    """Row numbers and cells, with each wanted column under its key in `spellings` and "" where it is blank."""

    def is_header(keys: list[str]) -> bool:
        return all({*keys} & {name, *others} for name, others in spellings.items())

    def wanted(cells: dict[str, str]) -> dict[str, str]:
        return {name: next(filter(None, map(cells.get, (name, *others))), "") for name, others in spellings.items()}

    return [(number, cells | wanted(cells)) for number, cells in read_table(path, is_header, ", ".join(spellings)).rows]


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).replace("\u200b", "").strip()


def _text_grid(text: str, delimiter: str, path: Location) -> Grid:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [_tidy(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: not a table: {error}") from None


def _workbook_grids(data: bytes, path: Location) -> list[Grid]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [
            [(number, [_cell_text(cell) for cell in cells]) for number, cells in enumerate(sheet.iter_rows(), 1)]
            for sheet in book.worksheets
        ]
    except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
        raise InputError(f"{path}: not a readable xlsx workbook: {error}") from None


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime):
        whole_day = value.time() == dt.time() and "h" not in cell.number_format.lower()
        return str(value.date() if whole_day else (value + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.12e}"  # never looks like grouped thousands
    return "" if value is None else _tidy(str(value))
