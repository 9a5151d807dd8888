"""Spikes: the pen was kicked to one side, and came back more quickly than the waves move it."""

import math

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import SPAN, F, each, each_row, kernel, span_of
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.evidence import PEAK_REACH, MarkEvidence, windows_of
from gpuseis.digitize.marks.kind import MarkKind, MarkPositions, Size
from gpuseis.digitize.marks.large_waves import lifted_scores
from gpuseis.digitize.marks.shape import REACH_S, STEP_S, Shape

BLUR = 0.8  # widths of the stroke: parts a minute's spike from the slower waves. An hour's takes twice as much
FOOT = 0.2  # of a spike's height, at which its length is measured
USUAL_STROKES = 5.0  # a spike's height, which the followed line under-reads


class Spike(MarkKind):
    def evidence(self, mark_px: float) -> list[MarkEvidence]:
        """Score each column by what is left of the line once the waves are taken away."""
        backend, y_px = self.backend, self.tracing.lines.y_px
        fast = backend.gaussian(y_px, BLUR * self.width_px) - y_px
        rise = fast - backend.gaussian(fast, BLUR * self.width_px)
        skews = backend.xp.zeros((len(rise), backend.at_once(rise.shape[1] // SPAN)))
        backend.launch(_sum_cubes, rise, skews)
        side = F(1 if backend.download(skews).sum() >= 0 else -1)  # spikes are tall, shoulders shallow
        extent = backend.xp.fmax(rise * side, 0)
        return [MarkEvidence(extent * side, extent, round(PEAK_REACH * self.width_px))]

    def suits(self, shape: Shape) -> bool:
        return not (shape.broken or shape.lopsided)

    def length_s(self, shape: Shape, size: Size, places: MarkPositions) -> float | None:
        """The foot of the usual spike, from the outer edge of all of them stacked, less the stroke's own width."""
        runs, run, second_px = self.tracing.skeleton.runs, self.tracing.lines.run, size.minute_px / 60
        edges_px = self.backend.xp.where(run >= 0, (runs.top_px if size.side > 0 else runs.bottom_px)[run], F(np.nan))
        reach_px, step_px = REACH_S / 2 * second_px + self.width_px, STEP_S / 2 * second_px
        outlines = -size.side * windows_of(
            self.backend.download(edges_px), *places, np.arange(-reach_px, reach_px, step_px)
        )
        outlines = outlines[np.isfinite(outlines).all(axis=1)]
        if not outlines.size:
            return None
        stack = np.median(outlines - np.linspace(outlines[:, 0], outlines[:, -1], outlines.shape[1], axis=1), axis=0)
        return max(step_px * np.count_nonzero(stack > FOOT * stack.max()) - BLUR * self.width_px, 1.0) / second_px

    def readings(self) -> list[np.ndarray]:
        return [self.tracing.y_px]

    def bulk(self, size: Size, places: MarkPositions, long_px: float) -> np.ndarray:
        y_px = self.tracing.lines.y_px
        rise = self.backend.xp.fmax((self.backend.gaussian(y_px, 2 * BLUR * self.width_px) - y_px) * F(size.side), 0)
        return self._summed_bulk(self.backend.download(rise), size, places, long_px)

    def scores_in_large_waves(self, tracing: Tracing, size: Size, rows: np.ndarray) -> DeviceArray:
        return lifted_scores(tracing, rows, size.mark_px, size.side * USUAL_STROKES * tracing.skeleton.stroke_px)


@kernel
def _sum_cubes(rise: np.ndarray, sums: np.ndarray) -> None:
    """Sum the cubes of every third column, in each span of each row."""
    for row in each_row(len(sums)):
        for span in each(sums.shape[1]):
            first, end = span_of(span, sums.shape[1], rise.shape[1])
            for x in range((first + 2) // 3 * 3, end, 3):
                sums[row, span] += 0.0 if math.isnan(rise[row, x]) else rise[row, x] ** 3


KIND = Spike
