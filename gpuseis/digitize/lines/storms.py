"""Tell the rows that a storm has tangled, before any time is spent on following them."""

import numpy as np
from scipy import ndimage

from gpuseis.digitize.ink.centre import X
from gpuseis.digitize.ink.skeleton import Skeleton
from gpuseis.digitize.lines.rows import Rows

MIN_STORM_ROWS = 6  # an earthquake shakes fewer, or with slower waves that cross one another less often
STORM_PIECES = 0.6  # for each wave of a row: most of its waves touch another line
STORM_CALM = 0.7  # the largest share of a stormy row's ink that waves about its baseline
TANGLED_CALM = 0.36  # with less, no minute was accepted on any simulated storm


def nearest_rows(skeleton: Skeleton, rows: Rows) -> np.ndarray:
    """The row that is nearest to each piece, as closely as a level sheet needs."""
    heights_px = rows.baseline_px.mean(axis=1)
    shared_px = np.interp(skeleton.ends.head[:, X], rows.knots_px, rows.baseline_px.mean(axis=0) - heights_px.mean())
    order = np.argsort(heights_px)
    borders_px = (heights_px[order][1:] + heights_px[order][:-1]) / 2
    return order[np.searchsorted(borders_px, skeleton.ends.mean[:, 0] - shared_px)]


def tangled_rows(skeleton: Skeleton, rows: Rows) -> np.ndarray:
    """Which rows lie in a storm beyond following, so that only their texture can be read."""
    calm, waves = rows.calm.mean(axis=1), skeleton.span_px * skeleton.wavenumber / (2 * np.pi)
    pieces = np.bincount(nearest_rows(skeleton, rows), minlength=calm.size) / waves
    stormy = ndimage.binary_opening((pieces > STORM_PIECES) & (calm < STORM_CALM), np.ones(MIN_STORM_ROWS, bool))
    core = ndimage.binary_opening(stormy & (calm < TANGLED_CALM), np.ones(MIN_STORM_ROWS // 2, bool))
    return ndimage.binary_propagation(core, mask=calm < TANGLED_CALM)  # with the bare rows that its waves reach
