"""A scan's file on its way to being decoded: in memory, or if it is a large TIFF, still where it lies."""

import hashlib
import io
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import IO, Any

from gpuseis.files import Location, opened_file, read_unpacked, size_of, unpacking

LARGE_BYTES = 2**26  # from which a file's header is checked before the rest is read
UNKNOWN_HEIGHT = re.compile(rb"\xff[\xc0-\xc2]\0[\x0b\x11\x14]\x08(\0\0|\xff[\xdc-\xff])")  # in a JPEG's frame header
TOLD_HEIGHT = re.compile(rb"\xff\xdc\0\x04(..)", re.DOTALL)  # in its marker DNL
TAIL_BYTES = 64  # within which that marker lies


@dataclass(frozen=True)
class LargeTiff:
    """In 16-bit colour, its file is six times the size of the grey that is wanted of it."""

    location: Location
    size: int

    def __len__(self) -> int:
        return self.size


ScanData = bytes | LargeTiff


def load_scan(location: Location, page: int | None = None) -> ScanData:
    """A scan's unpacked bytes, unless it is a large TIFF. One that is past a limit is refused from its header."""
    from gpuseis.sheets.decode import read_header

    with opened_file(location) as file:
        if (
            (size := size_of(file)) > LARGE_BYTES
            and unpacking(file) is file
            and read_header(file, page).format == "TIFF"
        ):
            return LargeTiff(location, size)
        file.seek(0)
        return with_jpeg_height(read_unpacked(file))


def with_jpeg_height(data: bytes, height_px: int | None = None) -> bytes:
    """A sheet feeder does not know a JPEG's height until its end, and tells it there.

    Decoders want it in the header.
    """
    if not (
        data.startswith(b"\xff\xd8") and (unknown := UNKNOWN_HEIGHT.search(data, 0, data.find(b"\xff\xda") + 2**16))
    ):
        return data
    told = TOLD_HEIGHT.search(data[-TAIL_BYTES:])
    height = told[1] if told else height_px and height_px.to_bytes(2)
    return data[: unknown.start(1)] + height + data[unknown.end(1) :] if height else data


def opened_scan(data: ScanData) -> AbstractContextManager[IO[bytes]]:
    return opened_file(data.location) if isinstance(data, LargeTiff) else io.BytesIO(data)


def checksum(data: ScanData) -> str:
    if isinstance(data, bytes):
        return hashlib.sha256(data).hexdigest()
    file: Any
    with opened_scan(data) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
