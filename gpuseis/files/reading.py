"""Look for and read files, in zip files too. Only "not found" counts as absence."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from gpuseis.errors import FileError, GpuseisError, InputError
from gpuseis.files.packing import members, open_zip, read_within_limit, split_member
from gpuseis.files.paths import Location, absolute, describe, filesystem, look_up


def exists(location: Location) -> bool:
    fs, path = filesystem(location)
    try:
        if member := split_member(absolute(location)):
            with open_zip(member[0]) as packed:
                return member[1] in members(packed)
        return look_up(fs, path) is not None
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
    fs, path = filesystem(location)
    with _naming(location):
        if member := split_member(absolute(location)):
            with open_zip(member[0]) as packed:
                if (info := members(packed).get(member[1])) is None:
                    raise FileNotFoundError(path)
                with packed.open(info) as file:
                    yield file
        else:
            with fs.open(path, "rb") as file:
                yield file


def read_bytes(location: Location) -> bytes:
    fs, path = filesystem(location)
    with _naming(location):
        if not split_member(absolute(location)):
            return fs.cat_file(path)
    with opened_file(location) as file:
        return read_within_limit(file)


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
