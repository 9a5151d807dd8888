"""Compressed files, and zip files, whose members have paths such as box.zip/0001.tif."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from gpuseis.errors import SheetError
from gpuseis.files.paths import describe, filesystem, look_up

PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
PACKERS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip),
    b"BZh": ("bzip2", bz2),
    b"\xfd7zXZ\0": ("xz", lzma),
}
MAX_BYTES = 4 * 2**30  # that one file may unpack to: the most pixels that a scan may have, in colour
MAX_LAYERS = 2  # a browser may gzip what was gzipped already
CHUNK_BYTES = 2**24  # that are unpacked at a time, so that the limit is noticed early
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError)
# RuntimeError is for a password, and for a method of compression that zipfile lacks.
ZIP_DAMAGE = (EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


def _packer(head: bytes) -> tuple[str, Any] | None:
    return next((packer for signature, packer in PACKERS.items() if head.startswith(signature)), None)


def is_packed(head: bytes) -> bool:
    return _packer(head) is not None


def unpacked(data: bytes) -> bytes:
    """What the bytes hold, if their signature says that they are compressed. Raises SheetError."""
    for _ in range(MAX_LAYERS):
        if packer := _packer(data):
            try:
                data = read_within_limit(packer[1].open(io.BytesIO(data)))
            except DAMAGE as error:
                harm = "truncated" if isinstance(error, EOFError) else "damaged"
                raise SheetError(f"the {packer[0]} file is {harm} ({describe(error)})") from None
    return data


def read_within_limit(file: IO[bytes]) -> bytes:
    """What is very large is measured before it is kept, so that a file past the limit costs no memory."""
    chunks: list[bytes] = []
    size = 0
    while chunk := file.read(CHUNK_BYTES):
        size += len(chunk)
        if size > MAX_BYTES:
            raise SheetError(f"the file is too large: it unpacks to over {MAX_BYTES / 2**30:g} GiB")
        chunks = [*chunks, chunk] if size < MAX_BYTES // 16 else []
    if chunks or not size:
        return b"".join(chunks)
    file.seek(0)
    return file.read()


def split_member(path: str) -> tuple[str, str] | None:
    """The zip file and the name in it, if this absolute path leads into one."""
    for found in re.finditer(r"\.zip/", path, re.IGNORECASE):
        outer = path[: found.end() - 1]
        if (look_up(*filesystem(outer)) or {"type": "directory"})["type"] != "directory":
            return outer, path[found.end() :]
    return None


@contextmanager
def open_zip(path: str) -> Iterator[zipfile.ZipFile]:
    """Open a zip file. Damage, found on opening or later, is raised as SheetError."""
    fs, inner = filesystem(path)
    try:
        with fs.open(inner, "rb") as file, zipfile.ZipFile(file) as packed:
            yield packed
    except ZIP_DAMAGE as error:
        cause = "it needs a password" if "password" in str(error) else describe(error)
        raise SheetError(f"the zip file is damaged or cannot be unpacked ({cause})") from None


def members(packed: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """A zip file's members, by names that hold no step upwards.

    A name that is there twice gets a number, so that neither is lost.
    """
    found: dict[str, zipfile.ZipInfo] = {}
    for number, info in enumerate(packed.infolist(), 1):
        name = "/".join(part for part in re.split(r"[/\\]", info.filename) if part not in ("", ".", ".."))
        if name and not info.filename.endswith(("/", "\\")):
            found[f"entry {number}/{name}" if name in found else name] = info
    return found


def peek(file: IO[bytes], size: int) -> bytes:
    """The first bytes of what an open file holds, unpacked if need be."""
    head = file.read(size)
    file.seek(0)
    return packer[1].open(file).read(size) if (packer := _packer(head)) else head
