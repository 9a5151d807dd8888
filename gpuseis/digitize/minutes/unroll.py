"""Find where on the sheet each instant was drawn, and read the curves there."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import SPAN, F, clipped, each, each_row, inlined, kernel, span_of
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.timing.paper import Baselines, Paper
from gpuseis.timebase import SAMPLES

LOBES = 4  # of Lanczos's filter
STEPS = 1024  # fractions of a column for which its weights are kept
BEGIN, LENGTH, BEND, LATE = range(4)  # a minute's places: a straight line between marks, and a changing speed's sag


class Unrolled(NamedTuple):
    """The lines with the pen's arc and the shear taken out, in arrays of (rows, columns)."""

    y_px: DeviceArray  # the fitted curves
    up_px: DeviceArray  # deflection towards the top of the sheet; 0 where the line is absent
    came_from: DeviceArray  # the latest place along the line whose ink has been thrown no further than each column


def unroll(tracing: Tracing, y_px: DeviceArray, paper: Paper) -> Unrolled:
    """Undo the pen's arc and the sheet's shear, which move each point of ink along the line by its deflection."""
    unrolled, large_waves = Unrolled(y_px, *tracing.backend.xp.empty((2, *y_px.shape), F)), tracing.large_waves
    throws = paper.shear, paper.arm_px or 0.0, *((large_waves.shear, large_waves.arc) if large_waves else (0.0, 0.0))
    latest = tracing.backend.xp.empty((len(y_px), tracing.backend.at_once(y_px.shape[1] // SPAN)), F)
    tracing.backend.launch(_unroll, paper.baselines, tracing.wave_table.where, tuple(map(F, throws)), unrolled, latest)
    tracing.backend.launch(_carry_on, latest, unrolled.came_from)
    return unrolled


@kernel
def _unroll(baselines: Baselines, is_large: np.ndarray, throws: tuple, unrolled: Unrolled, ends: np.ndarray) -> None:
    """Unroll each span by itself, and note the latest place that it reaches in `ends`."""
    shear, arm_px, taken_shear, taken_arc = throws
    for row in each_row(len(ends)):
        for span in each(ends.shape[1]):
            y_px, came_from, latest = unrolled.y_px[row], unrolled.came_from[row], F(-np.inf)
            first, end = span_of(span, ends.shape[1], y_px.size)
            for x in range(first, end):
                place = (F(x) + F(0.5)) / F(baselines.block) + F(0.5)
                before, after = baselines.levels_px[row, int(place)], baselines.levels_px[row, int(place) + 1]
                up = before - y_px[x] + (after - before) * (place - F(int(place)))
                up = unrolled.up_px[row, x] = F(0) if math.isnan(up) else up
                thrown = shear * up
                if arm_px > 0:
                    thrown += up * up / (arm_px + math.sqrt(max(arm_px * arm_px - up * up, F(0))))
                if len(is_large) > 0 and is_large[row, x]:
                    thrown -= (taken_shear + taken_arc * up) * up
                latest = came_from[x] = max(latest, F(x) - thrown)
            ends[row, span] = latest


@kernel
def _carry_on(ends: np.ndarray, came_from: np.ndarray) -> None:
    """Complete the running maximum, from the spans before each."""
    for row in each_row(len(ends)):
        for span in each(ends.shape[1]):
            latest, (x, end) = F(-np.inf), span_of(span, ends.shape[1], came_from.shape[1])
            for before in range(span):
                latest = max(latest, ends[row, before])
            while x < end and came_from[row, x] < latest:
                came_from[row, x], x = latest, x + 1


@inlined
def column_of(came_from: np.ndarray, terms: np.ndarray, sample: int) -> float:
    """Where a sample of a minute was drawn; where ink doubles back, the first such column."""
    share = sample * (1 / SAMPLES) + terms[LATE]
    place = terms[BEGIN] + share * (terms[LENGTH] + terms[BEND] * (share - 1) * 0.25)
    column = clipped(int(place), came_from.size)
    column = clipped(int(place + column - came_from[column]) + 1, came_from.size)
    while column > 0 and came_from[column - 1] > place:
        column -= 1
    while column + 1 < came_from.size and came_from[column] <= place:
        column += 1
    if column == 0 or came_from[column] <= place:
        return place + column - came_from[column]
    return column - F(came_from[column] - place) / (came_from[column] - came_from[column - 1])


def columns_px(
    backend: Backend, unrolled: Unrolled, row: np.ndarray, terms: np.ndarray, samples: np.ndarray
) -> np.ndarray:
    """The columns of these samples of each minute, on the host."""
    found = backend.xp.empty((row.size, samples.size))
    backend.launch(_columns, unrolled.came_from, row, terms, samples, found)
    return backend.download(found)


@kernel
def _columns(came_from: np.ndarray, row: np.ndarray, terms: np.ndarray, samples: np.ndarray, found: np.ndarray) -> None:
    for minute in each_row(row.size):
        for at in each(samples.size):
            found[minute, at] = column_of(came_from[row[minute]], terms[minute], samples[at])


@cache
def lanczos_table() -> np.ndarray:
    """Normalized weights of the taps, for each of STEPS + 1 fractions of a column."""
    distance = np.linspace(0, 1, STEPS + 1)[:, None] - np.arange(1 - LOBES, LOBES + 1)
    weights = np.sinc(distance) * np.sinc(distance / LOBES)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(F)


@inlined
def lanczos(values: np.ndarray, x_px: float, table: np.ndarray) -> F:
    """Interpolate by Lanczos's filter at `x_px`, which must lie within the values."""
    first, weights, total = int(x_px) + 1 - LOBES, table[int((x_px - int(x_px)) * STEPS + 0.5)], F(0)
    if first >= 0 and first + 2 * LOBES <= values.size:
        for tap in range(2 * LOBES):
            total += weights[tap] * values[first + tap]
    else:
        for tap in range(2 * LOBES):
            total += weights[tap] * values[clipped(first + tap, values.size)]
    return total


@kernel
def hold_ends(unrolled: Unrolled, reach: int, held_px: np.ndarray) -> None:
    """Carry each line's ends on for so many columns, or a filter would ring there."""
    for row in each_row(len(held_px)):
        y_px = unrolled.y_px[row]
        for x in each(y_px.size - 1):
            if math.isnan(y_px[x]) == math.isnan(y_px[x + 1]):
                continue
            end, way = (x + 1, -1) if math.isnan(y_px[x]) else (x, 1)
            hole = 0  # is shared with the end beyond it, if that is near
            while (
                hole < 2 * reach
                and 0 <= end + way * (hole + 1) < y_px.size
                and math.isnan(y_px[end + way * (hole + 1)])
            ):
                hole += 1
            bounded = 0 <= end + way * (hole + 1) < y_px.size
            for step in range(1, 1 + ((hole + (way > 0)) // 2 if bounded else min(hole, reach))):
                held_px[row, end + way * step] = unrolled.up_px[row, end]
