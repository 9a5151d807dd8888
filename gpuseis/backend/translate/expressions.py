"""A kernel's expressions in C++, each with its type."""

import ast
import builtins
import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from gpuseis.backend import kernel, vectors
from gpuseis.backend.translate.kinds import (
    BOOL,
    DOUBLE,
    NOTHING,
    NUMBERS,
    SINGLE,
    WHOLE,
    Array,
    Kind,
    Struct,
    cast,
    kind_of,
    literal,
    promoted,
    unified,
)

SIGNS: dict[type, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.Div: "/",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.BitXor: "^",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
    ast.And: "&&",
    ast.Or: "||",
}
MATHS = {getattr(math, name): name for name in ("sqrt", "exp", "log", "log1p", "cos", "hypot")}
MATHS |= {np.floor: "floor", np.ceil: "ceil", np.rint: "rint"}
SHARED = {kernel.atomic_add: "atomic_add", kernel.atomic_max: "atomic_max", kernel.stamp: "stamp"}


class Value(NamedTuple):
    code: str
    kind: Kind

    def to(self, kind: Kind) -> str:
        return cast(self.code, self.kind, kind)

    def member(self, at: int) -> "Value":
        return Value(f"{self.code}.m{at}", self.kind.members[at])


def _real(*values: Value) -> str:
    return SINGLE if promoted(*(value.kind for value in values)) == SINGLE else DOUBLE


def _choice(test: Value, first: Value, second: Value) -> Value:
    kind = unified(first.kind, second.kind)
    return Value(f"({test.code} ? {first.to(kind)} : {second.to(kind)})", kind)


def combined(sign: ast.AST, left: Value, right: Value) -> Value:
    kind = _real(left, right) if isinstance(sign, ast.Div) else promoted(left.kind, right.kind)
    if isinstance(sign, ast.BitAnd | ast.BitOr) and left.kind == right.kind == BOOL:
        return Value(f"((bool)({left.code} {SIGNS[type(sign)]} {right.code}))", BOOL)
    if isinstance(sign, ast.FloorDiv | ast.Mod) and kind == WHOLE:
        return Value(f"floor_{type(sign).__name__[-3:].lower()}({left.code}, {right.code})", WHOLE)
    code = f"({left.to(kind)} {SIGNS[type(sign)]} {right.to(kind)})"
    return Value(code, BOOL if isinstance(sign, ast.cmpop) else kind)


class Expressions(ast.NodeVisitor):
    def __init__(self, scope: dict[str, Any], names: dict[str, Kind], helper: Callable[..., Value]) -> None:
        """`helper` gives the C++ name of a Python function for some types of argument, and the type of its result."""
        self.scope, self.names, self.helper = scope, names, helper

    def generic_visit(self, node: ast.AST) -> Value:
        raise TypeError(f"a kernel cannot have {ast.unparse(node)}")

    def known(self, node: ast.AST) -> Any:
        """What a constant or a global name stands for; None for anything else."""
        if isinstance(node, ast.Name) and node.id not in self.names:
            return self.scope[node.id] if node.id in self.scope else getattr(builtins, node.id)
        if isinstance(node, ast.Attribute) and (owner := self.known(node.value)) is not None:
            return getattr(owner, node.attr)
        return node.value if isinstance(node, ast.Constant) else None

    def visit(self, node: ast.AST) -> Value:
        value = self.known(node)
        return super().visit(node) if value is None else Value(literal(value), kind_of(value))

    def visit_Name(self, node: ast.Name) -> Value:
        return Value(f"{node.id}_", self.names[node.id])  # so that no name is a word of C++

    def visit_Tuple(self, node: ast.Tuple) -> Value:
        members = [self.visit(one) for one in node.elts]
        kind = Struct(tuple(one.kind for one in members))
        return Value(f"{kind}{{{', '.join(one.code for one in members)}}}", kind)

    def visit_Attribute(self, node: ast.Attribute) -> Value:
        owner = self.visit(node.value)
        if isinstance(owner.kind, Struct):
            return owner.member(owner.kind.names.index(node.attr))
        sizes = [f"{owner.code}.shape[{axis}]" for axis in range(owner.kind.ndim)]
        shape = Struct((WHOLE,) * len(sizes))
        found = {
            "size": Value(f"({' * '.join(sizes)})", WHOLE),
            "shape": Value(f"{shape}{{{', '.join(sizes)}}}", shape),
        }
        return found[node.attr]

    def visit_Subscript(self, node: ast.Subscript) -> Value:
        found = self.visit(node.value)
        if isinstance(found.kind, Struct):
            return found.member(self.known(node.slice))
        for index in node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]:
            if isinstance(index, ast.Slice) and index.lower and index.upper and not index.step:
                found = Value(
                    f"{found.code}.part({self.visit(index.lower).code}, {self.visit(index.upper).code})", found.kind
                )
            else:
                kind = found.kind._replace(ndim=found.kind.ndim - 1) if found.kind.ndim > 1 else found.kind.element
                found = Value(f"{found.code}[{self.visit(index).to(WHOLE)}]", kind)
        return found

    def visit_UnaryOp(self, node: ast.UnaryOp) -> Value:
        value = self.visit(node.operand)
        if isinstance(node.op, ast.Not):
            return Value(f"(!{value.code})", BOOL)
        sign = {ast.USub: "-", ast.UAdd: "+"}[type(node.op)]  # type: ignore[index]
        return Value(f"({sign}{value.to(promoted(value.kind))})", promoted(value.kind))

    def visit_BinOp(self, node: ast.BinOp) -> Value:
        left = self.visit(node.left)
        if not isinstance(node.op, ast.Pow):
            return combined(node.op, left, self.visit(node.right))
        kind = promoted(left.kind)
        return Value(f"power<{int(literal(self.known(node.right))[1:-3])}>({left.to(kind)})", kind)

    def visit_BoolOp(self, node: ast.BoolOp) -> Value:
        values = [self.visit(one) for one in node.values]
        if any(value.kind != BOOL for value in values):
            return self.generic_visit(node)
        return Value("(" + f" {SIGNS[type(node.op)]} ".join(value.code for value in values) + ")", BOOL)

    def visit_Compare(self, node: ast.Compare) -> Value:
        values = [self.visit(one) for one in (node.left, *node.comparators)]
        return Value(
            f"({' && '.join(combined(*one).code for one in zip(node.ops, values, values[1:], strict=False))})", BOOL
        )

    def visit_IfExp(self, node: ast.IfExp) -> Value:
        return _choice(*map(self.visit, (node.test, node.body, node.orelse)))

    def visit_Call(self, node: ast.Call) -> Value:
        function, values = self.known(node.func), [self.visit(one) for one in node.args]
        first, kind = values[0], promoted(*(value.kind for value in values))
        if function is len and isinstance(first.kind, Array):
            return Value(f"{first.code}.shape[0]", WHOLE)
        if isinstance(function, type):
            return Value(first.to(NUMBERS[np.dtype(function)]), NUMBERS[np.dtype(function)])
        if function in (min, max):
            name = "smaller" if function is min else "larger"
            return Value(reduce(lambda a, b: f"{name}({a}, {b})", (value.to(kind) for value in values)), kind)
        if function is abs:
            return Value(f"magnitude({first.to(kind)})", kind)
        if function is math.isnan:
            return Value(f"is_nan({first.code})", BOOL)
        if function is vectors.where:
            return _choice(*values)
        if function in MATHS:
            kind = _real(*values)
            return Value(
                f"{MATHS[function]}{'f' * (kind == SINGLE)}({', '.join(one.to(kind) for one in values)})", kind
            )
        if function in SHARED:
            return Value(
                f"{SHARED[function]}(&{first.code}[{values[1].code}], {values[2].to(first.kind.element)})", NOTHING
            )
        called = self.helper(function.py_func, tuple(value.kind for value in values))
        return Value(f"{called.code}({', '.join(value.code for value in values)})", called.kind)
