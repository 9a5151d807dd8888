"""Compressed files. They are known by their first bytes, as browsers pack and unpack files without renaming them."""

import io
import lzma
import zlib
from typing import IO

from fsspec.compression import compr

from gpuseis.errors import SheetError
from gpuseis.files.paths import describe

PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz")
PACKERS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\xfd7zXZ\0": "xz"}  # by fsspec's names
MAX_BYTES = 4 * 2**30  # of a file that is read whole: the most pixels that a scan may have, in colour
MAX_LAYERS = 2  # a browser may gzip what was gzipped already
CHUNK_BYTES = 2**24  # that are unpacked at a time, so that the limit is noticed early
KEPT_BYTES = 2**28  # a file that unpacks to more is measured before it is kept, so one past the limit costs no memory


def unpacking(file: IO[bytes]) -> IO[bytes]:
    """What an open file holds: the file itself, unless it is compressed."""
    for _ in range(MAX_LAYERS):
        head = file.read(max(map(len, PACKERS)))
        file.seek(0)
        if packer := next((name for signature, name in PACKERS.items() if head.startswith(signature)), None):
            file = compr[packer](file, mode="rb")
    return file


def read_unpacked(file: IO[bytes], max_bytes: int | None = None) -> bytes:
    """All that an open file holds. Raises SheetError if it is damaged or too large."""
    max_bytes = max_bytes or MAX_BYTES
    try:
        if (content := unpacking(file)) is not file:
            return _within_limit(content, max_bytes)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        harm = "truncated" if isinstance(error, EOFError) else "damaged"
        raise SheetError(f"the compressed file is {harm} ({describe(error)})") from None
    if (size := size_of(file)) > max_bytes:
        raise SheetError(f"the file is too large: its {size / 2**20:,.0f} MiB are past the limit of {_mib(max_bytes)}")
    return file.read()


def size_of(file: IO[bytes]) -> int:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def unpacked(data: bytes) -> bytes:
    return read_unpacked(io.BytesIO(data))


def _mib(size: int) -> str:
    return f"{size / 2**20:,.0f} MiB"


def _within_limit(file: IO[bytes], max_bytes: int) -> bytes:
    chunks, size = list[bytes](), 0
    while chunk := file.read(CHUNK_BYTES):
        size += len(chunk)
        if size > max_bytes:
            raise SheetError(f"the file is too large: it unpacks to over {_mib(max_bytes)}")
        chunks = [*chunks, chunk] if size <= KEPT_BYTES else []
    if size <= KEPT_BYTES:
        return b"".join(chunks)
    file.seek(0)
    return file.read()
