"""Zip files as folders, whose members have paths such as box.zip/0001.tif."""

import lzma
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager

from fsspec import AbstractFileSystem
from fsspec.implementations.zip import ZipFileSystem

from gpuseis.errors import SheetError
from gpuseis.files.paths import Location, absolute, describe, filesystem, look_up

# RuntimeError is for a password, and for a method of compression that zipfile lacks.
DAMAGE = (EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@contextmanager
def entered(location: Location, as_folder: bool = False) -> Iterator[tuple[AbstractFileSystem, str]]:
    """The file system of a path and the path on it, where that may lead into a zip file.

    A zip file itself is entered only `as_folder`. Damage, found on opening or later, is raised as SheetError.
    """
    path = absolute(location) + "/" * as_folder
    for found in re.finditer(r"\.zip/", path, re.IGNORECASE):
        fs, outer = filesystem(path[: found.end() - 1])
        if (look_up(fs, outer) or {"type": "directory"})["type"] != "directory":
            try:
                with fs.open(outer, "rb") as file, closing(ZipFileSystem(file)) as inner:
                    _name_members(inner.zip)
                    yield inner, path[found.end() :].rstrip("/")
            except DAMAGE as error:
                cause = "it needs a password" if "password" in str(error) else describe(error)
                raise SheetError(f"the zip file is damaged or cannot be unpacked ({cause})") from None
            return
    yield filesystem(location)


def _name_members(packed: zipfile.ZipFile) -> None:
    """Give the members names with no step upwards. One that is there twice gets a number, so that neither is lost."""
    named: dict[str, zipfile.ZipInfo] = {}
    for number, info in enumerate(packed.infolist(), 1):
        path = info.filename.replace("\\", "/")
        name = posixpath.normpath(f"/{path}").lstrip("/")
        if name and not path.endswith("/"):
            info.filename = f"entry {number}/{name}" if name in named else name
            named[info.filename] = info
    packed.filelist, packed.NameToInfo = [*named.values()], named
