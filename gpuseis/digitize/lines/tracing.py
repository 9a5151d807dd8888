"""The lines of a sheet as they were followed. They stay on the device; the host has what timing needs of them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import each, kernel, stamp
from gpuseis.digitize.guide import Applied
from gpuseis.digitize.ink import Frame, Skeleton
from gpuseis.digitize.lines.rows import Rows
from gpuseis.digitize.smoothing import Stencil


class Lines(NamedTuple):
    """Every row's curve. Arrays are (rows, columns) of the level sheet; heights grow downwards."""

    y_px: DeviceArray
    seen_px: DeviceArray  # heights as read, before smoothing
    weight: DeviceArray  # of each reading; 0 where there is none
    clean: DeviceArray  # whether the reading is of a stroke that is this line's alone
    followed: DeviceArray  # False where the line is absent or lost
    run: DeviceArray  # the ink under the curve; -1 for bare paper
    owned_edges: DeviceArray  # which edges of that ink may be this line's: 1 for the top, plus 2 for the bottom
    link_cost: DeviceArray  # at the first column of each piece


class WaveTable(NamedTuple):
    """Where the large waves are, and their faults. Arrays are (rows, columns), with no rows if there are none."""

    where: DeviceArray
    error_px: DeviceArray  # likely, where no ink gives the height
    bare: DeviceArray  # the cost of the bare paper under each column
    spare: DeviceArray  # the length, in widths, of the branches within the line's amplitude there that no line took


@dataclass(frozen=True)
class LargeWaves:
    """Where lines were followed on a true skeleton. Their columns there are those of a pen with no arc and no shear."""

    where: np.ndarray  # on the host
    table: WaveTable
    runs: DeviceArray  # which runs are their ink
    picture: DeviceArray  # the level sheet, transposed, in which their marks are sought
    shear: float  # what was taken out: columns for each pixel of deflection, and for each such pixel squared
    arc: float

    def thrown_px(self, up_px: np.ndarray) -> np.ndarray:
        return self.shear * up_px + self.arc * up_px**2


@dataclass(frozen=True)
class Tracing:
    frame: Frame
    skeleton: Skeleton
    rows: Rows
    lines: Lines
    stencil: Stencil  # by which the lines are smoothed and bridged
    tangled: np.ndarray  # for each row: whether it was left empty, as a storm puts it beyond following
    large_waves: LargeWaves | None = None
    applied: Applied = field(default_factory=Applied)  # of the hints that bear on the lines

    @property
    def backend(self) -> Backend:
        return self.skeleton.backend

    @cached_property
    def _fetched(self) -> list[np.ndarray]:
        return self.backend.fetch(self.lines.y_px, self.lines.followed)

    @property
    def y_px(self) -> np.ndarray:
        """The curves' heights as (rows, columns), on the host."""
        return self._fetched[0]

    @property
    def followed(self) -> np.ndarray:
        """Where each line is followed, as (rows, columns), on the host."""
        return self._fetched[1]

    @cached_property
    def taken(self) -> DeviceArray:
        """Which runs lie under a line."""
        taken = runs_under(self.skeleton, self.lines)
        return taken | self.large_waves.runs if self.large_waves else taken

    @property
    def wave_table(self) -> WaveTable:
        if self.large_waves:
            return self.large_waves.table
        return WaveTable(self.lines.followed[:0], *[self.lines.y_px[:0]] * 3)


def runs_under(skeleton: Skeleton, lines: Lines) -> DeviceArray:
    taken = skeleton.backend.xp.zeros(skeleton.runs.mass.size, bool)
    skeleton.backend.launch(_take, lines.run.ravel(), taken)
    return taken


@kernel
def _take(run: np.ndarray, taken: np.ndarray) -> None:
    for at in each(run.size):
        if run[at] >= 0:
            stamp(taken, run[at], True)
