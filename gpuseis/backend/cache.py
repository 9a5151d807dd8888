"""Keep compiled code from run to run."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import config, njit


def cached_jit(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit(cache=True, ...)`, with a temporary folder where neither the package nor the home can be written."""

    def compiled(function: Any) -> Any:
        with suppress(RuntimeError):
            return njit(cache=True, **options)(function)
        config.CACHE_DIR = _temporary_folder()  # type: ignore[attr-defined]
        return njit(cache=True, **options)(function)

    return compiled


def _temporary_folder() -> str:
    """This user's own folder. What is in it is executed, so one that others can write is not used."""
    with suppress(AttributeError, OSError):  # Windows has no user ids
        folder = Path(tempfile.gettempdir(), f"gpuseis-{os.getuid()}")
        folder.mkdir(0o700, exist_ok=True)
        if (found := folder.lstat()).st_uid == os.getuid() and not found.st_mode & 0o077:
            return str(folder)
    return tempfile.mkdtemp(prefix="gpuseis-")
