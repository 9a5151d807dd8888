"""The cells of CSV, TSV and xlsx files, as text."""

import csv
import datetime as dt
import io
import re
import unicodedata
import zipfile
from dataclasses import dataclass
from typing import Any

from gpuseis.errors import InputError
from gpuseis.files import Location, describe

LAST_LINE = "\uffff"  # put after the text, where only a quote that is still open can swallow it
NO_VALUE = "#FORMULA WITH NO SAVED VALUE"


@dataclass(frozen=True)
class Worksheet:
    rows: list[tuple[int, list[str]]]  # numbered as a spreadsheet or an editor shows them
    tab: str = ""
    fault: str | None = None  # what is wrong, if this way of splitting the text is the one that is meant


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\0", "").strip()


def text_grid(text: str, delimiter: str) -> Worksheet:
    text = re.sub(r"(?m)^# .*", lambda comment: comment[0].replace('"', ""), text)  # whose quotes need no partners
    reader = csv.reader(io.StringIO(f"{text}\n{LAST_LINE}"), delimiter=delimiter, skipinitialspace=True)
    rows: list[tuple[int, list[str]]] = []
    number, widest = 1, 0
    try:
        for cells in reader:
            if any(_holds_rows(cell, delimiter, widest) for cell in cells) and cells != [LAST_LINE]:
                return Worksheet(rows, fault=f"row {number}: a quote is not closed, and swallows the rows after it")
            rows.append((number, [_tidy(cell) for cell in cells]))
            number, widest = reader.line_num + 1, max(widest, len(cells))
    except csv.Error as error:
        return Worksheet(rows, fault=f"row {number}: a quote is not closed, or this is no table ({error})")
    return Worksheet(rows[:-1])


def _holds_rows(cell: str, delimiter: str, columns: int) -> bool:
    """Whether a quoted cell has swallowed rows: lines with a table's delimiters and a date or a file's name."""
    rows = [line for line in cell.split("\n")[1:] if line.count(delimiter) >= max(columns // 2, 1)]
    return LAST_LINE in cell or any(re.search(r"\d[-/.:]\d|\w\.\w{3}", line) for line in rows)


def workbook_grids(data: bytes, path: Location, max_bytes: int) -> list[Worksheet]:
    import openpyxl

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > max_bytes:
            raise ValueError(f"it is too large, as it unpacks to over {max_bytes / 2**20:.0f} MiB")
        book, typed = (openpyxl.load_workbook(io.BytesIO(data), data_only=saved) for saved in (True, False))
    except Exception as error:  # of the zip, or of any XML in it
        raise InputError(f"{path}: not a readable xlsx workbook: {describe(error)}") from None
    return [_tab_grid(*tabs) for tabs in zip(book.worksheets, typed.worksheets, strict=True)]


def _tab_grid(tab: Any, typed: Any) -> Worksheet:
    rows = [
        [
            NO_VALUE if source.data_type == "f" and cell.value is None and cell.data_type == "n" else _cell_text(cell)
            for cell, source in zip(*pair, strict=False)
        ]
        for pair in zip(tab.iter_rows(), typed.iter_rows(), strict=False)
    ]
    for merged in tab.merged_cells.ranges:  # one value for several rows is each row's
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return Worksheet(list(enumerate(rows, 1)), tab.title)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, dt.datetime):
        whole_day = value.time() == dt.time() and "h" not in cell.number_format.lower()
        return str(value.date() if whole_day else (value + dt.timedelta(seconds=0.5)).replace(microsecond=0))
    if isinstance(value, float) and not value.is_integer():
        return f"{value:.12e}"  # never looks like grouped thousands
    if isinstance(value, int | float) and not isinstance(value, bool):
        return str(int(value)).zfill(len(cell.number_format) if re.fullmatch("0+", cell.number_format) else 0)
    return "" if value is None else _tidy(str(value))
