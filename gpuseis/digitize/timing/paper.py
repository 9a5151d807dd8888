"""The geometry of the paper: each line's baseline, the scale, and the pen's arc."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpuseis.backend import get_backend
from gpuseis.digitize.lines import LargeWaves, Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.chains import Chain, longest, places_of
from gpuseis.digitize.marks.scale import helix_shear
from gpuseis.digitize.marks.shape import MIN_MARKS
from gpuseis.digitize.smoothing import bridged
from gpuseis.digitize.timing.drive import SURE_SIGMAS
from gpuseis.digitize.timing.scale import Scale, measure_scale
from gpuseis.series import median

BASELINE_MINUTES = 11  # a baseline is its line's median over about this long, which a calibration pulse cannot move
FEIGNED_LEAN = 0.04  # by a lopsided spot: two real scans' microseisms show 0.03 that their earthquakes do not
LEAN_CHAINS = 16  # of marks, which show a lean to about 0.005
BLUR_MINUTES = 2  # smooths the steps out of that median
BEND_ROWS = 6  # on each side: enough to average long waves away, and near enough to share a warp
BEND_PENALTY = 0.01  # of a minute's weight holds the bend at nothing, where no line shows it


class Baselines(NamedTuple):
    """Each line's baseline, in the middle of each block of columns, from one block before the first."""

    levels_px: np.ndarray
    block: int

    def at(self, row: np.ndarray | int, column: np.ndarray) -> np.ndarray:
        place = (column + 0.5) / self.block + 0.5
        before = place.astype(int)
        share, flat = place - before, row * self.levels_px.shape[1] + before  # a flat index is several times quicker
        return self.levels_px.take(flat) * (1 - share) + self.levels_px.take(flat + 1) * share


@dataclass(frozen=True)
class Paper:
    y_px: np.ndarray  # the lines' curves
    baselines: Baselines
    minute_px: float
    px_mm: float  # across the lines, in the middle of the sheet
    shear: float  # columns that a point moves along for each pixel of deflection
    arm_px: float | None
    scale: Scale
    beside_px: float  # from a mark's middle to where the wave under it is read
    large_waves: LargeWaves | None
    lean: float = 0.0  # that part of the shear which the waves show, beyond the helix's own
    mark_lean: float = 0.0  # what the marks show of a lean, beyond the shear

    def up_px(self, row: np.ndarray | int, column: np.ndarray) -> np.ndarray:
        """Deflection towards the top of the sheet; 0 where the line is absent."""
        up_px = self.baselines.at(row, column) - self.y_px.take(row * self.y_px.shape[1] + column)
        return np.where(up_px == up_px, up_px, 0)

    def displaced_px(self, up_px: np.ndarray) -> np.ndarray:
        """How far along the line a deflection throws the ink."""
        if self.arm_px is None:
            return self.shear * up_px
        return self.shear * up_px + self.arm_px * (1 - np.sqrt(np.maximum(1 - (up_px / self.arm_px) ** 2, 0)))

    def row_displaced_px(self, row: np.ndarray | int, column: np.ndarray) -> np.ndarray:
        """How far deflection throws a line's curve at these columns, less what was taken out in large waves."""
        up_px = self.up_px(row, column)
        waves, flat = self.large_waves, row * self.y_px.shape[1] + column
        taken_px = waves.where.take(flat) * waves.thrown_px(up_px) if waves else 0
        return (self.displaced_px(up_px) - taken_px).astype(np.float32)

    def undeflected_px(self, row: np.ndarray | int, read_px: np.ndarray, x_px: np.ndarray) -> np.ndarray:
        """Where ink at `x_px` would lie with no deflection, taking the deflection from the columns `read_px`."""
        return x_px - self.row_displaced_px(row, np.clip(np.rint(read_px).astype(int), 0, self.y_px.shape[1] - 1))

    def mark_displaced_px(self, row: np.ndarray | int, x_px: np.ndarray) -> np.ndarray:
        """How far the wave under each mark throws it along the line."""
        return np.mean(
            [self.row_displaced_px(row, at) + self.mark_lean * self.up_px(row, at) for at in self._beside(x_px)], axis=0
        )

    def _beside(self, x_px: np.ndarray) -> list[np.ndarray]:
        """The columns at which the wave under each mark is read: on both its sides, or under the mark itself."""
        sides_px = {-self.beside_px, self.beside_px}
        return [np.clip(np.rint(x_px + side_px).astype(int), 0, self.y_px.shape[1] - 1) for side_px in sides_px]

    def with_mark_lean(self, chains: list[Chain]) -> "Paper":
        """The drum runs smoothly, so whatever part of the marks' jitter their deflection predicts is a lean."""
        (row, x_px), count = places_of(chains), np.concatenate([chain.count for chain in chains])
        regular = (np.diff(count)[1:] == 1) & (np.diff(count)[:-1] == 1)
        if np.count_nonzero(regular) < MIN_MARKS:
            return self
        along_px = self.minute_px * self.scale.along(row, x_px - self.mark_displaced_px(row, x_px))
        up_px = np.mean([self.up_px(row, at) for at in self._beside(x_px)], axis=0)
        bends_px, waves_px = (np.diff(values, 2)[regular] for values in (along_px, up_px))
        usual = np.logical_and(*(np.abs(values) < 5 * median(np.abs(values)) for values in (bends_px, waves_px)))
        bends_px, waves_px = bends_px[usual], waves_px[usual]
        lean = bends_px @ waves_px / (power := waves_px @ waves_px + 1e-9)
        error = np.sqrt(2 * np.sum((waves_px * (bends_px - lean * waves_px)) ** 2)) / power  # bends overlap, so twice
        return replace(self, mark_lean=beyond_chance(lean, error, FEIGNED_LEAN))


def beyond_chance(lean: float, error: float, feigned: float) -> float:
    """A measured lean; or 0 if its standard `error`, or what may be `feigned`, could explain it."""
    return lean if abs(lean) > np.hypot(SURE_SIGMAS * error, feigned) else 0.0


def measure_paper(tracing: Tracing, marks: Marks) -> Paper:
    """Measure the paper's scale and baselines. The scale is from the minute's length, as dpi tags are often wrong."""
    drum, minute_px = marks.drum, marks.size.minute_px
    px_mm = minute_px / drum.speed_mm_min * tracing.frame.aspect
    return Paper(
        y_px=tracing.y_px,
        baselines=_baselines(tracing, minute_px),
        minute_px=minute_px,
        px_mm=px_mm,
        shear=helix_shear(tracing, minute_px, drum),
        arm_px=drum.arm_mm * px_mm if drum.arm_mm else None,
        scale=measure_scale(tracing, marks),
        beside_px=marks.kind.beside_px(marks.size),
        large_waves=tracing.large_waves,
    ).with_mark_lean(longest(marks.chains, LEAN_CHAINS))


def _baselines(tracing: Tracing, minute_px: float) -> Baselines:
    y_px, host = tracing.y_px, get_backend("cpu")
    block = max(min(round(minute_px), y_px.shape[1]), 1)
    blocks = y_px.shape[1] // block
    means = y_px[:, : blocks * block].reshape(len(y_px), blocks, block).mean(axis=-1)
    levels_px, is_short = _running_medians(means), np.isfinite(means).sum(axis=1) <= BLUR_MINUTES
    for row in np.flatnonzero(is_short):
        levels_px[row] = median(y_px[row][np.isfinite(y_px[row])])
    levels_px = host.gaussian(bridged(host, levels_px), BLUR_MINUTES)
    at = np.arange(-1, blocks + 2)  # of blocks, reaching past both edges
    levels_px = levels_px[:, np.clip(at, 0, blocks - 1)] + _shared_bend_px(means - levels_px, at)
    return Baselines(levels_px.astype(np.float32), block)


def _running_medians(means: np.ndarray) -> np.ndarray:
    """Along each row, over BASELINE_MINUTES of its finite values, which are mirrored at their ends."""
    known, half = np.isfinite(means), BASELINE_MINUTES // 2
    counts, medians = known.sum(axis=1), np.full_like(means, np.nan)
    first, last = (np.repeat(values, counts)[:, None] for values in (np.cumsum(counts) - counts, counts - 1))
    about = np.arange(first.size)[:, None] - first + np.arange(-half, half + 1)
    medians[known] = np.sort(means[known][first + last - np.abs(about % np.maximum(2 * last, 1) - last)])[:, half]
    return medians


def _shared_bend_px(left_px: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The bend that neighbouring lines share, as warped paper gives them, carried to the edges along straight lines.

    A line's own median goes flat at its ends, which would leave a step between two turns.
    """
    around = sliding_window_view(
        np.pad(left_px, ((BEND_ROWS,) * 2, (0, 0)), constant_values=np.nan), 2 * BEND_ROWS + 1, 0
    )
    ordered, count = np.sort(around), np.isfinite(around).sum(axis=-1, keepdims=True)
    middle_px = np.take_along_axis(ordered, np.maximum(count - [1, 0], 0) // 2, -1).mean(axis=-1)
    known, apart = count[..., 0] > BEND_ROWS // 2 + 1, np.arange(left_px.shape[1])[:, None] - at
    values_px, near = np.where(known, middle_px, 0), np.exp(-0.5 * (apart / BLUR_MINUTES) ** 2)
    (s0, s1, s2), (v0, v1) = (
        [values @ (near * apart**power) for power in range(powers)] for values, powers in ((known, 3), (values_px, 2))
    )
    s0, s2 = s0 + BEND_PENALTY, s2 + BEND_PENALTY
    return (s2 * v0 - s1 * v1) / (s0 * s2 - s1**2)
