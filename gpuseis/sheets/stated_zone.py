"""A time zone that a table states in its title or its comments, and not in a column."""

import re
from itertools import pairwise

from gpuseis.errors import InputError
from gpuseis.files import Location

OFFSET = r"\b(?:UTC|GMT|UT) ?[-+−] ?\d\d?(?::?\d\d)?\b"
PLACE = r"(?<![\w/.])(?:Africa|America|Antarctica|Asia|Atlantic|Australia|Europe|Indian|Pacific)/[A-Z][\w/-]+"
NO_OFFSET = r"\D+0+(:00)?"
# These say that the times are not UTC, and not by how much.
LOCAL = r"(?i:local (?:standard |mean |solar )?times?|times? (?:are |is |in )+local|summer time|ortszeit|heure locale)"
ABBREVIATED = r"\b(?:[CEW]ES?T|MES?Z|[ECMP][SD]T|AK[SD]T|AE[SD]T|NZ[SD]T|BST|HST|IST|JST|MSK)\b"
OF_TIMES = r"(?i)\btimes?\b|time_?zone|\bzeit|\bheures?\b|\bhoras?\b"


def stated_zone(path: Location, notes: list[list[str]]) -> str | None:
    """The zone that the cells of these lines give the table's times, as a `time_zone` cell would hold it.

    Lines that speak of a zone, and leave open whether the times are in it, are refused.
    """
    for names, cells in pairwise(notes):  # Open-Meteo's own small table
        if offset := re.fullmatch(r"-?\d+", dict(zip(names, cells, strict=False)).get("utc_offset_seconds", "")):
            hours, minutes = divmod(abs(int(offset[0])) // 60, 60)
            return f"UTC{'-' if int(offset[0]) < 0 else '+'}{hours:02}:{minutes:02}"
    stated = set()
    for line in (" ".join(filter(None, cells)) for cells in notes):
        zones = {zone for zone in re.findall(f"{OFFSET}|{PLACE}", line) if not re.fullmatch(NO_OFFSET, zone)}
        is_of_times = bool(re.search(OF_TIMES, line))
        is_plain = is_of_times and not re.search(r"\b(?:UTC|GMT|UT)\b", re.sub(OFFSET, "", line))
        is_local = re.search(LOCAL, line) or (is_of_times and re.search(ABBREVIATED, line))
        stated |= zones
        if len(stated) > 1 or (not is_plain if zones else is_local):
            raise InputError(
                f"{path}: {line!r} leaves open which zone its times are in; "
                "give a column time_zone, such as UTC+1, or if they are in UTC, remove that line"
            )
    return stated.pop() if stated else None
