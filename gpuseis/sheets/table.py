"""Small tables as people keep them: CSV, TSV or xlsx, with a title above the header and empty rows in between."""

import io
import re
import unicodedata
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

from gpuseis.errors import InputError
from gpuseis.files import Location, decode_text, read_bytes
from gpuseis.sheets.grids import Worksheet, text_grid, workbook_grids

BLANKS = frozenset({"", "-", "–", "—"})
UNKNOWNS = frozenset({"n/a", "#n/a"})
# As programs write a missing number. But NA is a network and NAN a station, so in these columns they are text.
NO_NUMBERS = frozenset({"na", "nan", "null"})
TEXTS = frozenset({"station", "sta", "network", "net", "location", "loc", "instrument", "file", "reason"})
REMARKS = frozenset({"note", "notes", "comment", "comments", "remark", "remarks"})
ROW_NUMBER = "#"  # also stands for a first column with no heading, as pandas and R write their index
MAX_TITLE_ROWS = 1000  # above the header, where agencies put a licence and a description
MAX_TABLE_BYTES = 100 * 2**20  # unpacked: a log of a million sheets, or a catalogue of half a million earthquakes


@dataclass(frozen=True)
class Layout:
    """How to know one kind of table."""

    wanted: str  # describes its header to the user
    is_header: Callable[[list[str]], bool]  # of a line's keys
    is_used: Callable[[str], bool]  # only a column that is not may appear twice
    renamed: Callable[[list[str]], list[str]]  # gives the keys that depend on their neighbours
    is_download: bool  # so spaces may part its columns, and lines of text may follow its header or its rows

    def header_of(self, cells: list[str]) -> list[str] | None:
        """A line's keys, if it is a header."""
        if 2 * sum(cell[:1].isdigit() for cell in cells) >= len(cells) > 4:  # as most rows are, and quickly
            return None
        keys = self.renamed([*map(column_key, cells)])
        return keys if self.is_header(keys) else None


@dataclass
class Table:
    columns: list[str] = field(default_factory=list)  # as `column_key` spells them
    # Row numbers, with the tab if there are several, and the cells that are not blank; "" holds any surplus.
    rows: list[tuple[str, dict[str, str]]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    remarks: list[list[str]] = field(default_factory=list)  # the cells of its titles and its comments


@lru_cache(maxsize=4096)
def column_key(heading: str) -> str:
    """ "Speed (mm/min)" is speed_mm_min. A heading with no Latin letter stays as it is."""
    heading = re.sub(r"(?i)\b(utc|gmt|ut) ?[-+−] ?(?=\d)", r"\1 offset ", heading)  # whose sign would be lost
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode().lower()
    foreign = any(letter.isalpha() for letter in heading) and not re.search("[a-z]", plain)
    return heading.lower() if foreign else re.sub(r"[^a-z0-9]+", "_", plain).strip("_") or heading


def read_table_file(path: Location) -> bytes:
    return read_bytes(path, MAX_TABLE_BYTES)


def read_table(path: Location, data: bytes, layout: Layout) -> Table:
    """The rows under each header of a file that holds this `data`."""
    table = Table()
    if zipfile.is_zipfile(io.BytesIO(data)):
        grids = workbook_grids(data, path, MAX_TABLE_BYTES)
    else:
        text, guessed = decode_text(data)
        table.notices += [f"{path}: not UTF-8; read as {guessed}"] if guessed else []
        head = "\n".join(text.split("\n", MAX_TITLE_ROWS)[:MAX_TITLE_ROWS])
        delimiters = ",;\t|" + " " * layout.is_download
        widths = [_find_header(text_grid(head, delimiter), layout)[0] for delimiter in delimiters]
        grids = [text_grid(text, delimiters[widths.index(max(widths[:4]) or max(widths))])]
    for grid in grids:
        width, at = _find_header(grid, layout)
        if grid.fault and (width or b"\0" not in data):
            raise InputError(f"{path}, {grid.fault}")
        if width:
            table.remarks += [cells for _, cells in grid.rows[:at] if any(cells)]
            _add_rows(table, grid.rows[at:], f" of tab {grid.tab!r}" if len(grids) > 1 else "", layout, path)
        elif any(any(cells) for _, cells in grid.rows):
            table.notices.append(f"{path}: tab {grid.tab!r} has no header row, and was not read")
    if not table.columns:
        raise InputError(
            f"{path}: no header row with {layout.wanted}; tables are read from CSV, TSV or .xlsx, and not .xls"
        )
    return table


def _find_header(grid: Worksheet, layout: Layout) -> tuple[int, int]:
    """How many headings the first header has, and its index; zeros if there is none."""
    for at, (_, cells) in enumerate(grid.rows[:MAX_TITLE_ROWS]):
        if layout.header_of(cells):
            return sum(map(bool, cells)), at
    return 0, 0


def _is_remark(cells: list[str], layout: Layout) -> bool:
    """Whether a line is a comment; or in a download, its units or a footer."""
    if layout.is_download and (sum(map(bool, cells)) == 1 or not any(re.match(r"[-+.]?\d", cell) for cell in cells)):
        return True
    return cells[0].startswith("# ")


def _add_rows(table: Table, rows: list[tuple[int, list[str]]], tab: str, layout: Layout, path: Location) -> None:
    """Add a tab's rows to the table. Tables that were pasted one under another each have their own header."""
    columns: list[str] = []
    unknown = []
    header_number = -1
    for number, cells in (row for row in rows if any(row[1])):
        is_units = (
            layout.is_download and number == header_number + 1
        )  # which may read like a header, as "yr mo dy" does
        if not is_units and (keys := layout.header_of(cells)):
            header_number = number
            columns = [keys[0] or ROW_NUMBER * (ROW_NUMBER not in keys), *keys[1:]]
            if twice := {name for name in columns if name and columns.count(name) > 1 and layout.is_used(name)}:
                raise InputError(f"{path}, row {number}{tab}: the column {twice.pop()!r} appears twice")
            table.columns += [name for name in columns if name and name not in table.columns]
        elif _is_remark(cells, layout):
            table.remarks.append(cells)
        else:
            names = columns + [""] * (len(cells) - len(columns))
            typed = {name: cell for name, cell in zip(names, cells, strict=False) if cell not in BLANKS}
            row = {name: cell for name, cell in typed.items() if not _says_unknown(name, cell)}
            unknown += [(number, name, typed[name]) for name in typed if name not in row and name not in REMARKS]
            if row.keys() - {ROW_NUMBER}:
                table.rows.append((f"{number}{tab}", row))
    if unknown:
        number, name, cell = unknown[0]
        others = f", as are {len(unknown) - 1} more such cells" if len(unknown) > 1 else ""
        table.notices.append(f"{path}, row {number}{tab}: {name} {cell!r} is taken as not given{others}")


def _says_unknown(name: str, cell: str) -> bool:
    return cell.lower() in UNKNOWNS or (cell.lower() in NO_NUMBERS and name not in TEXTS)
