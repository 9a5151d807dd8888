"""Turn a kernel's Python into CUDA C++, for the types of its arguments and for any sizes of its arrays.

A kernel may have numbers, contiguous arrays and tuples of those; indices, and slices with both ends; arithmetic with
whole constant powers from 1 up; `if`, `while`, and `for` over a range or a tuple; the functions that `expressions`
names; and helpers that keep to the same. Numba says what type each operation has. Anything else raises TypeError.
CuPy's own `cupyx.jit` has no named tuples, and its output cannot be run without a GPU.
"""

import ast
import inspect
import re
from collections.abc import Callable
from typing import Any

from gpuseis.backend.translate.expressions import Expressions, Value
from gpuseis.backend.translate.kinds import SCALARS, Array, Kind, Struct, is_copied, kind_of, struct_template
from gpuseis.backend.translate.statements import Body

__all__ = ["flattened", "kind_of", "translate"]


class _Unit:
    def __init__(self) -> None:
        self.functions: list[str] = []
        self._done: dict[Any, Value] = {}

    def helper(self, function: Callable[..., Any], kinds: tuple[Kind, ...]) -> Value:
        if (function, kinds) not in self._done:
            tree: Any = ast.parse(inspect.getsource(function)).body[0]
            given = dict(zip((argument.arg for argument in tree.args.args), kinds, strict=True))
            body = Body(Expressions(function.__globals__, dict(given), self.helper))
            lines, name = body.settled(tree.body), f"{tree.name.strip('_')}_{len(self._done)}"
            parameters = ", ".join(f"{kind} {parameter}_given" for parameter, kind in given.items())
            declared = [
                f"    {kind} {variable}_{f' = {variable}_given' if variable in given else '{}'};"
                for variable, kind in body.names.items()
            ]
            self.functions += [f"__device__ inline {body.result} {name}({parameters}) {{", *declared, *lines, "}"]
            self._done[function, kinds] = Value(name, body.result)
        return self._done[function, kinds]


def translate(function: Callable[..., Any], kinds: tuple[Kind, ...], entry: str = "run_kernel") -> str:
    """What follows `kernels/prelude.cuh` and any twin. Its `entry` takes the arguments as `flattened` gives them."""
    unit, parameters = _Unit(), list[str]()

    def taken(kind: Kind) -> str:
        parameters.append(f"{kind} p{len(parameters)}")
        return f"p{len(parameters) - 1}"

    def rebuilt(kind: Kind) -> str:
        if isinstance(kind, Array):
            data = taken(f"{'const ' * kind.copied}{kind.element}*")
            return f"{kind}{{{data}, {{{', '.join(taken('long long') for _ in range(kind.ndim))}}}}}"
        return f"{kind}{{{', '.join(map(rebuilt, kind.members))}}}" if isinstance(kind, Struct) else taken(kind)

    given = ", ".join(map(rebuilt, kinds))
    call = f"{unit.helper(function, kinds).code}({given});"
    if hasattr(function, "cuda_file"):
        call = f"if (!{function.__name__.strip('_')}({given})) {call}"
    code = "\n".join([*unit.functions, f'extern "C" __global__ void {entry}({", ".join(parameters)}) {{ {call} }}'])
    sizes = sorted({int(size) for size in re.findall(r"Tuple(\d+)<", code)})
    return "\n".join([*map(struct_template, sizes), code, ""])


def flattened(arguments: tuple[Any, ...]) -> tuple[list[Any], list[int], tuple[Any, ...]]:
    """The numbers, and each array followed by its sizes; which of those must be copied; and a key for their types.

    This runs at every launch, so it is one pass, and the key is far cheaper to make than `kind_of`.
    """
    values, copied, key, pending = list[Any](), list[int](), list[Any](), [*reversed(arguments)]
    while pending:
        key.append(type(value := pending.pop()))
        if isinstance(value, SCALARS):
            values.append(value)
        elif isinstance(value, tuple):
            key.append(len(value))
            pending += reversed(value)
        else:
            if is_copied(value):
                copied.append(len(values))
            key += value.dtype, value.ndim
            values += value, *value.shape
    return values, copied, (*key, *copied)
