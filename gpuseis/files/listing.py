"""List the files below a folder, whole or not at all."""

import errno
import os
import stat
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import fsspec
from fsspec.implementations.local import LocalFileSystem

from gpuseis.errors import InputError, SheetError
from gpuseis.files.packing import members, open_zip, split_member
from gpuseis.files.paths import describe, filesystem

ARCHIVE_MARKER = "gpuseis.json"
REPORT_MARKER = ".gpuseis-report"  # lists what was written, so that the next report there can clear it away
BROKEN_LINK = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP)
LITTER = ("__MACOSX", "@eaDir", "$RECYCLE.BIN", "Thumbs.db", "desktop.ini")
HIDDEN, OURS, SPECIAL = "hidden or system", "gpuseis archive or report", "pipe or device"


class ListedFile(NamedTuple):
    path: str
    stamp: str  # size and time of change


def list_files(
    root: str, missing_ok: bool = False, deep: bool = True, skipped: Counter[str] | None = None
) -> list[ListedFile]:
    """The file at an absolute path or URL, or those below it. What is left out is counted in `skipped`, by kind.

    A zip file gives its members, or itself if it cannot be opened, so that it fails later and alone.
    """
    fs, path = filesystem(root)
    skipped = Counter() if skipped is None else skipped
    try:
        if member := split_member(root):
            found = _list_in_zip(root, member[0], deep, skipped)
        elif isinstance(fs, LocalFileSystem):
            found = _list_local(path, deep, set(), skipped)
        else:
            found = _list_remote(fs, root, path, deep, skipped)
        if deep and not member:
            found = [inner for file in found for inner in _unzipped(file, skipped)]
    except (FileNotFoundError, NotADirectoryError) as error:
        if error.filename not in (None, path):  # something below it went away meanwhile
            raise InputError(f"{error.filename}: cannot be listed: {describe(error)}") from None
        if missing_ok:
            return []
        raise InputError(f"{root}: no such file or folder") from None
    except Exception as error:  # each remote file system has exceptions of its own
        raise InputError(f"{getattr(error, 'filename', None) or root}: cannot be listed: {describe(error)}") from None
    return sorted(found)


def _is_litter(path: str) -> bool:
    return any(name.startswith((".", "~$")) or name in LITTER for name in path.split("/"))


def _list_local(path: str, deep: bool, visited: set[str], skipped: Counter[str]) -> list[ListedFile]:
    status = os.lstat(path)
    if stat.S_ISLNK(status.st_mode):
        try:
            status = os.stat(path)
        except OSError as error:
            if error.errno not in BROKEN_LINK:  # which fails later, by itself
                raise
    if stat.S_ISREG(status.st_mode) or stat.S_ISLNK(status.st_mode):
        return [ListedFile(Path(path).as_posix(), f"{status.st_size}-{status.st_mtime_ns}")]
    if not stat.S_ISDIR(status.st_mode):
        skipped[SPECIAL] += 1  # reading one could wait for ever
        return []
    if (real := os.path.realpath(path)) in visited:
        return []
    visited.add(real)
    if {ARCHIVE_MARKER, REPORT_MARKER} & {*os.listdir(path)}:
        skipped[OURS] += 1
        return []
    with os.scandir(path) as entries:
        listed = [entry for entry in entries if deep or not entry.is_dir()]
    wanted = [entry.path for entry in listed if not _is_litter(entry.name)]
    skipped[HIDDEN] += len(listed) - len(wanted)
    return [file for entry in wanted for file in _list_local(entry, deep, visited, skipped)]


def _list_remote(
    fs: fsspec.AbstractFileSystem, root: str, path: str, deep: bool, skipped: Counter[str]
) -> list[ListedFile]:
    details = fs.find(path, maxdepth=None if deep else 1, detail=True)
    if not details:
        raise FileNotFoundError(root)
    ours = tuple(name.removesuffix(ARCHIVE_MARKER) for name in details if name.endswith(f"/{ARCHIVE_MARKER}"))
    skipped[OURS] += len(ours)
    found = []
    for name, info in details.items():
        below = name.removeprefix(path.rstrip("/"))
        if name.startswith(ours) or name.endswith("/"):
            continue
        if _is_litter(below):
            skipped[HIDDEN] += 1
            continue
        changed = next((info[key] for key in ("ETag", "etag", "mtime", "updated", "created") if key in info), "")
        found.append(ListedFile(root + below, f"{info.get('size')}-{changed}"))
    return found


def _unzipped(file: ListedFile, skipped: Counter[str]) -> list[ListedFile]:
    if not file.path.lower().endswith(".zip"):
        return [file]
    try:
        return _list_in_zip(file.path, file.path, True, skipped)
    except (SheetError, FileNotFoundError):
        return [file]


def _list_in_zip(root: str, outer: str, deep: bool, skipped: Counter[str]) -> list[ListedFile]:
    with open_zip(outer) as packed:
        held = [
            ListedFile(f"{outer}/{name}", f"{info.file_size}-{info.CRC:08x}") for name, info in members(packed).items()
        ]
    below = [file for file in held if f"{file.path}/".startswith(f"{root}/")]
    if not below:
        raise FileNotFoundError(root)
    wanted = [file for file in below if not _is_litter(file.path.removeprefix(root))]
    skipped[HIDDEN] += len(below) - len(wanted)
    return [file for file in wanted if deep or file.path.removeprefix(root).count("/") < 2]


def size_in(stamp: str | None) -> int:
    """The bytes of a file, from its stamp; 0 if its file system does not tell."""
    size = (stamp or "").partition("-")[0]
    return int(size) if size.isdecimal() else 0
