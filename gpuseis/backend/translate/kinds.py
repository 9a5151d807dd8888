"""The types that a kernel may use, and their names in C++."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype
from numba.core.errors import TypingError


class Array(NamedTuple):
    element: str
    ndim: int
    copied: bool  # for the launch, so a kernel that writes to it must not compile

    def __str__(self) -> str:
        return f"Array<{'const ' * self.copied}{self.element}, {self.ndim}>"


class Struct(NamedTuple):
    """A tuple, named or not."""

    members: tuple[Any, ...]
    names: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"Tuple{len(self.members)}<{', '.join(map(str, self.members))}>"


Kind = Any  # an Array, a Struct, or the name of a number's type
BOOL, WHOLE, SINGLE, DOUBLE, NOTHING = "bool", "long long", "float", "double", "void"
SCALARS = bool, int, float, np.generic
UNSIGNED = "unsigned long long"
NUMBERS = {
    np.dtype(name): kind
    for name, kind in {
        "bool": BOOL,
        "uint8": "unsigned char",
        "int16": "short",
        "uint16": "unsigned short",
        "int32": "int",
        "uint32": "unsigned int",
        "int64": WHOLE,
        "uint64": UNSIGNED,
        "float32": SINGLE,
        "float64": DOUBLE,
    }.items()
}


def kind_of(value: Any) -> Kind:
    if isinstance(value, tuple):
        return Struct(tuple(map(kind_of, value)), getattr(value, "_fields", ()))
    if isinstance(value, SCALARS):
        return NUMBERS[np.asarray(value).dtype]
    return Array(NUMBERS[value.dtype], value.ndim, is_copied(value))


def is_copied(array: Any) -> bool:
    """Whether a kernel gets a copy of an array, as it is on the host or is strided."""
    return isinstance(array, np.ndarray) or not array.flags.c_contiguous


def signature(function: Any, *kinds: Kind) -> tuple[list[str], str]:
    """The types to which Numba converts these arguments of an operator or a function, and that of its result."""
    try:
        found = _numba().resolve_function_type(_numba().resolve_value_type(function), tuple(map(_as_numba, kinds)), {})
    except TypingError:
        found = None
    if found is None:
        raise TypeError(f"a kernel cannot have {function.__name__} of {', '.join(kinds)}")
    given = [member for kind in found.args for member in getattr(kind, "types", [kind])]  # min and max take a tuple
    return [*map(_from_numba, given)], _from_numba(found.return_type)


@cache
def _numba() -> Any:
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context


def _as_numba(kind: Kind) -> Any:
    if not (dtypes := [dtype for dtype, named in NUMBERS.items() if named == kind]):
        raise TypeError(f"a kernel cannot reckon with {kind}")
    return from_dtype(dtypes[0])


def _from_numba(kind: Any) -> str:
    if (dtype := np.dtype(str(kind))) not in NUMBERS:
        raise TypeError(f"a kernel cannot have a {kind}")
    return NUMBERS[dtype]


def unified(first: Kind, second: Kind) -> Kind:
    """The type of a variable that is given values of both types."""
    if first == second:
        return first
    if isinstance(first, Struct) and isinstance(second, Struct):
        return Struct(tuple(unified(*pair) for pair in zip(first.members, second.members, strict=True)))
    if isinstance(first, str) and isinstance(second, str):
        return _from_numba(_numba().unify_pairs(_as_numba(first), _as_numba(second)))
    raise TypeError(f"one name is used for {first} and for {second}")


def cast(code: str, kind: Kind, wanted: Kind) -> str:
    if kind == wanted:
        return code
    if isinstance(wanted, Struct):
        pairs = enumerate(zip(kind.members, wanted.members, strict=True))
        return f"{wanted}{{{', '.join(cast(f'{code}.m{at}', *pair) for at, pair in pairs)}}}"
    if not (isinstance(kind, str) and isinstance(wanted, str)):
        raise TypeError(f"a kernel cannot make {wanted} of {kind}")
    return f"(({wanted}){code})"


def literal(value: Any) -> str:
    kind = kind_of(value)
    if isinstance(kind, Struct):
        return f"{kind}{{{', '.join(map(literal, value))}}}"
    if kind in (SINGLE, DOUBLE):
        text = {"nan": "not_a_number()", "inf": "infinity()", "-inf": "(-infinity())"}.get(str(float(value)))
        return cast(text or f"({float(value)!r})", DOUBLE, kind)
    return cast(f"({int(value)}LL)", WHOLE, kind)


def struct_template(size: int) -> str:
    kinds, members = (
        joint.join(form.format(at) for at in range(size)) for joint, form in ((", ", "class T{}"), (" ", "T{0} m{0};"))
    )
    return f"template <{kinds}> struct Tuple{size} {{ {members} }};"
