"""Gaps: the light was cut, or the pen lifted. One no wider than the stroke shows only as a dip in the ink."""

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, each_row, kernel
from gpuseis.digitize.curves import GAP, SPOILT, Marked
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.erase import Windows, bridged_lines, painted
from gpuseis.digitize.marks.evidence import MARK_BLUR, PEAK_REACH, MarkEvidence
from gpuseis.digitize.marks.kind import MarkKind, MarkPositions, Size
from gpuseis.digitize.marks.large_waves import darkness_on_curve
from gpuseis.digitize.marks.shape import LENGTH_STEP_S, Shape, rounded_s


class Gap(MarkKind):
    inkless = True

    def evidence(self, mark_px: float) -> list[MarkEvidence]:
        """Score each column by the ink that it lacks.

        There must be ink to both sides, or the edge of an hour gap would pass for a minute gap.
        """
        width_px = max(self.width_px, mark_px / PEAK_REACH)
        dip, score = self.backend.gaussian(self.missing, MARK_BLUR * width_px), self.backend.xp.zeros_like(self.missing)
        self.backend.launch(_stand_out, dip, max(round(2 * PEAK_REACH * width_px), 2), score)
        return [MarkEvidence(score, self.missing, round(PEAK_REACH * width_px))]

    def suits(self, shape: Shape) -> bool:
        return not shape.lifted

    def length_s(self, shape: Shape, size: Size, places: MarkPositions) -> float:
        return rounded_s(shape.gap_s)

    def other_length_s(self, shape: Shape, mark_s: float) -> float | None:
        return shape.gap_s if abs(shape.gap_s - mark_s) > LENGTH_STEP_S else None

    def readings(self) -> list[np.ndarray]:
        return [self.missing_on_host]

    def bulk(self, size: Size, places: MarkPositions, long_px: float) -> np.ndarray:
        return self._summed_bulk(self.blank, size, places, long_px)

    def scores_in_large_waves(self, tracing: Tracing, size: Size, rows: np.ndarray) -> DeviceArray:
        dark = self.backend.gaussian(darkness_on_curve(tracing, rows), size.mark_px / 4)
        scores = self.backend.xp.empty_like(dark)
        self.backend.launch(_dim, dark, round((size.mark_px + self.width_px) / 2), scores)
        return scores

    def erase(self, tracing: Tracing, size: Size, windows: Windows) -> tuple[Tracing, Marked]:
        """Note where the gaps are. The lines were followed across them already, so only long ones are bridged."""
        around, marked = windows.cells(self.width_px / 2 + 0.5), Marked.nowhere(tracing)
        near = painted(tracing, marked.near, (around, True))
        kind = painted(tracing, marked.kind, (around, SPOILT), (windows.cells(0), GAP))
        broken = not tracing.followed.take(around).all()
        return bridged_lines(tracing, near, tracing.lines.weight) if broken else tracing, Marked(kind, near, 0.0, GAP)


@kernel
def _stand_out(dip: np.ndarray, aside: int, score: np.ndarray) -> None:
    for row in each_row(len(dip)):
        for x in each(dip.shape[1] - 2 * aside):
            score[row, x + aside] = max(dip[row, x + aside] - max(dip[row, x], dip[row, x + 2 * aside]), F(0))


@kernel
def _dim(dark: np.ndarray, aside: int, scores: np.ndarray) -> None:
    """The share by which each column is fainter than both of those that lie `aside` from it."""
    columns = dark.shape[1]
    for row in each_row(len(dark)):
        for x in each(columns):
            beside = min(dark[row, (x - aside) % columns], dark[row, (x + aside) % columns])
            scores[row, x] = F(1) - dark[row, x] / max(beside, dark[row, x] / F(2))


KIND = Gap
