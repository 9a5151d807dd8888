"""How cockled paper moves the ink along the lines, between one minute mark and the next.

On a fast drum the marks lie further apart than the paper's bumps, so one line alone takes those for its marks' jitter.
But neighbouring lines share the bumps, and have their marks elsewhere. A Gaussian process joins what all of them show.
"""

from dataclasses import dataclass

import numpy as np

from gpuseis.digitize.marks.shape import MIN_MARKS
from gpuseis.digitize.timing.helix import Helix
from gpuseis.series import MAD_TO_SIGMA, median

BUMP_MM = 30.0  # the length over which the paper's displacement changes, along the lines and across them
MIN_SHARED = 0.25  # of the marks' jitter that the next line shares, where paper is to blame: three times chance
MAX_MARKS = 800  # which take a few hundredths of a second


@dataclass(frozen=True)
class Cockle:
    """The displacement along the lines, as a sum of bumps about the marks. With no marks, the paper is flat."""

    places: np.ndarray  # (marks, x and y), in units of BUMP_MM
    heights_px: np.ndarray
    bump_px: float

    def at(self, x_px: np.ndarray, y_px: np.ndarray) -> np.ndarray:
        return _likeness(np.column_stack([x_px, y_px]) / self.bump_px, self.places) @ self.heights_px


def measure_cockle(helix: Helix) -> Cockle:
    """Fit the bumps to what the drum's smooth running leaves of the marks' places."""
    paper, found = helix.paper, np.flatnonzero(helix.marked)
    step, bump_px = helix.places.step[found], BUMP_MM * paper.px_mm
    off_px = (helix.series.lead - helix.smoothed.lead)[step] * paper.minute_px
    places = np.column_stack([helix.x_px[found], heights_px(helix)[found]]) / bump_px
    flat = Cockle(places[:0], off_px[:0], bump_px)
    if paper.minute_px < bump_px or not MIN_MARKS < found.size <= MAX_MARKS:  # the marks of a slow drum follow a bump
        return flat
    limit_px = 3 * MAD_TO_SIGMA * median(np.abs(off_px))
    off_px, likeness = off_px.clip(-limit_px, limit_px), _likeness(places, places)
    nearest = (likeness - np.eye(found.size)).argmax(axis=1)
    if not (shared := off_px @ off_px[nearest] / (off_px @ off_px + 1e-12)) > MIN_SHARED:
        return flat
    noise = max(1 / shared - 1, 0.02) / np.minimum(helix.series.weight[step], 1)
    return Cockle(places, np.linalg.solve(likeness + np.diag(noise), off_px), bump_px)


def heights_px(helix: Helix) -> np.ndarray:
    """The baseline's height at each of the helix's places."""
    columns = np.clip(helix.x_px, 0, helix.paper.y_px.shape[1] - 1).astype(int)
    return helix.paper.baselines.at(helix.places.row, columns)


def _likeness(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.exp(
        -0.5 * (np.subtract.outer(these[:, 0], those[:, 0]) ** 2 + np.subtract.outer(these[:, 1], those[:, 1]) ** 2)
    )
