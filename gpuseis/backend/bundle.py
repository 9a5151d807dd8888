"""Gather the translated kernels into a fixed set of modules of CUDA C++, which a node compiles once for all sheets.

`kernels/signatures.json` lists each kernel with the types that it is launched with. The CUDA tests write that list.
"""

import json
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from gpuseis.backend.kept import keep, kernel_folder, recall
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


def entry_for(signature: Signature) -> Entry:
    """The kernel in its shared module; or in a module of its own, if it is not listed with these types."""
    function, kinds = signature
    key = json.dumps([function.__module__, function.__name__, kinds])
    return listed_entries().get(key) or _bundled([signature])[0]


@cache
def listed_entries() -> dict[str, Entry]:
    """The listed kernels, by their lines in the list. Translating them takes seconds, so the result is kept."""
    if (kept := recall("kernels")) is not None:
        return {key: Entry(kept["modules"][module], *rest) for key, (module, *rest) in kept["entries"].items()}
    entries = _translated(json.loads((kernel_folder() / SIGNATURES).read_text()))
    modules = [*dict.fromkeys(entry.code for entry in entries.values())]
    places = {key: (modules.index(entry.code), entry.name, entry.has_rows) for key, entry in entries.items()}
    keep("kernels", {"modules": modules, "entries": places})
    return entries


def _translated(listed: list[Any]) -> dict[str, Entry]:
    signatures = [(getattr(import_module(at), name).py_func, tuple(map(_kind, kinds))) for at, name, kinds in listed]
    groups = (signatures[first : first + KERNELS_A_MODULE] for first in range(0, len(listed), KERNELS_A_MODULE))
    entries = [entry for group in groups for entry in _bundled(group)]
    return dict(zip(map(json.dumps, listed), entries, strict=True))


def _kind(listed: Any) -> Kind:
    if isinstance(listed, str):
        return listed
    return Array(*listed) if isinstance(listed[0], str) else Struct(tuple(map(_kind, listed[0])), tuple(listed[1]))


def _bundled(signatures: list[Signature]) -> list[Entry]:
    names = [f"{function.__name__.strip('_')}_kernel_{at}" for at, (function, _) in enumerate(signatures)]
    parts = [translate(*signature, name) for signature, name in zip(signatures, names, strict=True)]
    twins = sorted({function.cuda_file for function, _ in signatures if hasattr(function, "cuda_file")})
    code = "".join((kernel_folder() / file).read_text() for file in ("prelude.cuh", *twins))
    code += "".join(f"namespace part_{at} {{\n{part}}}\n" for at, part in enumerate(parts))
    return [Entry(code, name, "first_y()" in part) for name, part in zip(names, parts, strict=True)]
