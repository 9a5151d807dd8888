"""List the files below a folder, whole or not at all."""

import os
import posixpath
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from gpuseis.errors import InputError, SheetError
from gpuseis.files.paths import Location, absolute, as_list, describe, filesystem, look_up
from gpuseis.files.zips import entered

ARCHIVE_MARKER = "gpuseis.json"
REPORT_MARKER = ".gpuseis-report"  # lists what was written, so that the next report there can clear it away
LITTER = ("__MACOSX", "@eaDir", "$RECYCLE.BIN", "System Volume Information", "lost+found", "Thumbs.db", "desktop.ini")
HIDDEN, OURS, SPECIAL = "hidden or system", "gpuseis archive or report", "pipe or device"
CHANGES = ("CRC", "ETag", "etag", "mtime", "updated", "created")  # by which file systems tell that a file has changed


class ListedFile(NamedTuple):
    path: str
    stamp: str  # size and time of change


def list_files(
    root: str, missing_ok: bool = False, deep: bool = True, skipped: Counter[str] | None = None
) -> list[ListedFile]:
    """The file at an absolute path or URL, or those below it. What is left out is counted in `skipped`, by kind.

    A zip file gives its members, or itself if it cannot be opened, so that it fails later and alone.
    """
    walk = _Walk(deep, Counter() if skipped is None else skipped)
    try:
        with entered(root) as (fs, path):
            if (details := look_up(fs, path)) is None and not os.path.islink(root):
                if missing_ok:
                    return []
                raise InputError(f"{root}: no such file or folder")
            return sorted(walk.files(fs, details or {"name": path, "type": "link"}, root))
    except InputError:
        raise
    except Exception as error:  # each remote file system has exceptions of its own
        raise InputError(f"{getattr(error, 'filename', None) or root}: cannot be listed: {describe(error)}") from None


class _Walk:
    def __init__(self, deep: bool, skipped: Counter[str]) -> None:
        self._deep, self._skipped = deep, skipped
        self._visited = set[str]()  # as links may lead in a circle

    def files(self, fs: AbstractFileSystem, details: dict[str, Any], url: str) -> Iterator[ListedFile]:
        """The files at or below one entry of a file system, which has this path or URL for the user."""
        if details.get("islink"):  # one that is broken fails later, and alone
            details = look_up(fs, details["name"]) or {"type": "link"}
        if details["type"] == "directory":
            yield from self._below(fs, details["name"], url)
        elif details["type"] == "other":
            self._skipped[SPECIAL] += 1  # reading one could wait for ever
        elif self._deep and url.lower().endswith(".zip") and "zip" not in fs.protocol:
            yield from self._unzipped(ListedFile(url, _stamp(details)))
        else:
            yield ListedFile(url, _stamp(details))

    def _below(self, fs: AbstractFileSystem, path: str, url: str) -> Iterator[ListedFile]:
        if (real := os.path.realpath(path) if isinstance(fs, LocalFileSystem) else url) in self._visited:
            return
        self._visited.add(real)
        # An object store may list a folder's own marker, which is an empty object.
        listed = (entry for entry in fs.ls(path, detail=True) if entry["name"].rstrip("/") != path.rstrip("/"))
        entries = {posixpath.basename(entry["name"].rstrip("/")): entry for entry in listed}
        if {ARCHIVE_MARKER, REPORT_MARKER} & entries.keys():
            self._skipped[OURS] += 1
            return
        for name, details in entries.items():
            if name.startswith((".", "~$")) or name in LITTER:
                self._skipped[HIDDEN] += 1
            elif self._deep or details["type"] != "directory":
                yield from self.files(fs, details, f"{url.rstrip('/')}/{name}")

    def _unzipped(self, file: ListedFile) -> list[ListedFile]:
        try:
            with entered(file.path, as_folder=True) as (fs, path):
                return [*self._below(fs, path, file.path)] or [file]
        except (SheetError, FileNotFoundError):
            return [file]


def _stamp(details: dict[str, Any]) -> str:
    return f"{details.get('size')}-{next((details[key] for key in CHANGES if key in details), '')}"


def size_in(stamp: str | None) -> int:
    """The bytes of a file, from its stamp; 0 if its file system does not tell."""
    size = (stamp or "").partition("-")[0]
    return int(size) if size.isdecimal() else 0


def expanded(locations: Location | Iterable[Location]) -> list[Location]:
    """The locations, with any * and ? that are no part of a file's name expanded, since Windows leaves that undone."""
    found: list[Location] = []
    for location in as_list(locations):
        matches = []
        if {"*", "?"} & {*os.fspath(location)}:
            fs, path = filesystem(location)
            head = absolute(location).removesuffix(path)
            matches = [] if os.path.lexists(path) else [head + match for match in fs.glob(path.replace("[", "[[]"))]
        found += sorted(matches) or [location]
    return found
