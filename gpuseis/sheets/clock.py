"""Times of day and time zones as people type them. The whole text must fit, and what is ambiguous raises ValueError."""

import datetime as dt
import re
import unicodedata
import zoneinfo
from functools import cache
from importlib import resources

_SECOND = r"(?P<second>\d\d(?:[.,]\d+)?)"
# A minute with two decimals and no unit, such as 07:57.30, might as well be 57 min 30 s, so no form takes it.
FORMS = [
    rf"(?P<hour>\d\d?) ?: ?(?P<minute>\d\d(?:[.,]\d(?!\d))?)(?: ?[: ] ?{_SECOND})?(?: ?(?:h|hrs?|uhr))?",
    rf"(?P<hour>\d\d?) ?\. ?(?P<minute>\d\d)(?: ?[.:] ?{_SECOND})?(?: ?uhr)?",
    rf"(?P<hour>\d\d?) ?h(?: ?(?P<minute>\d\d(?:[.,]\d(?!\d))?)(?: ?[: ] ?{_SECOND}(?: ?s(?:ec)?)?)?)?",
    r"(?P<hour>\d\d?) ?h ?(?P<minute>\d\d?(?:[.,]\d+)?) ?(?:min|m|')"
    r"(?: ?(?P<second>\d\d?(?=[.,]| ?[s\"'])(?:[.,]\d+)?|\d\d) ?(?:sec|s|\"|'')?)?",
    rf"(?P<hour>\d\d?) ?(?P<minute>\d\d(?:[.,]\d(?!\d))?)(?: ?{_SECOND})?(?: ?hrs)?",
    r"(?P<hour>\d\d?)(?= ?[ap]\.?m)",
]
UTC = r"z|u\.? ?t\.?(?:c\.?)?|g\.? ?[mc]\.? ?t\.?|t\.? ?u\.?"
OFFSET = r"(?P<sign>[-+])(?P<spaced> ?)(?P<zone_h>\d\d?)(?:(?P<colon>:?)(?P<zone_m>\d\d))?"
AFTER = rf" ?(?:(?P<half>[ap])(?:\.?m\.?)?)? ?\(?(?P<zone>{UTC})? ?(?:{OFFSET})?\)?"
CLOCKS = [re.compile(form + AFTER) for form in FORMS]
ZONES = resources.files("tzdata")  # and never the system's own, so that a log means the same on every machine
MERGED_BEFORE = 1970  # that package gives places whose clocks have agreed since then the earlier history of only one
MAX_ZONE_H = 14  # the furthest that any zone lies from UTC


def plain(text: str) -> str:
    """The text in lower case, with plain dashes, primes and spaces."""
    text = unicodedata.normalize("NFKC", text)
    return " ".join(re.sub("[‐-―−]", "-", text.replace("′", "'")).lower().split())


def match_clock(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(plain(text)) for form in CLOCKS)), None)


def split_clock(text: str, iso: bool = False) -> tuple[dt.timedelta, dt.timedelta | None]:
    """The time since midnight, and its offset from UTC if it gives one. `iso` if it followed a T."""
    if not (found := match_clock(text)):
        raise ValueError(f"{text!r} is not a time such as 07:45")
    parts = found.groupdict()
    hour, minute, second = (float((parts.get(name) or "0").replace(",", ".")) for name in ("hour", "minute", "second"))
    odd_half, both = found["half"] and not 1 <= hour <= 12, parts.get("second") and not parts["minute"].isdigit()
    if minute >= 60 or second >= 60 or hour * 3600 + minute * 60 + second > 86_400 or odd_half or both:
        raise ValueError(f"{text!r} is not a real time of day")
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    offset = _typed_offset(found, text, iso) if found["sign"] or found["zone"] else None
    return dt.timedelta(hours=hour, minutes=minute, seconds=second), offset


def _typed_offset(found: re.Match[str], text: str, iso: bool) -> dt.timedelta:
    """The offset from UTC after a time. A dash and a time may be the sheet's end, so ambiguous forms are refused."""
    packed = found["zone_m"] and not found["colon"] and ":" in found[0]
    named = found["zone"] and found["zone"] != "z" and not found["zone_m"]  # UTC-8, but not 07:29 UTC - 08:00
    formal = iso or found.groupdict().get("second") or packed or re.search(r"(utc|gmt)-\d", found[0])
    if found["sign"] == "-" and not (_is_real(found) and (named or (formal and not found["spaced"]))):
        raise ValueError(
            f"{text!r} is ambiguous: put an end in a column of its own, and write an offset from UTC as UTC-8"
        )
    return _offset(found, text)


def _is_real(found: re.Match[str]) -> bool:
    return int(found["zone_h"] or 0) <= MAX_ZONE_H and int(found["zone_m"] or 0) in (0, 30, 45)


def _offset(found: re.Match[str], text: str) -> dt.timedelta:
    if not _is_real(found):
        raise ValueError(f"{text!r} has an offset from UTC that no place has")
    size = dt.timedelta(hours=int(found["zone_h"] or 0), minutes=int(found["zone_m"] or 0))
    return -size if found["sign"] == "-" else size


@cache
def parse_zone(text: str) -> dt.tzinfo:
    """UTC+1, -08:00, a number of hours, or a place such as Europe/Brussels, whose summer time is then applied."""
    signed = re.sub(r"^(?=\d)", "+", plain(text))
    if found := re.fullmatch(rf"(?:{UTC})? ?(?:{OFFSET})?", signed):
        return dt.timezone(_offset(found, text))
    places = {
        name.lower(): name for name in ZONES.joinpath("zones").read_text().split() if re.match(r"(?!Etc)\w+/", name)
    }
    if name := places.get(plain(text).replace(" ", "_")):
        with ZONES.joinpath("zoneinfo", *name.split("/")).open("rb") as file:
            return zoneinfo.ZoneInfo.from_file(file, name)
    # An abbreviation may mean several places, and is often written whether or not summer time was kept.
    raise ValueError(f"{text!r} is not a time zone such as UTC+1 or Europe/Brussels")


@cache
def _merged_zones() -> dict[str, str]:
    """The places that have no history of their own, each with the one that stands in for it."""
    links = re.findall(r"^L (\S+) (\S+)", ZONES.joinpath("zoneinfo", "tzdata.zi").read_text("utf-8"), re.MULTILINE)
    return {name: other for other, name in links}


def to_utc(local: dt.datetime, offset: dt.timedelta | None, zone: dt.tzinfo | None, text: str) -> dt.datetime:
    """Convert to UTC, by the offset that was typed with the time or else by its row's zone.

    If it has both, they must agree.
    """
    if zone is None:
        return local - (offset or dt.timedelta())
    if local.year < MERGED_BEFORE and (other := _merged_zones().get(str(zone))):
        raise ValueError(
            f"{text!r} is before {MERGED_BEFORE}, when the clocks of {zone} are known only as those of {other}; "
            "give time_zone as the offset that was kept, such as UTC-1"
        )
    offsets = {local.replace(tzinfo=zone, fold=fold).utcoffset() or dt.timedelta() for fold in (0, 1)}
    if offset is not None and offset not in offsets:
        raise ValueError(f"{text!r} has another offset from UTC than its time_zone")
    if offset is None and len(offsets) > 1:
        raise ValueError(f"{text!r} is ambiguous in {zone}, where the clocks changed then; give its offset from UTC")
    return local - (offsets.pop() if offset is None else offset)
