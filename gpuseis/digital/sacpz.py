"""SAC's pole-zero files, which ObsPy writes but does not read as metadata."""

import posixpath
import re
from collections.abc import Iterator

import numpy as np

from gpuseis.digital.epoch import Epoch, simple_response
from gpuseis.files import decode_text

# As rdseed and as the IRIS services name their files, for those that have no comments.
NAMES = (
    r"SAC_PZs_(?P<NETWORK>[^_]*)_(?P<STATION>[^_]+)_(?P<CHANNEL>\w{3})"
    r"(_(?P<LOCATION>\w\w|--|)(_(?P<START>\d{4}\.[\d.]+)_(?P<END>[\d.]+))?)?",
    r"(SAC_?PZs?\.)?(?P<NETWORK>\w{1,2})\.(?P<STATION>\w{1,5})\.(?P<LOCATION>[\w-]{0,2})"
    r"\.(?P<CHANNEL>\w{3})(\.\w*pz\w*)?",
)
KEYWORD = re.compile(r"^\s*(ZEROS|POLES|CONSTANT)\s+(\S+)", re.MULTILINE | re.IGNORECASE)


def is_sacpz(data: bytes) -> bool:
    return {"POLES", "CONSTANT"} <= {word.upper() for word, _ in KEYWORD.findall(data[:20_000].decode("latin-1"))}


def read_sacpz(data: bytes, path: str) -> list[tuple[str, Epoch]]:
    """The channel and epoch of each block of a SAC pole-zero file. Raises ValueError if it is malformed."""
    named = next(filter(None, (re.fullmatch(name, posixpath.basename(path), re.IGNORECASE) for name in NAMES)), None)
    known = {key: value for key, value in named.groupdict().items() if value} if named else {}
    return [_epoch(known | about, roots, path) for about, roots in _blocks(decode_text(data)[0])]


def _blocks(text: str) -> Iterator[tuple[dict[str, str], dict[str, list[complex]]]]:
    """Each block's header and roots. Roots that are counted and not listed lie at the origin, as in SAC."""
    about: dict[str, str] = {}
    roots: dict[str, list[complex]] = {}
    filling, at = "", 0
    for line in filter(None, map(str.strip, text.splitlines())):
        keyword = KEYWORD.match(line)
        if "CONSTANT" in roots and "POLES" in roots and (line[0] == "*" or (keyword and keyword[1].upper() in roots)):
            yield about, roots
            about, roots = {}, {}
        if line[0] == "*":
            key, _, value = line[1:].partition(":")
            about[re.sub(r"\((?!SEED).*\)", "", key).strip().upper()] = value.strip()
        elif keyword:
            filling, at = keyword[1].upper(), 0
            roots[filling] = [float(keyword[2])] if filling == "CONSTANT" else [0j] * min(int(keyword[2]), 1000)
        elif filling in ("ZEROS", "POLES") and at < len(roots[filling]) and len(line.split()) == 2:
            roots[filling][at], at = complex(*map(float, line.split())), at + 1
        else:
            raise ValueError(f"the line {line!r} is no root that was counted")
    if roots:
        yield about, roots


def _epoch(about: dict[str, str], roots: dict[str, list[complex]], path: str) -> tuple[str, Epoch]:
    def number(key: str) -> float | None:
        return float(about[key].split()[0]) if about.get(key, "None") not in ("", "None") else None

    if not (about.get("STATION") and about.get("CHANNEL")):
        raise ValueError("neither its comments nor its name (SACPZ.NET.STA.LOC.CHA) say which channel it is for")
    if "CONSTANT" not in roots:
        raise ValueError("a block has no CONSTANT")
    codes = about.get("NETWORK") or "XX", about["STATION"], about.get("LOCATION", "").strip("-_"), about["CHANNEL"]
    units, constant = about.get("INPUT UNIT") or "M", roots["CONSTANT"][0].real
    # A bare DIP is from the vertical in some files and from the horizontal in others. Only 90 could be either.
    dip_deg = number("DIP (SEED)") if "DIP (SEED)" in about else 90.0 if number("DIP") == 180 else None
    return ".".join(codes).upper(), Epoch(
        source=path,
        start_s=_seconds(about.get("START"), -np.inf),
        end_s=_seconds(about.get("END"), np.inf),
        latitude=number("LATITUDE"),
        longitude=number("LONGITUDE"),
        azimuth_deg=number("AZIMUTH"),
        dip_deg=dip_deg,
        sensor=about.get("INSTTYPE", ""),
        response=simple_response(units, constant, roots.get("ZEROS", []), roots.get("POLES", [])),
    )


def _seconds(text: str | None, default: float) -> float:
    from obspy import UTCDateTime

    if not text or text == "None" or text.startswith("99999"):
        return default
    if found := re.fullmatch(r"(\d{4})\.(\d{3})\.(\d\d)\.(\d\d)\.(\d\d)[\d.]*", text):
        year, day, hour, minute, second = map(int, found.groups())
        return UTCDateTime(year, 1, 1).timestamp + 86400 * (day - 1) + 3600 * hour + 60 * minute + second
    return UTCDateTime(text).timestamp
