"""Small tables as people keep them: CSV, TSV or xlsx, with a title above the header and empty rows in between."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field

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
MAX_TITLE_ROWS = 50  # above the header
IsHeader = Callable[[list[str]], bool]


@dataclass
class Table:
    columns: list[str] = field(default_factory=list)  # as `column_key` spells them
    # Row numbers, with the tab if there are several, and the cells that are not blank; "" holds any surplus.
    rows: list[tuple[str, dict[str, str]]] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)


def column_key(heading: str) -> str:
    """ "Speed (mm/min)" is speed_mm_min. A heading with no Latin letter stays as it is."""
    heading = re.sub(r"(?i)\b(utc|gmt|ut) ?[-+−] ?(?=\d)", r"\1 offset ", heading)  # whose sign would be lost
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode().lower()
    foreign = any(letter.isalpha() for letter in heading) and not re.search("[a-z]", plain)
    return heading.lower() if foreign else re.sub(r"[^a-z0-9]+", "_", plain).strip("_") or heading


def read_table(path: Location, is_header: IsHeader, wanted: str, is_used: Callable[[str], bool]) -> Table:
    """The rows under each line whose keys satisfy `is_header`; `wanted` describes such a line to the user.

    Only a column that is not used may appear twice.
    """
    data, table = read_bytes(path), Table()
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: the old .xls format cannot be read; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        grids = workbook_grids(data, path)
    else:
        text, guessed = decode_text(data)
        table.notices += [f"{path}: not UTF-8; read as {guessed}"] if guessed else []
        splits = [text_grid(text, delimiter) for delimiter in ",;\t|"]
        grids = [max(splits, key=lambda grid: _find_header(grid, is_header)[0])]
    for grid in grids:
        width, at = _find_header(grid, is_header)
        if grid.fault:
            raise InputError(f"{path}, {grid.fault}")
        if width:
            tab = f" of tab {grid.tab!r}" if len(grids) > 1 else ""
            _add_rows(table, grid.rows[at:], tab, (is_header, is_used), path)
        elif any(any(cells) for _, cells in grid.rows):
            table.notices.append(f"{path}: tab {grid.tab!r} has no header row, and was not read")
    if not table.columns:
        raise InputError(f"{path}: no header row with {wanted}")
    return table


def _find_header(grid: Worksheet, is_header: IsHeader) -> tuple[int, int]:
    """How many headings the first header has, and its index; zeros if there is none."""
    for at, (_, cells) in enumerate(grid.rows[:MAX_TITLE_ROWS]):
        if is_header([*map(column_key, cells)]):
            return sum(map(bool, cells)), at
    return 0, 0


def _add_rows(table: Table, rows: list[tuple[int, list[str]]], tab: str, tests: tuple, path: Location) -> None:
    """Add a tab's rows to the table. Tables that were pasted one under another each have their own header."""
    columns: list[str] = []
    unknown, (is_header, is_used) = [], tests
    for number, cells in rows:
        if is_header(keys := [*map(column_key, cells)]):
            columns = [keys[0] or ROW_NUMBER * (ROW_NUMBER not in keys), *keys[1:]]
            if twice := {name for name in columns if name and columns.count(name) > 1 and is_used(name)}:
                raise InputError(f"{path}, row {number}{tab}: the column {twice.pop()!r} appears twice")
            table.columns += [name for name in columns if name and name not in table.columns]
        elif cells and not cells[0].startswith("# "):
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
