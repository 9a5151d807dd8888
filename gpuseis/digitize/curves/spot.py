"""Fit the spot's few numbers for a sheet, together with the curves of a sample of its tiles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each_row, kernel
from gpuseis.backend.vectors import each_vector, where
from gpuseis.digitize.curves.redraw import Spot, redraw
from gpuseis.digitize.curves.step import (
    MAX_SCALE_STEP,
    EdgeResiduals,
    InkModel,
    PriorWeights,
    System,
    compare,
    waves_of,
)
from gpuseis.digitize.curves.tiles import Marked, TileLayout, Tiles, gather
from gpuseis.digitize.lines import Tracing
from gpuseis.series import median, quantile

SAMPLE_TILES = 32  # enough for four numbers, and few enough to be quick
CLEANEST = 0.6  # the sample is spread over this share of the tiles, those with the most ink of their own
ROUGH_STEPS = 2  # in which only the width and the lift are fitted
MAX_STEPS = 9  # of Gauss-Newton
# The unknowns are the logarithms of the width and the saturation, the evenness, and the lift of offset marks as a share
# of its first guess. Derivatives are taken over these changes in them.
NUDGE = np.array([0.03, 0.15, 0.05, 0.02])
STRIDE = np.array([0.2, 1.0, 0.4, 0.15])  # the largest change that one step may make
USUAL_SPREAD = np.array([0.3, 1.2, 0.4, 0.2])  # how far from the guess each usually lies
LOWER_BOUNDS = np.array([-1.0, -3.0, -0.15, -0.5])  # about the guess
UPPER_BOUNDS = np.array([0.4, 3.0, 0.85, 0.5])  # about the guess
GUESSED_SATURATION = 20.0  # the exposure at rest of a usual photographic stroke
GUESSED_EVENNESS = 0.15  # near that of a light beam, which is 0
GUESSED_NOISE = 0.03  # of an edge, in strokes
GUESS_WEIGHT = 200.0  # a real spot differs from the model in the same way all along, so edges count for this much less
# Loose, as the smoothing that suits a curve would be made up for by a narrower spot. At 2 or 3 a drawn spot that is
# tall and overexposed is measured better, but rescaling a real scan or changing its gamma moves δrms by 7 to 13%.
BELIEF = PriorWeights(slack=6.0, model_error=0.0)
SETTLED = 0.015  # strides times the correction that the spot makes: where that is small, its numbers matter less
MIN_NOISE_PX = 0.03  # so that the edges of a clean scan are not trusted without limit
RESIDUAL_TO_SIGMA = 1.5  # the edges' noise over their median absolute residual


@dataclass(frozen=True)
class Stroke:
    ink_model: InkModel
    correction: float  # by which the fit moves the centre line of a usual tile, as a share of its waves
    grain_px2: np.ndarray  # the spectrum of the noise in a curve, in px² for each radian a column from 0 to π


class _Comparison(NamedTuple):
    """The curves against their ink at one step. The last five arrays are on the host, and come in one transfer."""

    scale: DeviceArray
    seen: EdgeResiduals
    across_px: np.ndarray
    residual_px: np.ndarray
    weight: np.ndarray
    clean: np.ndarray
    y_px: np.ndarray


def measure_stroke(tracing: Tracing, marked: Marked, places: TileLayout) -> Stroke:
    skeleton, backend = tracing.skeleton, tracing.backend

    def model_of(values: np.ndarray) -> InkModel:
        width_px, saturation = (np.exp(values[:2]) * [skeleton.width_px, GUESSED_SATURATION]).tolist()
        spot = Spot(width_px, height_px, saturation, GUESSED_EVENNESS + float(values[2]), tracing.frame.blur_px2)
        return InkModel(spot, marked.lift_px * (1 + float(values[3])), noise_px)

    values, height_px, noise_px = np.zeros(4), skeleton.stroke_px, GUESSED_NOISE * skeleton.stroke_px
    tiles = gather(tracing, marked, _sample(places), model_of(UPPER_BOUNDS).spot.reach)
    scale, used = np.ones(tiles.baseline_px.size), slice(tiles.row.size)
    first = ahead = _compared(tracing, tiles, scale, model_of(values), 0)
    for step in range(MAX_STEPS):
        now = ahead
        noise_px = _noise_px(now, noise_px)
        # Saturation and evenness show only in fine detail, which would mislead them until the curves are close.
        free = np.flatnonzero([True, step >= ROUGH_STEPS, step >= ROUGH_STEPS, marked.lift_px != 0])
        slopes, ink_model = [now.seen.edges.by_scale], model_of(values)
        for nudge in np.diag(NUDGE)[free]:
            slopes.append(redraw(backend, tiles, now.scale, *model_of(values + nudge)[:2], min(step + 1, 2)).y_px)
            backend.launch(_differ, now.seen.edges.y_px, F(height_px / 4), F(nudge.sum()), slopes[-1])
        waves = waves_of(skeleton, tiles, now.seen, ink_model)
        system = System(backend, tiles, now.seen, waves, ink_model, belief=BELIEF, others=slopes)
        left = backend.download(system.left()).transpose(2, 0, 1)
        change, swell = _solve(left[..., 1:], left[..., 0], values[free], free, noise_px)
        system.move(backend.upload(np.vstack([swell, np.outer(change, np.ones(swell.size))])))
        values[free] += change
        scale = scale * np.exp(swell)
        height_px, scale = height_px * median(scale[used]), scale / median(scale[used])
        ahead = _compared(tracing, tiles, scale, model_of(values), step + 1)
        correction = _correction(first, ahead, skeleton.wavenumber, used)
        if step >= ROUGH_STEPS and np.all(np.abs(change) * correction < SETTLED * STRIDE[free]):
            break
    return Stroke(model_of(values), correction, _grain_px2(now.weight[..., used], now.residual_px[..., used]))


def _compared(tracing: Tracing, tiles: Tiles, scale: np.ndarray, ink_model: InkModel, step: int) -> _Comparison:
    on_device = tracing.backend.upload(scale)
    seen = compare(tracing.skeleton, tiles, on_device, ink_model, step)
    fetched = tracing.backend.fetch(seen.across_px, seen.residual_px, seen.weight, tiles.clean, tiles.y_px.copy())
    return _Comparison(on_device, seen, *fetched)


@kernel
def _differ(before_px: np.ndarray, max_px: F, nudge: F, after_px: np.ndarray) -> None:
    """Replace the nudged edges by their derivative. One that leaps from a mark to its line has none."""
    for i in each_row(len(before_px)):
        for lane in each_vector(before_px.shape[2]):
            for edge in range(2):
                moved = after_px[i, edge, lane] - before_px[i, edge, lane]
                after_px[i, edge, lane] = where(abs(moved) < max_px, moved / nudge, F(0))


def _sample(places: TileLayout) -> TileLayout:
    clean = np.flatnonzero(places.clean >= quantile(places.clean, 1 - CLEANEST))
    return places[np.sort(np.random.default_rng(0).permutation(clean)[:SAMPLE_TILES])]


def _correction(first: _Comparison, last: _Comparison, wavenumber: float, used: slice) -> float:
    """The share by which the fit changed the waves, from rises over half a wave so that drift hides no ripple."""
    lag = min(max(round(np.pi / wavenumber), 1), len(first.y_px) // 4)
    clean = last.clean[lag:] * last.clean[:-lag]
    moved, whole = ((clean * (y[lag:] - y[:-lag]) ** 2).sum(axis=0) for y in (last.y_px - first.y_px, last.y_px))
    return median(np.sqrt(moved / (whole + 1e-9))[used])


def _noise_px(found: _Comparison, before_px: float) -> float:
    across_px = np.abs(found.across_px[found.weight > 0])
    return max(RESIDUAL_TO_SIGMA * median(across_px), MIN_NOISE_PX) if across_px.size else before_px


def _solve(
    matrix: np.ndarray, pull: np.ndarray, values: np.ndarray, unknown: np.ndarray, noise_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """The change in the sheet's unknowns, within their bounds, and in each lane's scale, which is eliminated first."""
    diagonal, coupling = matrix[:, 0, 0] + 1, matrix[:, 0, 1:]
    guess = np.diag(GUESS_WEIGHT * (noise_px / USUAL_SPREAD[unknown]) ** 2)
    system = matrix[:, 1:, 1:].sum(axis=0) - coupling.T / diagonal @ coupling + guess
    wanted = pull[:, 1:].sum(axis=0) - coupling.T / diagonal @ pull[:, 0] - guess @ values
    low = np.maximum(LOWER_BOUNDS[unknown] - values, -STRIDE[unknown])
    high = np.minimum(UPPER_BOUNDS[unknown] - values, STRIDE[unknown])
    change, free = np.zeros(values.size), np.ones(values.size, bool)
    while free.any():  # hold at its bound whichever unknown passes it furthest, and solve for the rest
        change[free] = np.linalg.solve(system[np.ix_(free, free)], (wanted - system[:, ~free] @ change[~free])[free])
        excess = np.abs(change - np.clip(change, low, high)) / STRIDE[unknown]
        if not excess.any():
            break
        change, free[excess.argmax()] = np.clip(change, low, high), False
    return change, np.clip((pull[:, 0] - coupling @ change) / diagonal, -MAX_SCALE_STEP, MAX_SCALE_STEP)


def _grain_px2(weights: np.ndarray, residual_px: np.ndarray) -> np.ndarray:
    """The spectrum of the edges' noise, measured in the stroke's thickness, which no curve can fit."""
    weight = np.sqrt(weights[:, 0] * weights[:, 1])
    taper = np.hanning(len(weight))[:, None] * weight
    half_px = (residual_px[:, 1] - residual_px[:, 0]) / 2
    power = np.abs(np.fft.rfft(taper * half_px, axis=0)) ** 2 / (np.pi * np.sum(taper**2, axis=0) + 1e-9)
    return np.median(power, axis=1) / np.log(2)  # a periodogram's median is this share of its mean
