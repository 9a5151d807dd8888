"""Separable filters on the CPU that keep their sums in vector registers. Bytes give exactly what they give on a GPU."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpuseis.backend.base import in_256ths
from gpuseis.backend.kernel import clipped, intrinsic, kernel
from gpuseis.backend.vectors import load_vector, repeated, vector_at

LANES = 64  # pixels that are filtered at once: enough registers for their latencies to overlap


def correlate(image: np.ndarray, along: np.ndarray, down: np.ndarray) -> np.ndarray:
    """Filter uint8 or float32 down the columns and then along the rows. Edges repeat."""
    if (width := image.shape[1]) < LANES:
        return correlate(np.pad(image, ((0, 0), (0, LANES - width)), "edge"), along, down)[:, :width].copy()
    along, down = (in_256ths(taps) if image.dtype == np.uint8 else taps.astype(np.float32) for taps in (along, down))
    out, padded = np.empty(image.shape, image.dtype), np.empty(width + along.size, along.dtype)
    _correlate(image.ravel(), along, down, np.empty(down.size, int), np.arange(along.size), padded, out)
    return out


@intrinsic
def _weigh(typing: Any, pixels: Any, starts: Any, weights: Any, x: Any, out: Any) -> Any:
    """Set LANES of `out` from `x` on, to the sum of `weights[tap] * pixels[starts[tap] + x]`.

    Whole weights are 256ths, and their sum is rounded.
    """

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        source, firsts, taps, target = (
            context.make_array(signature.args[at])(context, builder, given[at]) for at in (0, 1, 2, 4)
        )
        kind, stored = (ir.VectorType(context.get_data_type(array.dtype), LANES) for array in (weights, out))
        whole, total = weights.dtype == types.uint16, cgutils.alloca_once(builder, kind)
        builder.store(kind([128] * LANES if whole else None), total)
        with cgutils.for_range(builder, taps.nitems) as loop:
            first, weight = (builder.load(builder.gep(array.data, [loop.index])) for array in (firsts, taps))
            values = load_vector(context, builder, pixels, source, builder.add(first, given[3]), LANES)
            weight, before = repeated(builder, weight, LANES), builder.load(total)
            if whole:
                builder.store(builder.add(before, builder.mul(builder.zext(values, kind), weight)), total)
            else:
                product = builder.fmul(values, weight, flags=["contract"])
                builder.store(builder.fadd(before, product, flags=["contract"]), total)
        result = builder.load(total)
        result = builder.trunc(builder.lshr(result, kind([8] * LANES)), stored) if whole else result
        builder.store(result, vector_at(builder, target, given[3], stored), align=1)
        return context.get_dummy_value()

    return types.none(pixels, starts, weights, types.intp, out), build


@kernel
def _correlate(
    pixels: np.ndarray,
    along: np.ndarray,
    down: np.ndarray,
    row_starts: np.ndarray,
    taps: np.ndarray,
    padded: np.ndarray,
    out: np.ndarray,
) -> None:
    """Filter row by row. Each row's last vector overlaps the one before it, so that none passes the row's end."""
    (height, width), reach = out.shape, along.size // 2
    for y in range(height):
        for tap in range(down.size):
            row_starts[tap] = width * clipped(y + tap - down.size // 2, height)
        for x in range(0, width, LANES):
            _weigh(pixels, row_starts, down, min(x, width - LANES), padded[reach:])
        for x in range(reach):
            padded[x], padded[reach + width + x] = padded[reach], padded[reach + width - 1]
        for x in range(0, width, LANES):
            _weigh(padded, taps, along, min(x, width - LANES), out[y])
