"""Look for and read files, in zip files too. Only "not found" counts as absence."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from gpuseis.errors import FileError, GpuseisError, InputError
from gpuseis.files.packing import read_unpacked
from gpuseis.files.paths import Location, describe, look_up
from gpuseis.files.zips import entered


def exists(location: Location) -> bool:
    try:
        with entered(location) as (fs, path):
            return look_up(fs, path) is not None
    except InputError:
        raise
    except Exception as error:  # each remote file system has exceptions of its own
        raise InputError(f"{os.fspath(location)}: cannot be looked for: {describe(error)}") from None


def is_gone(location: Location) -> bool:
    """Whether a file is known to be absent. One that cannot be looked for may well be there."""
    try:
        return not exists(location)
    except InputError:
        return False


@contextmanager
def _naming(location: Location) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each remote file system has exceptions of its own
        cause = str(error) if isinstance(error, GpuseisError) else f"cannot be read: {describe(error)}"
        raise FileError(os.fspath(location), cause) from None


@contextmanager
def opened_file(location: Location) -> Iterator[IO[bytes]]:
    """Open a file, or a member of a zip file. Any failure within is raised as an InputError that names the file."""
    with _naming(location), entered(location) as (fs, path):
        if "zip" in fs.protocol:
            fs.info(path)  # to open a member that is not there would raise no FileNotFoundError
        with fs.open(path, "rb") as file:
            yield file


def read_bytes(location: Location, max_bytes: int | None = None) -> bytes:
    """What a file holds, unpacked if it is compressed."""
    with opened_file(location) as file:
        return read_unpacked(file, max_bytes)


def check_own_folder(location: Location, marker: str, use: str) -> None:
    """Refuse a local folder that holds anything, unless the marker shows that we made it."""
    with _naming(location):
        try:
            names = os.listdir(location)
        except FileNotFoundError:
            return
        except NotADirectoryError:
            names = [""]
        if names and marker not in names:
            raise InputError(f"{location}: holds other files; choose a new or empty folder for {use}")
