"""Dates, times, numbers and components as people type them. What is ambiguous raises ValueError."""

import calendar
import datetime as dt
import re
from collections.abc import Iterable

from gpuseis.sheets.clock import match_clock, split_clock, to_utc
from gpuseis.sheets.clock import plain as _plain

MONTHS = {
    name.lower(): number for names in (calendar.month_abbr, calendar.month_name) for number, name in enumerate(names)
}
MONTHS["sept"] = 9
YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d{1,2})[-/. ](\d{1,2})(?!\d)\.?|(\d{4})(\d\d)(\d\d)")
YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)(?!\d)")
DAY_MONTH = re.compile(
    r"(?P<day>\d{1,2})(?:st|nd|rd|th)?[-/. ]*(?P<month>[a-z]{3,9})[-/., ]*(?P<year>\d{4}|\d\d)(?![\d:])"
)
MONTH_DAY = re.compile(
    r"(?P<month>[a-z]{3,9})[-/. ]*(?P<day>\d{1,2})(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{4}|\d\d)(?![\d:])"
)
COMPONENTS = {
    "Z": "z v vertical vert verticale vertikal u ud up updown",
    "N": "n ns north northsouth nord nordsud",
    "E": "e ew eo east eastwest est estouest ost ostwest",
    "1": "1",
    "2": "2",
}
# Against the custom. Whether the writer meant from south to north, or south upwards on the paper, cannot be told.
OTHER_WAY = {
    "Z": "d du down downup",
    "N": "s sn south southnorth sud sudnord",
    "E": "w we oe west westeast ouest ouestest westost",
}
NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?0*\d\d?)?")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """What the unambiguous dates of a table, such as 28/01/1953, agree on; None if they do not settle it."""
    pairs = [(int(found[1]), int(found[2])) for text in texts if (found := YEAR_LAST.match(_plain(text)))]
    orders = {first > 12 for first, second in pairs if max(first, second) > 12}
    return orders.pop() if len(orders) == 1 else None


def _split_date(text: str, day_first: bool | None) -> tuple[dt.date, str]:
    plain = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", _plain(text))
    if found := YEAR_FIRST.match(plain):
        year, month, day = (part for part in found.groups() if part)
    elif found := YEAR_LAST.match(plain):
        day, month, year = found.groups()
        if day_first is None and int(day) != int(month) and max(int(day), int(month)) <= 12:
            raise ValueError(f"{text!r} is ambiguous: day and month could be either way round; write year-month-day")
        if int(month) > 12 or (int(day) <= 12 and not day_first):
            day, month = month, day
    elif (found := DAY_MONTH.match(plain) or MONTH_DAY.match(plain)) and found["month"] in MONTHS:
        year, month, day = found["year"], str(MONTHS[found["month"]]), found["day"]
    elif re.fullmatch(r"\d{4,5}([.,]\d{3,})?", plain):
        raise ValueError(f"{text!r} may be a spreadsheet's day number, which has two meanings; format it as a date")
    else:
        raise ValueError(f"{text!r} is not a date such as 1953-01-31 07:45")
    if len(year) < 4:
        raise ValueError(f"{text!r} is ambiguous: write the year with four digits")
    try:
        if not 1800 < int(year) < 2200:
            raise ValueError("the year is out of range")
        return dt.date(int(year), int(month), int(day)), plain[found.end() :].removeprefix("at").lstrip(" t,_")
    except ValueError as error:
        raise ValueError(f"{text!r} is not a real date: {error}") from None


def parse_date(text: str, day_first: bool | None) -> dt.date:
    """Parse the date with which a time begins."""
    return _split_date(text, day_first)[0]


def has_clock(text: str, day_first: bool | None) -> bool:
    return bool(_split_date(text, day_first)[1])


def is_clock(text: str) -> bool:
    """Whether this is a time of day with no date.

    Eight digits are a date, and five may be a spreadsheet's day number.
    """
    return bool(match_clock(text)) and not YEAR_FIRST.match(_plain(text)) and not re.match(r"\d{5}(?!\d)", _plain(text))


def parse_time(
    text: str, day_first: bool | None = None, need_clock: bool = True, zone: dt.tzinfo | None = None
) -> dt.datetime:
    """A date and a time of day, as naive UTC."""
    day, remainder = _split_date(text, day_first)
    if need_clock and not remainder:
        raise ValueError(f"{text!r} has no time of day")
    clock, offset = (
        split_clock(remainder, bool(re.search(r"\dt\d", _plain(text)))) if remainder else (dt.timedelta(), None)
    )
    return to_utc(dt.datetime.combine(day, dt.time()) + clock, offset, zone, text)


def is_plain_number(text: str) -> bool:
    """Whether it is a number that has only one meaning."""
    return bool(NUMBER.fullmatch(_plain(text))) and not THOUSANDS.fullmatch(_plain(text))


def parse_number(text: str, may_be_thousands: bool = False) -> float:
    """Parse a number with a decimal point or comma. Where thousands are likely, 1,500 and 1.500 are refused."""
    if any(letter.isnumeric() and not letter.isdecimal() for letter in text):
        raise ValueError(f"{text!r} is not a number")  # 10³ would become 103
    plain = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", _plain(text))
    if may_be_thousands and THOUSANDS.fullmatch(plain):
        raise ValueError(f"{text!r} is ambiguous: the separator may mark thousands or decimals; write it without")
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+", plain):
        plain = re.sub("[.,]", "", plain)
    if re.fullmatch(r"[-+]?\d{1,3}((,\d{3})+\.|(\.\d{3})+,)\d+", plain):
        plain = plain.replace(min(",.", key=plain.index), "")
    if not NUMBER.fullmatch(plain):
        raise ValueError(f"{text!r} is not a number")
    return float(plain.replace(",", "."))


def parse_sense(text: str) -> tuple[str, int]:
    """The component, and its sense: 1 as is the custom, -1 with a minus sign, and 0 if it is named the other way."""
    plain = _plain(text)
    key = re.sub(r"^(lp|sp|[blmsh]h)(?=[zne12]$)", "", re.sub(r"[\W_]", "", plain))
    minus = bool(re.match(r"\(?-", plain) or re.search(r"-\)?$", plain))
    for table, sense in ((COMPONENTS, -1 if minus else 1), (OTHER_WAY, 0)):
        for component, spellings in table.items():
            if key in spellings.split():
                return component, sense
    raise ValueError(f"{text!r} is not a component: use Z, N or E (or V, N-S, E-W)")


def parse_component(text: str) -> str:
    return parse_sense(text)[0]


def parse_whole(text: str) -> int:
    if not (number := parse_number(text)).is_integer():
        raise ValueError(f"{text!r} is not a whole number")
    return int(number)


def parse_large(text: str) -> float:
    return parse_number(text, may_be_thousands=True)


NUMBER_PARSERS = (parse_number, parse_whole, parse_large)


def parse_location(text: str) -> str:
    """Parse a location code. Two dashes are how data centres write the empty one."""
    return "" if _plain(text) == "--" else parse_code(text, 2)


def parse_code(text: str, longest: int) -> str:
    """A SEED network, station or location code."""
    if not re.fullmatch(f"[a-z0-9]{{1,{longest}}}", _plain(text)):
        raise ValueError(f"{text!r} should be 1 to {longest} letters or digits, as miniSEED requires")
    return _plain(text).upper()


def parse_yes(text: str) -> bool:
    if text.lower() not in ("yes", "y", "true", "1", "x", "no", "n", "false", "0"):
        raise ValueError(f"{text!r} should be yes or no")
    return text.lower() in ("yes", "y", "true", "1", "x")
