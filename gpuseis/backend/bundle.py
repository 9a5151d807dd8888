"""Gather the translated kernels into a fixed set of modules of CUDA C++, which a node compiles once for all sheets.

`kernels/signatures.json` lists each kernel with the types that it is launched with. The CUDA tests write that list.
"""

import json
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from gpuseis.backend.translate import translate
from gpuseis.backend.translate.kinds import Array, Kind, Struct

SIGNATURES = "signatures.json"
KERNELS_A_MODULE = 6  # few enough that a change recompiles little, and that an emulator runs each quickly

Signature = tuple[Callable[..., None], tuple[Kind, ...]]  # a kernel's Python function, and its arguments' types


class Entry(NamedTuple):
    """A kernel in a module."""

    code: str  # of the whole module
    name: str
    has_rows: bool  # whether it spreads over the second axis of the grid too


def kernel_folder() -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


def entry_for(signature: Signature) -> Entry:
    """The kernel in its shared module; or in a module of its own, if it is not listed with these types."""
    return listed_entries().get(signature) or _bundled([signature])[signature]


@cache
def listed_entries() -> dict[Signature, Entry]:
    listed = json.loads((kernel_folder() / SIGNATURES).read_text())
    signatures = [(getattr(import_module(at), name).py_func, tuple(map(_kind, kinds))) for at, name, kinds in listed]
    groups = (signatures[first : first + KERNELS_A_MODULE] for first in range(0, len(listed), KERNELS_A_MODULE))
    return {signature: entry for group in groups for signature, entry in _bundled(group).items()}


def _kind(listed: Any) -> Kind:
    if isinstance(listed, str):
        return listed
    return Array(*listed) if isinstance(listed[0], str) else Struct(tuple(map(_kind, listed[0])), tuple(listed[1]))


def _bundled(signatures: list[Signature]) -> dict[Signature, Entry]:
    names = [f"{function.__name__.strip('_')}_kernel_{at}" for at, (function, _) in enumerate(signatures)]
    parts = [translate(*signature, name) for signature, name in zip(signatures, names, strict=True)]
    twins = sorted({function.cuda_file for function, _ in signatures if hasattr(function, "cuda_file")})
    code = "".join((kernel_folder() / file).read_text() for file in ("prelude.cuh", *twins))
    code += "".join(f"namespace part_{at} {{\n{part}}}\n" for at, part in enumerate(parts))
    return {
        signature: Entry(code, name, "first_y()" in part)
        for signature, name, part in zip(signatures, names, parts, strict=True)
    }
