"""Numba's cache of compiled code, made safe against files that are damaged and folders that cannot be written."""

import getpass
import os
import pickle
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config, njit
from numba.core import caching


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4, "little")


class _Files(caching.IndexDataCacheFile):
    """Numba's cache files, of which any that cannot be loaded is compiled again, and replaced if it can be."""

    def load(self, key: Any) -> Any:
        try:
            return super().load(key)
        except Exception:  # whatever unpickling meets
            return None

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):
            super().save(key, data)

    def _load_index(self) -> Any:
        """The cache's index, or an empty one if it names a class that has since moved and so cannot be unpickled."""
        try:
            return super()._load_index()
        except Exception:
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        with self._open_for_write(self._data_path(name)) as file:
            file.write((pickled := self._dump(data)) + _checksum(pickled))

    def _load_data(self, name: str) -> Any:
        """Cached code, or None if its checksum fails: damaged code would unpickle, then crash or give wrong numbers."""
        data = Path(self._data_path(name)).read_bytes()
        return pickle.loads(data) if data[-4:] == _checksum(data[:-4]) else None


class _Cache(caching.FunctionCache):
    def save_overload(self, signature: Any, data: Any) -> None:
        with suppress(OSError):  # its folder is gone, or full
            super().save_overload(signature, data)


@cache
def _temporary_folder() -> str:
    """This user's folder for compiled code, kept from run to run.

    What is in it is executed, so one that others can write is not used.
    """
    with suppress(OSError, KeyError):
        folder = Path(tempfile.gettempdir()) / f"gpuseis-{os.getuid() if hasattr(os, 'getuid') else getpass.getuser()}"
        folder.mkdir(0o700, exist_ok=True)
        found = folder.lstat()
        if not hasattr(os, "getuid") or (found.st_uid == os.getuid() and not found.st_mode & 0o077):
            return str(folder)
    return tempfile.mkdtemp(prefix="gpuseis-")


def cached_jit(**options: Any) -> Callable[[Any], Any]:
    """A decorator like `numba.njit(cache=True, ...)`.

    With nowhere at all to keep it, the code is compiled for each run.
    """

    def compiled(function: Any) -> Any:
        dispatcher: Any = njit(**options)(function)
        with suppress(RuntimeError, OSError):
            try:
                dispatcher._cache = _Cache(function)
            except RuntimeError:  # neither the installation nor the home can be written
                config.CACHE_DIR = _temporary_folder()  # type: ignore[attr-defined]
                dispatcher._cache = _Cache(function)
            dispatcher._cache._cache_file.__class__ = _Files
        return dispatcher

    return compiled
