"""Paths and URLs, and whole-or-nothing writes."""

import os
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from gpuseis.errors import InputError

Location = str | os.PathLike[str]
TEMPORARY_PREFIX = ".tmp-"  # Parquet readers skip names that start with a dot


def as_list(locations: Location | Iterable[Location]) -> list[Location]:
    return [locations] if isinstance(locations, str | os.PathLike) else list(locations)


def is_url(location: Location) -> bool:
    return "://" in os.fspath(location)


def absolute(location: Location) -> str:
    """The canonical path or URL of a location, which means the same on every worker."""
    text = os.fspath(location).removeprefix("file://")
    if is_url(text):
        return text.rstrip("/")
    path = Path(text).expanduser()
    # A link to a file keeps its own name, which may say what the scan is.
    try:
        return (path.parent.resolve() / path.name if path.is_file() else path.resolve()).as_posix()
    except (OSError, RuntimeError) as error:
        raise InputError(f"{text}: cannot be looked for: {describe(error)}") from None


def filesystem(location: Location) -> tuple[fsspec.AbstractFileSystem, str]:
    """The file system of a path or URL, and the path on it. Brackets, stars and colons in local names stay text."""
    text = absolute(location)
    if not is_url(text):
        return LocalFileSystem(), text
    try:
        return fsspec.core.url_to_fs(text, use_listings_cache=False)
    except (ImportError, ValueError) as error:
        raise InputError(f"{text}: {error}") from None


def look_up(fs: fsspec.AbstractFileSystem, path: str) -> dict[str, Any] | None:
    """A file's details, or None if it is not found. Other errors are raised: fsspec's `exists` calls them absence."""
    try:
        return fs.info(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def write_whole(fs: fsspec.AbstractFileSystem, path: str, data: bytes) -> None:
    """Readers see the old file or the new one, never a part. Object stores promise that of every write."""
    if not isinstance(fs, LocalFileSystem):
        fs.pipe_file(path, data)
        return
    folder = os.path.dirname(path)
    temporary = Path(folder, TEMPORARY_PREFIX + uuid.uuid4().hex)
    try:
        if not os.path.isdir(folder):
            temporary.parent.mkdir(parents=True, exist_ok=True)
        temporary.write_bytes(data)
        temporary.replace(path)
    except BaseException:
        with suppress(OSError):
            temporary.unlink()
        raise


def write_output(location: Location, data: bytes) -> None:
    fs, path = filesystem(location)
    try:
        write_whole(fs, path, data)
    except OSError as error:
        raise InputError(f"{os.fspath(location)}: cannot be written: {describe(error)}") from None


def describe(error: BaseException) -> str:
    """The cause of an error in one line."""
    if isinstance(error, FileNotFoundError):
        return "no such file or folder"
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(text.split()) or type(error).__name__


def printable(text: str) -> str:
    """A file name that is not valid Unicode, spelt so that Parquet and terminals take it."""
    return text.encode(errors="backslashreplace").decode()
