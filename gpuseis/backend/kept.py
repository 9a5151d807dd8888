"""What a node works out once for its GPUs, and keeps on disk."""

import hashlib
import json
import os
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from gpuseis.errors import InputError
from gpuseis.files import write_output

PACKAGE = Path(__file__).parents[1]
# Those whose versions bear on what a GPU computes. Each is installed under one of its names at most.
LIBRARIES = (
    "numba",
    "numpy",
    "cupy",
    *(f"{name}{cuda}" for name in ("cucim-cu", "nvidia-nvimgcodec-cu") for cuda in (12, 13)),
    *(f"cupy-cuda{cuda}x" for cuda in (12, 13)),
)


def kernel_folder() -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    return PACKAGE / "kernels" if (PACKAGE / "kernels").is_dir() else PACKAGE.parent / "kernels"


def kept_folder() -> Path:
    """A folder in CuPy's cache, so that whoever moves or clears the compiled kernels does the same to ours."""
    return Path(os.environ.get("CUPY_CACHE_DIR") or "~/.cupy/kernel_cache", "gpuseis").expanduser()


@cache
def _version_digest() -> str:
    """A digest of the code that runs, since a checkout changes while its version number does not."""
    digest = hashlib.sha256()
    for path in sorted([*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.npz"), *kernel_folder().iterdir()]):
        digest.update(path.read_bytes())
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            digest.update(f"{name} {metadata.version(name)}".encode())
    return digest.hexdigest()[:16]


def _path(name: str) -> Path:
    return kept_folder() / _version_digest() / f"{name}.json"


def recall(name: str) -> Any:
    """What this version kept under a name, or None if that is absent or damaged."""
    try:
        return json.loads(_path(name).read_bytes())
    except (OSError, ValueError):
        return None


def keep(name: str, value: Any) -> None:
    """Keep a value if the folder can be written. Otherwise it is worked out again."""
    with suppress(InputError):
        write_output(_path(name), json.dumps(value).encode())
