"""What the comparison with the ink says of each column of a curve, as squared errors in pixels."""

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import F, each_row, kernel
from gpuseis.backend.vectors import each_vector, where
from gpuseis.digitize.curves.prior import WavePrior
from gpuseis.digitize.curves.step import EdgeResiduals
from gpuseis.digitize.curves.tiles import COVERED, Tiles

# HIDDEN: how far the curve could lie elsewhere, where other ink or damage hides its edges.
# MISSED: both edges lie to one side of their redrawn places, as where a curve runs through a wave.
# BARE: the curve, or one side of its stroke, lies on bare paper.
# SPARE: ink joined to the stroke that no curve explains.
HIDDEN, MISSED, BARE, SPARE = range(4)
NOISE_SIGMAS = 3.0  # of each residual is put down to the edge's noise
BASELINE_STEP = 8  # columns between the samples that give a tile its baseline
HALF_COVERED = 0.5  # with less of its redrawn stroke on ink, a curve is off the ink


def faults_px2(
    backend: Backend, tiles: Tiles, seen: EdgeResiduals, waves: WavePrior, hidden_px2: DeviceArray, noise_px: float
) -> DeviceArray:
    """The squared error that each kind of fault suggests, as (kinds, columns, lanes)."""
    faults, xp = backend.aligned((SPARE + 1, *tiles.y_px.shape)), backend.xp
    ordered_px = xp.ascontiguousarray(xp.sort(tiles.y_px[::BASELINE_STEP].T).T)
    backend.launch(_faults, tiles, seen, waves, hidden_px2, ordered_px, F(NOISE_SIGMAS * noise_px), faults)
    return faults


@kernel
def _faults(
    tiles: Tiles,
    seen: EdgeResiduals,
    waves: WavePrior,
    hidden_px2: np.ndarray,
    ordered_px: np.ndarray,
    noise_px: F,
    faults: np.ndarray,
) -> None:
    """Write each kind of fault's squared error. One edge alone may be dust, so its error is capped at the waves'.

    A curve that is off the ink may be on the wrong side of its baseline, too.
    """
    for i in each_row(len(tiles.y_px)):
        for lane in each_vector(ordered_px.shape[1]):
            baseline_px = F(0.5) * (
                ordered_px[(len(ordered_px) - 1) // 2, lane] + ordered_px[len(ordered_px) // 2, lane]
            )
            covered, upper, lower = seen.found[i, COVERED, lane], tiles.trust[i, 0, lane], tiles.trust[i, 1, lane]
            top = where(covered > F(0), seen.across_px[i, 0, lane] * upper, F(0))
            bottom = where(covered > F(0), seen.across_px[i, 1, lane] * lower, F(0))
            shift = where(top * bottom < F(0), min(abs(top), abs(bottom)), F(0))
            short = max(-min(top, bottom) - shift - noise_px, F(0))
            beyond = max(max(top, bottom) - shift - noise_px, F(0))
            off, missed = max(F(1) - covered / F(HALF_COVERED), F(0)) * max(upper, lower), max(shift - noise_px, F(0))
            size_px2, away_px = waves.slope2[i, lane] * waves.size[lane], tiles.y_px[i, lane] - baseline_px
            faults[HIDDEN, i, lane], faults[MISSED, i, lane] = hidden_px2[i, lane], missed * missed
            faults[BARE, i, lane] = max(min(short * short, size_px2), off * (size_px2 + F(4) * away_px * away_px))
            faults[SPARE, i, lane] = min(beyond * beyond, size_px2)
