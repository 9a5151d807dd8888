"""What the tables that agencies publish have in common: times in several columns, and rows that are of no use."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

from gpuseis.errors import InputError
from gpuseis.sheets.typed import TypedRow
from gpuseis.timebase import seconds

Parsed = TypeVar("Parsed")
TIME_PARTS = {
    "year": ("yy", "yyyy", "yr"),
    "month": ("mo", "mon", "mm"),
    "day": ("dd", "dy"),
    "hour": ("hh", "hr"),
    "minute": ("mn", "min", "mi"),
    "second": ("sec", "ss"),
}
LAST_SHORT_YEAR = 98  # NDBC wrote two digits until 1998


def with_time_parts(keys: list[str]) -> list[str]:
    """Name the columns of a time that is split up. NDBC heads both the month and the minute with mm."""
    if not {"year", *TIME_PARTS["year"]} & {*keys}:  # ISC-GEM's mo, for one, is no month
        return keys
    parts = {spelling: name for name, spellings in TIME_PARTS.items() for spelling in spellings}
    named = [parts.get(key, key) for key in keys]
    pairs = zip(["", *named], keys, named, strict=False)
    return ["minute" if (before, key) == ("hour", "mm") else name for before, key, name in pairs]


def time_s(row: TypedRow, columns: tuple[str, ...], need_clock: bool) -> float:
    """A row's time in seconds since 1970, from these `columns`, or else from TIME_PARTS. Raises ValueError."""
    if any(name in row.cells for name in columns) or "year" not in row.cells:
        text, count = re.subn(r"(?<=\d:\d\d:)60", "59", row.text(*columns))  # a second that was rounded up
        return seconds(replace(row, cells=row.cells | {"": text}).time("", need_clock=need_clock)) + count
    needed = ["year", "month", "day", *["hour", "minute"] * need_clock]
    year, month, day, hour, minute = (
        round(row.number(name)) if name in needed or name in row.cells else 0 for name in [*TIME_PARTS][:5]
    )
    year += 1900 * (len(row.cells["year"]) == 2 and 70 <= year <= LAST_SHORT_YEAR)
    text = f"{year:04}-{month}-{day} {hour:02}:{minute:02}"
    after = dt.timedelta(seconds=row.number("second", 0, 60) if "second" in row.cells else 0)
    return seconds(replace(row, cells=row.cells | {"": text}).time("") + after)


def usable(rows: list[TypedRow], parse: Callable[[TypedRow], Parsed]) -> tuple[list[Parsed], str]:
    """What `parse` makes of each row that it can, and a note on the others if there are any.

    If no row is of use, the first one's cause is raised.
    """
    parsed, errors = [], list[InputError]()
    for row in rows:
        try:
            with row.blamed():
                parsed.append(parse(row))
        except InputError as error:
            errors.append(error)
    if errors and not parsed:
        raise errors[0]
    return parsed, f"{len(errors)} of {len(rows)} rows are not used; the first is {errors[0]}" if errors else ""
