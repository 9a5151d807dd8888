"""The geometry of the paper: each line's zero, the scale, the pen's arc, and where a mark puts its minute."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuseis.backend import get_backend
from gpuseis.backend.kernel import kernel
from gpuseis.digitize.clock.marks import Marks
from gpuseis.digitize.clock.scale import helix_shear
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Swung, Tracing
from gpuseis.digitize.smoothing import bridged
from gpuseis.instruments import Drum
from gpuseis.series import median

ZERO_MINUTES = 11  # a line's zero is its median over about this long, which a calibration pulse cannot move
ZERO_BLUR_MINUTES, LEAST_MINUTES = 2, 3
BEND_ROWS = 6  # on each side: enough to average long waves away, and near enough to share a warp
BEND_DOUBT = 0.01  # of a minute's weight holds the bend at nothing, where no line shows it
# A spike's foot is measured within this long of its middle, on this many lines, in steps of this, where it is this
# high; the stroke adds this much of its width.
SPIKE_REACH_S, SPIKE_LINES, STEP_PX, FOOT, STROKE_ADDS = 2.0, 16, 0.25, 0.2, 0.8


class Zero(NamedTuple):
    """Each line's, in the middle of each block of columns, from one block before the first."""

    levels_px: np.ndarray
    block: int

    def at(self, row: np.ndarray | int, column: np.ndarray) -> np.ndarray:
        place = (column + 0.5) / self.block + 0.5
        before = place.astype(int)
        return self.levels_px[row, before] * (before + 1 - place) + self.levels_px[row, before + 1] * (place - before)


@dataclass(frozen=True)
class Paper:
    y_px: np.ndarray  # the lines' curves
    zero: Zero
    minute_px: float
    px_mm: float  # across the lines
    shear: float  # columns that a point moves along for each pixel of deflection
    arm_px: float | None
    mark_px: float  # a minute mark's length
    mark_to_minute_px: float  # from a mark's middle to the minute itself
    beside_px: float  # from its middle to where the wave under it is read, as a line may have been followed up a mark
    swung: Swung | None

    def up_px(self, row: np.ndarray | int, column: np.ndarray) -> np.ndarray:
        """Deflection towards the top of the sheet; 0 where the line is absent."""
        up_px = self.zero.at(row, column) - self.y_px[row, column]
        return np.where(up_px == up_px, up_px, 0)

    def displaced_px(self, up_px: np.ndarray) -> np.ndarray:
        """How far along the line a deflection throws the ink."""
        if self.arm_px is None:
            return self.shear * up_px
        return self.shear * up_px + self.arm_px * (1 - np.sqrt(np.maximum(1 - (up_px / self.arm_px) ** 2, 0)))

    def row_displaced_px(self, row: np.ndarray | int, column: np.ndarray) -> np.ndarray:
        """Of a line's curve at these columns, less what was taken out where it swings."""
        up_px = self.up_px(row, column)
        taken_px = self.swung.where[row, column] * self.swung.thrown_px(up_px) if self.swung else 0
        return (self.displaced_px(up_px) - taken_px).astype(np.float32)

    def along(self, row: np.ndarray | int, read_px: np.ndarray, x_px: np.ndarray) -> np.ndarray:
        """Where ink at `x_px` would lie with no deflection, taking the deflection from the columns `read_px`."""
        return x_px - self.row_displaced_px(row, np.clip(np.rint(read_px).astype(int), 0, self.y_px.shape[1] - 1))

    def mark_displaced_px(self, row: np.ndarray | int, x_px: np.ndarray) -> np.ndarray:
        """How far the wave under each mark throws it along the line."""
        return x_px - (self.along(row, x_px - self.beside_px, x_px) + self.along(row, x_px + self.beside_px, x_px)) / 2


def measure_paper(tracing: Tracing, marks: Marks, drum: Drum) -> Paper:
    """The scale comes from the minute's length and the paper's speed: dpi tags are too often wrong."""
    px_mm = marks.minute_px / drum.speed_mm_min * tracing.frame.aspect
    mark_px = marks.mark_px
    if drum.marks == "spike" and drum.mark_s is None and not marks.supposed:
        mark_px = _spike_length_px(tracing, marks)
    return Paper(
        tracing.y_px,
        _zero(tracing, marks.minute_px),
        marks.minute_px,
        px_mm,
        helix_shear(tracing, marks.minute_px, drum),
        drum.arm_mm * px_mm if drum.arm_mm else None,
        mark_px,
        mark_px / 2 if drum.marks == "gap" else -mark_px / 2,
        mark_px / 2 + tracing.skeleton.width_px if drum.marks == "offset" else 0.0,
        tracing.swung,
    )


def _zero(tracing: Tracing, minute_px: float) -> Zero:
    y_px, host = tracing.y_px, get_backend("cpu")
    block = max(min(round(minute_px), y_px.shape[1]), 1)
    blocks = y_px.shape[1] // block
    lap("clock")
    means = tracing.backend.download(
        tracing.lines.y_px[:, : blocks * block].reshape(len(y_px), blocks, block).mean(axis=-1)
    )
    lap("lines")
    levels_px, whole = np.full_like(means, np.nan), np.isfinite(means)
    _running_medians(means, np.empty(blocks, np.int64), np.empty(ZERO_MINUTES, np.float32), levels_px)
    for row in np.flatnonzero((whole.sum(axis=1) < LEAST_MINUTES) & tracing.followed.any(axis=1)):
        levels_px[row] = median(y_px[row][np.isfinite(y_px[row])])
    levels_px = host.gaussian(bridged(host, levels_px), ZERO_BLUR_MINUTES)
    at = np.arange(-1, blocks + 2)  # of blocks, reaching past both edges
    levels_px = levels_px[:, np.clip(at, 0, blocks - 1)] + _shared_bend_px(means - levels_px, at)
    return Zero(levels_px.astype(np.float32), block)


@kernel
def _running_medians(means: np.ndarray, known: np.ndarray, near: np.ndarray, out: np.ndarray) -> None:
    """Over the values of each row that are not NaN, mirrored at its ends."""
    for row in range(len(means)):
        count = 0
        for at in range(means.shape[1]):
            known[count], count = at, count + (means[row, at] == means[row, at])
        for at in range(count if count > 1 else 0):
            for k in range(near.size):
                folded = (at + k - near.size // 2) % (2 * count - 2)
                value, slot = means[row, known[min(folded, 2 * count - 2 - folded)]], k
                while slot and near[slot - 1] > value:
                    near[slot], slot = near[slot - 1], slot - 1
                near[slot] = value
            out[row, known[at]] = near[near.size // 2]


def _shared_bend_px(left_px: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A line's own median goes flat at its ends, which would leave a step between two turns. Warped paper bends
    neighbouring lines alike, so what they all have left over is carried to the edges along local straight lines."""
    around = sliding_window_view(
        np.pad(left_px, ((BEND_ROWS,) * 2, (0, 0)), constant_values=np.nan), 2 * BEND_ROWS + 1, 0
    )
    ordered, count = np.sort(around), np.isfinite(around).sum(axis=-1, keepdims=True)
    middle_px = np.take_along_axis(ordered, np.maximum(count - [1, 0], 0) // 2, -1).mean(axis=-1)
    known, apart = count[..., 0] > BEND_ROWS // 2 + 1, np.arange(left_px.shape[1])[:, None] - at
    values_px, near = np.where(known, middle_px, 0), np.exp(-0.5 * (apart / ZERO_BLUR_MINUTES) ** 2)
    (s0, s1, s2), (v0, v1) = (
        [own @ (near * apart**power) for power in range(powers)] for own, powers in ((known, 3), (values_px, 2))
    )
    s0, s2 = s0 + BEND_DOUBT, s2 + BEND_DOUBT
    return (s2 * v0 - s1 * v1) / (s0 * s2 - s1**2)


def _spike_length_px(tracing: Tracing, marks: Marks) -> float:
    """The foot of the usual spike, from the outer edge of all of them stacked, less the stroke's own width."""
    backend, runs, side = tracing.backend, tracing.skeleton.runs, marks.side
    chains = marks.chains[:: len(marks.chains) // SPIKE_LINES + 1]
    run = tracing.lines.run[backend.upload(np.array([chain.row for chain in chains]))]
    edges_px = backend.xp.where(run >= 0, (runs.top_px if side > 0 else runs.bottom_px)[run], np.float32(np.nan))
    reach_px = SPIKE_REACH_S * marks.minute_px / 60 + tracing.skeleton.width_px
    offsets = np.arange(-reach_px, reach_px, STEP_PX)
    stack = []
    for chain, outline in zip(chains, -side * backend.download(edges_px), strict=True):
        shapes = np.interp(chain.x_px[:, None] + offsets, np.arange(outline.size), outline)
        stack.append(shapes - np.linspace(shapes[:, 0], shapes[:, -1], offsets.size, axis=1))
    shapes = np.concatenate(stack)
    shapes = shapes[np.isfinite(shapes).all(axis=1)]
    if not shapes.size:
        return marks.minute_px / 60
    shape = np.median(shapes, axis=0)
    return max(STEP_PX * np.count_nonzero(shape > FOOT * shape.max()) - STROKE_ADDS * tracing.skeleton.width_px, 1.0)
