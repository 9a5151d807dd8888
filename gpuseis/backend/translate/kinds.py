"""The types that a kernel may use, and their names in C++."""

from typing import Any, NamedTuple

import numpy as np


class Array(NamedTuple):
    element: str
    ndim: int
    on_host: bool  # it is copied to the device for the launch, so a kernel that writes to it must not compile

    def __str__(self) -> str:
        return f"Array<{'const ' * self.on_host}{self.element}, {self.ndim}>"


class Struct(NamedTuple):
    """A tuple, named or not."""

    members: tuple[Any, ...]
    names: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"Tuple{len(self.members)}<{', '.join(map(str, self.members))}>"


Kind = Any  # an Array, a Struct, or the name of a number's type
BOOL, WHOLE, SINGLE, DOUBLE, NOTHING = "bool", "long long", "float", "double", "void"
NUMBERS = {
    np.dtype(name): kind
    for name, kind in {
        "bool": BOOL,
        "uint8": "unsigned char",
        "int16": "short",
        "uint16": "unsigned short",
        "int32": "int",
        "int64": WHOLE,
        "float32": SINGLE,
        "float64": DOUBLE,
    }.items()
}


def kind_of(value: Any) -> Kind:
    if isinstance(value, tuple):
        return Struct(tuple(map(kind_of, value)), getattr(value, "_fields", ()))
    if isinstance(value, bool | int | float | np.generic):
        return NUMBERS[np.asarray(value).dtype]
    if not value.flags.c_contiguous and not isinstance(value, np.ndarray):
        raise TypeError("a kernel was given a strided array")
    return Array(NUMBERS[value.dtype], value.ndim, isinstance(value, np.ndarray))


def promoted(*kinds: Kind) -> str:
    """Of arithmetic, by Numba's rules: integers widen fully, and only small ones leave a float32 as it is."""
    if SINGLE in kinds and not {DOUBLE, WHOLE, "int"} & {*kinds}:
        return SINGLE
    return DOUBLE if {SINGLE, DOUBLE} & {*kinds} else WHOLE


def unified(first: Kind, second: Kind) -> Kind:
    """Of a variable that is given both."""
    if first == second:
        return first
    if isinstance(first, Struct) and isinstance(second, Struct):
        return Struct(tuple(unified(*pair) for pair in zip(first.members, second.members, strict=True)))
    if isinstance(first, str) and isinstance(second, str):
        return promoted(first, second)
    raise TypeError(f"one name is used for {first} and for {second}")


def cast(code: str, kind: Kind, wanted: Kind) -> str:
    if kind == wanted:
        return code
    if isinstance(wanted, Struct):
        pairs = enumerate(zip(kind.members, wanted.members, strict=True))
        return f"{wanted}{{{', '.join(cast(f'{code}.m{at}', *pair) for at, pair in pairs)}}}"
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
