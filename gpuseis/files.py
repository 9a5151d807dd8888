"""Paths and URLs through fsspec, whole-or-nothing writes, and text in the encodings that people use."""

import codecs
import os
import re
import uuid
from pathlib import Path

import fsspec
from fsspec.implementations.local import LocalFileSystem

from gpuseis.errors import InputError

Location = str | os.PathLike[str]
TEMPORARY_PREFIX = ".tmp-"  # Parquet readers skip names that start with a dot


def is_url(location: Location) -> bool:
    return "://" in os.fspath(location)


def absolute(location: Location) -> str:
    """One spelling for one place, which means the same on every worker."""
    text = os.fspath(location).removeprefix("file://")
    return text.rstrip("/") if is_url(text) else str(Path(text).expanduser().resolve())


def filesystem(location: Location) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the path on it. Brackets, stars and colons in local names stay text."""
    text = absolute(location)
    if not is_url(text):
        return LocalFileSystem(), text
    try:
        return fsspec.core.url_to_fs(text, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"{text}: {error}") from None


def read_bytes(location: Location) -> bytes:
    fs, path = filesystem(location)
    try:
        return fs.cat_file(path)
    except OSError as error:
        raise InputError(f"{os.fspath(location)}: cannot be read: {describe(error)}") from None


def write_whole(fs: fsspec.AbstractFileSystem, path: str, data: bytes) -> None:
    """Readers see the old file or the new one, never a part. Object stores promise that of every write."""
    if not isinstance(fs, LocalFileSystem):
        fs.pipe_file(path, data)
        return
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(TEMPORARY_PREFIX + uuid.uuid4().hex)
    try:
        temporary.write_bytes(data)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def describe(error: BaseException) -> str:
    """The cause of an error in one line."""
    if isinstance(error, FileNotFoundError):
        return "no such file or folder"
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()) or type(error).__name__


def decode_text(data: bytes) -> tuple[str, str | None]:
    """Text with plain line ends, and the code page if one had to be guessed."""
    marks = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF16_LE: "utf-16",
             codecs.BOM_UTF16_BE: "utf-16"}  # fmt: skip
    encoding = next((name for mark, name in marks.items() if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) // 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    guessed = None
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        guessed = _guess_code_page(data)
        text = data.decode(guessed, errors="replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def _guess_code_page(data: bytes) -> str:
    """Windows Western, unless whole words are foreign to it: detectors do badly on a few stray accents."""
    import charset_normalizer

    best = charset_normalizer.from_bytes(data).best() if re.search(rb"[\x80-\xff]{4}", data) else None
    return best.encoding if best else "cp1252"
