"""Transpose bytes in the processor's vector registers, several times sooner than a pixel at a time."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpuseis.backend.kernel import intrinsic, kernel

SIDE = 16  # of a tile: a register


def transpose(image: np.ndarray, out: np.ndarray) -> None:
    """Write the transposed image into `out`. The rows of both must be contiguous."""
    assert image.strides[1] == out.strides[1] == 1 and image.shape == out.shape[::-1]
    _transpose(image, out)


@intrinsic
def _transpose_tile(typing: Any, image: Any, out: Any, top: Any, left: Any) -> Any:
    """Interleaving each row with the one half a tile below, four times over, is a transposition."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        row, index = ir.VectorType(ir.IntType(8), SIDE), ir.VectorType(ir.IntType(32), SIDE)

        def rows_of(which: int, first: Any, column: Any) -> list[Any]:
            kind = signature.args[which]
            array = context.make_array(kind)(context, builder, given[which])
            places = ([builder.add(first, first.type(at)), column] for at in range(SIDE))
            pointers = (cgutils.get_item_pointer(context, builder, kind, array, place) for place in places)
            return [builder.bitcast(pointer, row.as_pointer()) for pointer in pointers]

        rows = [builder.load(pointer, align=1, typ=row) for pointer in rows_of(0, given[2], given[3])]
        halves = [index([half + at // 2 + at % 2 * SIDE for at in range(SIDE)]) for half in (0, SIDE // 2)]
        for _ in range(SIDE.bit_length() - 1):
            rows = [builder.shuffle_vector(rows[at // 2], rows[(at + SIDE) // 2], halves[at % 2]) for at in range(SIDE)]
        for values, pointer in zip(rows, rows_of(1, given[3], given[2]), strict=True):
            builder.store(values, pointer, align=1)
        fetch = ir.FunctionType(ir.VoidType(), [row.as_pointer(), *[index.element] * 3])
        for pointer in rows_of(1, builder.add(given[3], given[3].type(SIDE)), given[2]):  # where the next tiles go
            prefetch = cgutils.get_or_insert_function(builder.module, fetch, "llvm.prefetch.p0")
            builder.call(prefetch, [pointer, *map(index.element, (1, 3, 1))])
        return context.get_dummy_value()

    return types.none(image, out, types.intp, types.intp), build


@kernel
def _transpose(image: np.ndarray, out: np.ndarray) -> None:
    height, width = image.shape
    for left in range(0, width, SIDE):
        for top in range(0, height, SIDE):
            if top + SIDE <= height and left + SIDE <= width:
                _transpose_tile(image, out, top, left)
                continue
            for x in range(left, min(left + SIDE, width)):
                for y in range(top, min(top + SIDE, height)):
                    out[x, y] = image[y, x]
