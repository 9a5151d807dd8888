"""Fit one batch of tiles."""

import math
from collections.abc import Iterator

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import each, kernel
from gpuseis.digitize.curves import banded
from gpuseis.digitize.curves.step import MAX_SCALE_STEP, InkModel, PriorWeights, System, compare, waves_of
from gpuseis.digitize.curves.tiles import Tiles
from gpuseis.digitize.curves.verdict import faults_px2
from gpuseis.digitize.ink import Skeleton

GROUP = 32  # tiles that settle together, on either device: whole vectors, which stay in the processor's cache
# A slack of 4 lost 6% of a ripple near the noise; a model error of 0.05 or 0.1 let in more dust, or blunted ripples.
BELIEF = PriorWeights(slack=10.0, model_error=0.08)
MIN_STEPS = 2  # the first step alone does not show whether a curve has settled
MAX_STEPS = 5  # by when the curves that have not settled hardly improve
SETTLED = 0.04  # of the waves' rms: a smaller step ends a group's fit
WAVE_STEPS = 3  # after these the waves and the stroke's size hardly change, and are not measured again


def fit_tiles(skeleton: Skeleton, tiles: Tiles, ink_model: InkModel) -> Iterator[tuple[np.ndarray, DeviceArray]]:
    """Fit the tiles' curves in place. As groups settle, yields their lanes, and the faults from before that step."""
    backend, xp = skeleton.backend, skeleton.backend.xp
    scale, group = xp.ones(tiles.baseline_px.size), np.arange(tiles.row.size) // GROUP
    swell, unsettled = xp.zeros((1, scale.size)), np.ones(group[-1] + 1, bool)
    for step in range(MAX_STEPS):
        seen, early = compare(skeleton, tiles, scale, ink_model, step), step < WAVE_STEPS
        if early:
            waves = waves_of(skeleton, tiles, seen, ink_model)
        system = System(backend, tiles, seen, waves, ink_model, belief=BELIEF, others=[seen.edges.by_scale] * early)
        if early:
            backend.launch(_rescale, system.left(), swell, scale)
        moved = system.move(swell)
        if step + 1 < MIN_STEPS:
            continue
        small = np.bincount(group, backend.download(moved)[: group.size] - SETTLED**2) < 0
        if (settled := unsettled & (small | (step + 1 == MAX_STEPS))).any():
            hidden_px2 = system.unit_px2 * banded.variances(backend, system.factors)
            yield (
                np.flatnonzero(settled[group]),
                faults_px2(backend, tiles, seen, waves, hidden_px2, ink_model.noise_px),
            )
        unsettled &= ~settled
        if not unsettled.any():
            return


@kernel
def _rescale(left: np.ndarray, swell: np.ndarray, scale: np.ndarray) -> None:
    """Solve what is `left` of the equations for the change in the logarithm of each lane's scale, and make it."""
    for lane in each(scale.size):
        swell[0, lane] = min(max(left[0, 0, lane] / (left[0, 1, lane] + 1), -MAX_SCALE_STEP), MAX_SCALE_STEP)
        scale[lane] *= math.exp(swell[0, lane])
