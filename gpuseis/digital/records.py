"""Cut a miniSEED file into its records, so that damage costs only those that it touches."""

import datetime as dt
import re
import struct
from collections.abc import Iterator

import numpy as np

# The sequence number, the quality and the codes of version 2; or the signature of version 3.
HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0][\x20-\x7e\0]{12}|MS\x03")
VERSION_3 = b"MS\x03"
FIXED_BYTES = 48  # of a record's header in miniSEED 2
FIXED_BYTES_3 = 40  # in miniSEED 3
START = slice(20, 27)  # the bytes of the year, day, hour, minute and second in version 2
SECOND = 26  # the last of those
LENGTH_BLOCKETTE = 1000  # the one that gives a record's length


def is_uniform(data: bytes) -> bool:
    """Whether the data are whole miniSEED 2 records of one length, none of which begins in a leap second."""
    if data.startswith(VERSION_3) or not (length := _length(data, 0)) or len(data) % length:
        return False
    records = np.frombuffer(data, np.uint8).reshape(-1, length)
    return bool(np.isin(records[:, 6], [*b"DRQM"]).all() and (records[:, SECOND] < 60).all())


def whole_records(data: bytes) -> Iterator[bytes]:
    """The miniSEED records, of either version, whose stated length ends before the next record begins."""
    starts = [(found.start(), length) for found in HEADER.finditer(data) if (length := _length(data, found.start()))]
    known, reached = {start for start, _ in starts} | {len(data)}, 0
    for (start, length), (following, _) in zip(starts, [*starts[1:], (len(data), 0)], strict=False):
        if start >= reached and (start + length in known or start + length <= following):
            reached = start + length
            yield _without_leap_second(data[start:reached])


def _byte_order(data: bytes, start: int) -> str | None:
    """The byte order in which the record's date is a valid one."""
    for order in "><":
        year, day = struct.unpack_from(f"{order}HH", data, start + START.start)
        if 1800 <= year <= 2200 and 1 <= day <= 366:
            return order
    return None


def _length(data: bytes, start: int) -> int | None:
    """A record's length, as the header at `start` states it; None if that is no header."""
    try:
        if data.startswith(VERSION_3, start):
            year, day = struct.unpack_from("<HH", data, start + 8)
            dated = 1800 <= year <= 2200 and day <= 366
            return FIXED_BYTES_3 + sum(struct.unpack_from("<BHI", data, start + 33)) if dated else None
        if not (order := _byte_order(data, start)):
            return None
        (offset,), last = struct.unpack_from(f"{order}H", data, start + FIXED_BYTES - 2), 0
        while offset > last:
            kind, following, power = struct.unpack_from(f"{order}HHxxB", data, start + offset)
            if kind == LENGTH_BLOCKETTE:
                return 2**power if 7 <= power <= 20 else None
            last, offset = offset, following
    except struct.error:
        pass
    return None


def _without_leap_second(record: bytes) -> bytes:
    """ObsPy refuses 23:59:60. On its scale of time, which has no leap seconds, that is the next midnight."""
    if record.startswith(VERSION_3) or record[SECOND] != 60:
        return record
    layout = f"{_byte_order(record, 0)}HHBBB"
    year, day, hour, minute, _ = struct.unpack(layout, record[START])
    start = dt.datetime(year, 1, 1) + dt.timedelta(days=day - 1, hours=hour, minutes=minute + 1)
    moved = struct.pack(layout, start.year, start.timetuple().tm_yday, start.hour, start.minute, 0)
    return record[: START.start] + moved + record[START.stop :]
