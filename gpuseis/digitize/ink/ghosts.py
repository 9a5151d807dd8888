"""Tell the pale second line that a reflection of the light spot draws beside each true one."""

import numpy as np

from gpuseis.digitize.ink.skeleton import Skeleton
from gpuseis.series import quantile

SAMPLES = 16, 512  # so many series of consecutive runs, of this length
PALE = 0.6  # of the darkness of a run next to it. A flank may be as pale, but is taller
LEVEL_STROKES = 2.0  # a taller run is a flank
GHOSTED = 0.25  # of the runs: a ghost beside each line gives up to half, and real scans with none up to 0.17
DARKEST_QUANTILE = 0.98  # of the ghost's runs, which the floor is to clear


def ghost_floor(skeleton: Skeleton) -> float:
    """The darkness from which ink is clear of a ghost; 0 if the sheet has none."""
    runs, (series, length) = skeleton.runs, SAMPLES
    whole = runs.peak.size // series * series
    peak, top_px, bottom_px = skeleton.backend.fetch(
        *(values[:whole].reshape(series, -1)[:, :length] for values in (runs.peak, runs.top_px, runs.bottom_px))
    )
    beside = np.minimum(peak[:, :-2], peak[:, 2:])
    is_level = (bottom_px - top_px)[:, 1:-1] < LEVEL_STROKES * skeleton.stroke_px
    is_ghost = (peak[:, 1:-1] < PALE * beside) & is_level
    if np.count_nonzero(is_ghost) <= GHOSTED * is_ghost.size:
        return 0.0
    return quantile(peak[:, 1:-1][is_ghost], DARKEST_QUANTILE)
