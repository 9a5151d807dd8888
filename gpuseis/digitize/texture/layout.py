"""Where each instant lies on a sheet whose lines cannot be followed."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.minutes import Minutes
from gpuseis.digitize.timing import Timing
from gpuseis.series import median


class Anchors(NamedTuple):
    """Places on the baseline whose time is known, in order of time."""

    time_s: np.ndarray
    x_px: np.ndarray
    y_px: np.ndarray
    turn: np.ndarray


@dataclass(frozen=True)
class Layout:
    """Where each time lies on the sheet. Between its anchors and beyond them, the drum is taken to have run evenly."""

    anchors: Anchors
    left_px: float  # of the ink
    right_px: float
    minute_px: float
    turn_px: float
    advance_px: float  # down the sheet, in a turn
    px_mm: float  # across the lines

    @classmethod
    def of_minutes(cls, minutes: Minutes, timing: Timing, line_spacing_px: float) -> "Layout":
        """Anchored at the accepted minutes, of which there must be one."""
        paper, cuts, extent = minutes.paper, minutes.cuts[minutes.verdicts.code == ""], timing.marks.extent
        x_px = cuts.ends_px[:, 0]
        y_px = paper.baselines.at(cuts.row, np.clip(x_px, 0, paper.y_px.shape[1] - 1).astype(int))
        turn = timing.helix.places.turn[cuts.place]
        # In a storm the rows may be half as far apart as the lines, so the turns that were traced tell the spacing.
        if (steps_px := np.abs(np.diff(y_px))[np.diff(turn) == 1]).size:
            line_spacing_px *= max(round(median(steps_px) / line_spacing_px), 1)
        return cls(
            anchors=Anchors(cuts.time_s, x_px, y_px, turn),
            left_px=min(extent.left_px, x_px.min()),
            right_px=max(extent.right_px, cuts.ends_px.max()),
            minute_px=paper.minute_px,
            turn_px=timing.helix.order.turn * paper.minute_px,
            advance_px=timing.marks.drum.onwards * line_spacing_px,
            px_mm=paper.px_mm,
        )

    def place(self, time_s: np.ndarray) -> Anchors:
        """Where each time lies. The anchors on both sides share in its height, so no miscounted turn is a step."""
        anchors = self.anchors
        share, before = np.modf(np.interp(time_s, anchors.time_s, np.arange(anchors.time_s.size)))
        both = np.minimum(before.astype(int) + np.arange(2)[:, None], anchors.time_s.size - 1)
        along_px = anchors.x_px[both] + (time_s - anchors.time_s[both]) * self.minute_px / 60
        nearer = (share > 0.5).astype(int), np.arange(time_s.size)
        x_px = (along_px[nearer] - self.left_px) % self.turn_px + self.left_px
        turns = np.round((along_px - x_px) / self.turn_px).astype(int)
        y_px = anchors.y_px[both] + turns * self.advance_px
        return Anchors(time_s, x_px, y_px[0] + share * (y_px[1] - y_px[0]), (anchors.turn[both] + turns)[nearer])
