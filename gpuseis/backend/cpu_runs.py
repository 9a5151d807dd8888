"""The twin of `runs.cu`, which passes over bare paper 64 pixels at a time; and labelling that visits only ink."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from gpuseis.backend.base import EDGE_SHARE, EDGE_TWENTIETHS, RunArrays
from gpuseis.backend.cache import cached_jit
from gpuseis.backend.kernel import inlined, intrinsic, kernel
from gpuseis.backend.vectors import load_vector, repeated

BAND = 64  # columns of the sheet, which stay in the processor's cache with the darkest ink around them
WORD = 64  # pixels that are told from paper at once
SHORT = 16  # pixels that are summed at once


def find_runs(columns: np.ndarray, floor: float, reach_px: int) -> RunArrays:
    first, work = np.zeros(len(columns) + 1, np.int32), np.empty((2, BAND + 2 * reach_px, columns.shape[1]), np.uint8)
    spans: np.ndarray = np.empty((2, columns.size // 32), np.int32)
    measures: np.ndarray = np.empty((4, columns.size // 32), np.float32)
    changes = np.empty(columns.shape[1] + 1, np.int32)
    for begin in range(0, len(columns), BAND):
        band, before = columns[begin : begin + BAND], min(reach_px, begin)
        if (max_runs := first[begin] + (band.size + BAND) // 2) > spans.shape[1]:
            spans, measures = (np.pad(array[:, : first[begin]], ((0, 0), (0, max_runs))) for array in (spans, measures))
        _spread_darkest(columns[begin - before : begin + BAND + reach_px], reach_px, work)
        _measure(band, work[1, before:], floor, changes, first[begin:], spans, measures)
    label, labels = _label(first, spans[0, : first[-1]], spans[1, : first[-1]])
    top_px, bottom_px, mass, peak = measures[:, : first[-1]]
    return RunArrays(first, top_px, bottom_px, mass, peak, label, labels)


@kernel
def _spread_darkest(band: np.ndarray, reach_px: int, work: np.ndarray) -> None:
    """Write the darkest ink within reach of each pixel into `work[1]`.

    Each pass takes the darkest of three, and so may treble the width.
    """
    source, across, out, reached, height = band, work[0], work[1], 0, band.shape[1]
    while reached < reach_px:
        step = min(2 * reached + 1, reach_px - reached)
        for x in range(len(band)):
            left = source[max(x - step, 0)]
            here = source[x]
            right = source[min(x + step, len(band) - 1)]
            column = across[x]
            for y in range(height):
                column[y] = max(left[y], here[y], right[y])
        for x in range(len(band)):
            here, column = across[x], out[x]
            for y in range(height - 2 * step):
                column[y + step] = max(here[y], here[y + step], here[y + 2 * step])
            for rim in range(min(step, height)):
                for y in (rim, height - 1 - rim):
                    column[y] = max(here[max(y - step, 0)], here[y], here[min(y + step, height - 1)])
        source, reached = out, reached + step


def _pixels(context: Any, builder: Any, kind: Any, array: Any, at: Any, count: int) -> Any:
    """Load so many pixels as a vector of 16-bit numbers."""
    loaded = load_vector(context, builder, kind, context.make_array(kind)(context, builder, array), at, count)
    return builder.zext(loaded, ir.VectorType(ir.IntType(16), count))


def _spread(builder: Any, value: Any, like: Any) -> Any:
    return repeated(builder, builder.trunc(value, like.type.element), like.type.count)


@intrinsic
def _ink_bits(typing: Any, ink: Any, darkest: Any, at: Any, floor: Any) -> Any:
    """A bit for each of WORD pixels: whether it is over `floor`, and over EDGE_SHARE of the darkest."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pixels, dark = (_pixels(context, builder, signature.args[k], given[k], given[2], WORD) for k in (0, 1))
        scaled = (
            builder.mul(vector, vector.type([by] * WORD)) for vector, by in ((pixels, 20), (dark, EDGE_TWENTIETHS))
        )
        over = builder.icmp_signed(">", pixels, _spread(builder, given[3], pixels))
        return builder.bitcast(builder.and_(over, builder.icmp_signed(">", *scaled)), ir.IntType(WORD))

    return types.int64(ink, darkest, types.int64, types.int64), build


@intrinsic
def _sum_and_peak(typing: Any, ink: Any, at: Any, count: Any) -> Any:
    """The sum and the maximum of up to SHORT pixels, with no branch on their number."""

    def build(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        pixels, found = _pixels(context, builder, ink, given[0], given[1], SHORT), []
        inside = builder.icmp_signed("<", pixels.type(list(range(SHORT))), _spread(builder, given[2], pixels))
        for name in ("add", "umax"):
            kind, full = ir.FunctionType(pixels.type.element, [pixels.type]), f"llvm.vector.reduce.{name}.v{SHORT}i16"
            reduced = cgutils.get_or_insert_function(builder.module, kind, full)
            found.append(
                builder.zext(builder.call(reduced, [builder.select(inside, pixels, pixels.type(None))]), given[1].type)
            )
        return context.make_tuple(builder, signature.return_type, found)

    return types.UniTuple(types.int64, 2)(ink, types.int64, types.int64), build


@intrinsic
def _lowest_bit(typing: Any, bits: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, given: builder.cttz(given[0], ir.IntType(1)(1))


@inlined
def _excess(ink: np.ndarray, darkest: np.ndarray, y: int, floor: float) -> float:
    return ink[np.uint64(y)] - max(floor, EDGE_SHARE * darkest[np.uint64(y)])  # unsigned: no test for a negative index


@inlined
def _find_changes(ink: np.ndarray, darkest: np.ndarray, floor: float, changes: np.ndarray) -> int:
    """Write where each run of ink begins and ends into `changes`, and return their number."""
    count, inked, whole = 0, 0, ink.size // WORD * WORD
    for at in range(0, whole, WORD):
        bits = _ink_bits(ink, darkest, at, int(min(floor, 255.0)))
        changed, inked = bits ^ (bits << 1 | inked), bits >> (WORD - 1) & 1
        while changed:
            changes[np.uint64(count)] = at + _lowest_bit(changed)
            count, changed = count + 1, changed & (changed - 1)
    for y in range(whole, ink.size + 1):
        if (y < ink.size and _excess(ink, darkest, y, floor) > 0) != (count & 1 == 1):
            changes[count] = y
            count += 1
    return count


@kernel
def _measure(
    band: np.ndarray,
    darkest: np.ndarray,
    floor: float,
    changes: np.ndarray,
    first: np.ndarray,
    spans: np.ndarray,
    measures: np.ndarray,
) -> None:
    """Write each run's whole-pixel `spans`, and its top, bottom, mass and peak, from the index `first[0]` on."""
    for x in range(len(band)):
        ink, dark, count = band[x], darkest[x], _find_changes(band[x], darkest[x], floor, changes) // 2
        first[x + 1] = first[x] + count
        for i in range(count):
            low, high, run = np.int64(changes[2 * i]), np.int64(changes[2 * i + 1]), np.uint64(first[x] + i)
            top, bottom, mass, peak, y = low - 0.5, high - 0.5, np.int64(0), np.int64(0), low
            while y < high:
                part, highest = np.int64(ink[y]), np.int64(ink[y])
                step = SHORT if y + SHORT <= ink.size else 1
                if step == SHORT:
                    part, highest = _sum_and_peak(ink, y, min(high - y, SHORT))
                mass, peak, y = mass + part, max(peak, highest), y + step
            if low > 0:
                inside = _excess(ink, dark, low, floor)
                top, mass = low - inside / (inside - _excess(ink, dark, low - 1, floor)), mass + ink[low - 1]
            if high < ink.size:
                inside = _excess(ink, dark, high - 1, floor)
                bottom, mass = high - 1 + inside / (inside - _excess(ink, dark, high, floor)), mass + ink[high]
            spans[0, run], spans[1, run] = low, high
            measures[0, run], measures[1, run], measures[2, run], measures[3, run] = top, bottom, mass, peak


@inlined
def _root(parent: np.ndarray, i: int) -> int:
    while parent[i] != i:
        parent[i] = parent[parent[i]]
        i = parent[i]
    return i


@cached_jit(nogil=True)
def _label(first: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, int]:
    """Union-find over runs that touch, corners included. A run takes the label of the first that it touches."""
    label, parent, count = np.empty(low.size, np.int32), np.empty(low.size, np.int32), 0
    for x in range(first.size - 1):
        left, end = first[max(x - 1, 0)], first[x]
        for run in range(first[x], first[x + 1]):
            while left < end and high[left] < low[run]:
                left += 1
            if left == end or low[left] > high[run]:
                label[run] = parent[count] = count
                count += 1
                continue
            label[run] = label[left]
            while left + 1 < end and low[left + 1] <= high[run]:
                left += 1
                a, b = _root(parent, label[left]), _root(parent, label[run])
                parent[max(a, b)] = min(a, b)
    for i in range(count):
        parent[i] = parent[parent[i]]
    for run in range(label.size):
        label[run] = parent[label[run]]
    return label, count
