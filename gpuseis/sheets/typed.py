"""The one reader of every table that a person types: which columns it has, and what its times and numbers mean."""

import datetime as dt
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.sheets import values
from gpuseis.sheets.clock import parse_zone
from gpuseis.sheets.stated_zone import stated_zone
from gpuseis.sheets.table import REMARKS, ROW_NUMBER, Layout, read_table, read_table_file

ZONE = "time_zone"
NOT_MEASURED = "MM"  # as NDBC writes it
NUMBER_LIKE = re.compile(r"[-+−]?[\d.,' ]+(e[-+]?\d+)?", re.IGNORECASE)
ZONE_SPELLINGS = ("timezone", "tz", "zone", "utc_offset", "offset_from_utc", "fuseau", "zeitzone")
# A column that is not known, and has one of these words in its heading, may change what a time or a size means.
TIME_WORDS = frozenset(
    ["zone", "timezone", "tz", "offset", "dst", "summer", "local", "lt", "clock", "correction", "drift", "utc", "gmt"]
)
SIZE_WORDS = frozenset(["unit", "units", "scale", "scaling", "factor", "multiplier", "gain"])
# Unless it tells of the table's own keeping, or of an uncertainty.
KEEPING_WORDS = frozenset(["scan", "scanned", "scanning", "checked", "added", "modified", "updated", "created"])
HARMLESS_WORDS = KEEPING_WORDS | {"entered", "digitized", "digitised", "reviewed", "error"}


@dataclass(frozen=True)
class Form:
    """What one kind of table holds. Columns are named as `column_key` spells them."""

    wanted: str  # describes its header to the user
    required: tuple[frozenset[str], ...]  # it must have a column from each
    spellings: Mapping[str, tuple[str, ...]]  # of each column that is used
    times: tuple[str, ...] = ()  # the columns with dates, which together tell whether days come before months
    touchy: frozenset[str] = TIME_WORDS | SIZE_WORDS  # the words for which another column is refused
    all_used: bool = False  # other columns are data too
    renamed: Callable[[list[str]], list[str]] = list  # gives the keys that depend on their neighbours
    is_download: bool = False  # whether agencies publish such tables, in layouts of their own

    @property
    def names(self) -> dict[str, str]:
        spellings = {**self.spellings, **({ZONE: ZONE_SPELLINGS} if self.times else {})}
        return {spelling: name for name, others in spellings.items() for spelling in (name, *others)}


@dataclass(frozen=True)
class TypedRow:
    """The cells that are not blank, by their columns' own names. "" holds any that lie under no heading."""

    where: str  # the file and the row, for messages
    cells: dict[str, str]
    day_first: bool | None = None
    plain_sizes: Mapping[str, float] = field(default_factory=dict)  # of each column's numbers that have one meaning

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """A ValueError within becomes an error that names this row."""
        try:
            if "" in self.cells:
                raise ValueError(f"{self.cells['']!r} is under no heading; is there a stray comma in the row?")
            yield
        except ValueError as error:
            raise InputError(f"{self.where}: {error}") from None

    @property
    def zone(self) -> dt.tzinfo | None:
        return parse_zone(self.cells[ZONE]) if ZONE in self.cells else None

    def text(self, *names: str) -> str:
        """Join the cells of these columns, dropping the midnight that a spreadsheet adds to a date before a time."""
        if not (parts := [self.cells[name] for name in names if name in self.cells]):
            raise ValueError(f"gives no {names[-1]}")
        return " ".join([*(re.sub(r"[ T]00:00(:00)?$", "", part) for part in parts[:-1]), parts[-1]])

    def time(self, *names: str, need_clock: bool = True) -> dt.datetime:
        """Read a time as naive UTC, from one column or from a date's and a time's."""
        return values.parse_time(self.text(*names), self.day_first, need_clock, self.zone)

    def number(self, name: str, low: float = -math.inf, high: float = math.inf, large: bool = False) -> float:
        """Parse a cell's number. 1,009 is refused where it may be thousands: by the column's others, or if `large`."""
        text = self.text(name)
        try:
            number = values.parse_number(text)
            if low <= 1000 * number <= high:
                usual = self.plain_sizes.get(name)
                alone = large or "," in text  # with nothing to go by, only a point is taken for a decimal mark
                values.parse_number(text, alone if usual is None else large or usual > 1000**0.5 * abs(number))
        except ValueError as error:
            raise ValueError(f"{name} {error}") from None
        if not low <= number <= high:
            raise ValueError(f"{name} {text!r} is not between {low:g} and {high:g}")
        return number


@dataclass(frozen=True)
class TypedTable:
    rows: list[TypedRow]
    columns: list[str]
    unknown: list[str]  # those that are not used
    notices: list[str]
    measured: list[str]  # those of them that hold numbers, where such columns are data


def read_typed(
    path: Location, form: Form, check: Callable[[str, list[str]], None] = lambda *_: None, data: bytes | None = None
) -> TypedTable:
    """Read a table that a person typed or downloaded, from its file or from that file's `data`.

    `check` is shown each unknown column, with all the columns, and may refuse it first.
    """
    names = form.names

    def is_header(keys: list[str]) -> bool:
        return all(columns & {names.get(key, key) for key in keys} for columns in form.required)

    layout = Layout(form.wanted, is_header, lambda key: form.all_used or key in names, form.renamed, form.is_download)
    table = read_table(path, read_table_file(path) if data is None else data, layout)
    columns = list(dict.fromkeys(names.get(key, key) for key in table.columns if key != ROW_NUMBER))
    unknown = [name for name in columns if name not in names and name not in REMARKS]
    measured = [name for name in unknown if form.all_used and _holds_numbers(table.rows, name)]
    for name in (name for name in unknown if name not in measured):
        check(name, columns)
        if (words := {*name.split("_")}) & form.touchy and not words & HARMLESS_WORDS:
            raise InputError(
                f"{path}, header row: the column {name!r} may change a time or a size, and is not understood; "
                "use a column that is, or head it notes"
            )
    every = [(f"{path}, row {number}", cells) for number, cells in table.rows]
    every = [(where, _by_name(where, cells, names)) for where, cells in every]
    if form.times and ZONE not in columns and (zone := stated_zone(path, table.remarks)):
        every = [(where, cells | {ZONE: zone}) for where, cells in every]
        table.notices.append(f"{path}: its times are taken to be in {zone}, as it says")
    day_first = values.day_comes_first(cells[name] for _, cells in every for name in form.times if name in cells)
    texts = defaultdict(list)
    for name, cell in (item for _, cells in every for item in cells.items()):
        texts[name].append(cell)
    sizes = {name: size for name in texts if (form.all_used or name in names) and (size := _plain_size(texts[name]))}
    rows = [TypedRow(where, cells, day_first, sizes) for where, cells in every]
    return TypedTable(rows, columns, unknown, table.notices, measured)


def _holds_numbers(rows: Iterable[tuple[Any, dict[str, str]]], name: str) -> bool:
    """Whether a column is of measurements, and not of names or remarks."""
    cells = [cell for _, row in rows if (cell := row.get(name, NOT_MEASURED)) != NOT_MEASURED]
    return 2 * sum(bool(NUMBER_LIKE.fullmatch(cell)) for cell in cells) > len(cells)


def _by_name(where: str, cells: dict[str, str], names: dict[str, str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for key, cell in cells.items():
        if named.setdefault(name := names.get(key, key), cell) != cell:
            raise InputError(f"{where}: two columns both mean {name!r}")
    return {name: cell for name, cell in named.items() if name != ROW_NUMBER}


def _plain_size(texts: list[str]) -> float | None:
    """The median size of a column's numbers that have one meaning, if any others may have two."""
    if not any(values.THOUSANDS.fullmatch(text) for text in texts):
        return None
    sizes = [abs(values.parse_number(text)) for text in texts if values.is_plain_number(text)]
    return max(statistics.median(sizes), 1e-9) if sizes else None
