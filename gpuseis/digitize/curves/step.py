"""Compare a batch of curves with their ink, and take one Gauss-Newton step towards it."""

import math
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import TILE_SPAN, F, each_row, kernel, span_of
from gpuseis.backend.vectors import each_vector, where
from gpuseis.digitize.curves import banded
from gpuseis.digitize.curves.prior import WavePrior, measure_waves
from gpuseis.digitize.curves.redraw import Edges, Spot, redraw, rises
from gpuseis.digitize.curves.tiles import MIN_WIDTH_PX, Tiles, ink_edges
from gpuseis.digitize.ink import Skeleton

FIRST_OUTLIER = 0.25  # strokes: an edge with a larger residual at the first step is dust or other ink
OUTLIER_DECAY = 0.6  # the factor by which that limit shrinks at each step
MIN_OUTLIER = 0.06  # strokes, below which it does not shrink
OUTLIER_SIGMAS = 4.0  # times the edges' noise, below which it does not shrink either
SURE_STROKES = 0.3  # the waves are measured only where both edges fit to within this
SURE_SIGMAS = 3.0  # the same allowance in units of the edges' noise
SURE_WIDTHS = 0.4  # to each side, over which the edges must fit
CORRELATED = 1.5  # edges err together over a column or two, so their noise counts for this much more
WAVES_WIDTHS = 3.0  # the waves' size is taken over this far each way: one or two of the shortest that can be seen
OPEN_BAND = 0.15  # of the noise's power is allowed at every period, so that a new wave can enter the fit
DAMPING = 0.05  # holds a step within some four times the waves' size, where there is no ink to hold it
MAX_SLOPE2 = 2.0  # on steeper ink the edges' own weights already allow for the model's error
MAX_SCALE_STEP = 0.2  # in the logarithm of a tile's stroke size, so that one blot cannot run away with it


class PriorWeights(NamedTuple):
    """How far the waves nearby are believed, against the ink."""

    slack: float  # the variance allowed to the curve, over what its waves foretell
    model_error: float  # of a redrawn edge, sideways, in widths of the spot: a real spot is never quite Gaussian


class InkModel(NamedTuple):
    """What a sheet's ink is like."""

    spot: Spot
    lift_px: float  # of an offset mark
    noise_px: float  # of an edge, against its redrawn place


class EdgeResiduals(NamedTuple):
    """Redrawn edges against those of the ink. Arrays are (columns, 2, lanes) for the top and the bottom."""

    edges: Edges
    found: DeviceArray  # as `ink_edges` gives them
    residual_px: DeviceArray  # ink minus redrawn, down the column; 0 on bare paper
    across_px: DeviceArray  # the same at right angles to the edge, outwards; NaN on bare paper
    weight: DeviceArray  # 1 for a level edge that fits


def compare(skeleton: Skeleton, tiles: Tiles, scale: DeviceArray, ink_model: InkModel, step: int) -> EdgeResiduals:
    """Redraw the curves, and take the residuals of their edges.

    At step 0 only a line's own ink counts, so that its holes are first bridged as its waves would go.

    That step is rough anyway, so its edges take one round of Newton's method and the later ones two.
    """
    backend, height_px = skeleton.backend, ink_model.spot.height_px
    edges = redraw(backend, tiles, scale, ink_model.spot, ink_model.lift_px, min(step + 1, 2))
    found = ink_edges(backend, skeleton.runs, tiles, edges.y_px, height_px)
    outlier_px = max(
        max(FIRST_OUTLIER * OUTLIER_DECAY**step, MIN_OUTLIER) * height_px, OUTLIER_SIGMAS * ink_model.noise_px
    )
    seen = EdgeResiduals(edges, found, *backend.aligned((3, *edges.y_px.shape)))
    backend.launch(_weigh, tiles, step == 0, F(outlier_px**2), seen)
    return seen


@kernel
def _weigh(tiles: Tiles, clean_only: bool, outlier_px2: F, seen: EdgeResiduals) -> None:
    """Weigh each edge's residual. Noise is the same in every direction, so a steep edge says little of the height."""
    for i in each_row(len(tiles.y_px)):
        for lane in each_vector(tiles.baseline_px.size):
            for edge in range(2):
                back, ahead = rises(seen.edges.y_px, i, edge, lane)
                level = F(1) / (F(1) + F(0.5) * (back * back + ahead * ahead))
                residual = seen.found[i, edge, lane] - seen.edges.y_px[i, edge, lane]
                across = F(2 * edge - 1) * residual * math.sqrt(level)
                fits = outlier_px2 / (outlier_px2 + across * across)
                trust = tiles.clean[i, lane] if clean_only else tiles.trust[i, edge, lane]
                seen.across_px[i, edge, lane] = across
                seen.residual_px[i, edge, lane] = where(residual == residual, residual, F(0))
                seen.weight[i, edge, lane] = where(residual == residual, trust * level * fits * fits, F(0))


class System:
    """The normal equations of one step, solved for the curves. A level edge has a weight of 1 in them.

    `others` are the edges' derivatives by other unknowns, to which the curves give way.
    """

    def __init__(
        self,
        backend: Backend,
        tiles: Tiles,
        seen: EdgeResiduals,
        waves: WavePrior,
        ink_model: InkModel,
        belief: PriorWeights,
        others: list,
    ) -> None:
        xp, self._backend, self._tiles, self._waves = backend.xp, backend, tiles, waves
        self._spans = backend.at_once(len(tiles.y_px) // TILE_SPAN)
        errors_px2 = (CORRELATED * ink_model.noise_px) ** 2, (belief.model_error * ink_model.spot.width_px) ** 2
        self.unit_px2 = backend.aligned(tiles.y_px.shape)
        strength, damping, residual = backend.aligned((3, *tiles.y_px.shape), float)
        equations = banded.Equations(seen.edges.by_curve, seen.weight, waves.stencil, strength, damping)
        noise_px2, model_px2 = (F(error_px2 / belief.slack) for error_px2 in errors_px2)
        backend.launch(_believe, tiles.y_px, waves, noise_px2, model_px2, self.unit_px2, equations, residual)
        self._weight = seen.weight
        self._values = xp.stack([seen.residual_px, *others]) if others else seen.residual_px[None]
        self.factors, self._pulls = banded.factor(backend, equations), banded.project(backend, equations, self._values)
        backend.launch(_add_penalty, waves.stencil, residual, self._pulls[0])
        self._steps = banded.solve(backend, self.factors, self._pulls)

    def left(self) -> DeviceArray:
        """The Schur complement for the other unknowns, as (others, its right-hand side and then its matrix, lanes)."""
        sets, lanes = len(self._steps), self._tiles.baseline_px.size
        sums = self._backend.aligned((self._spans, sets - 1, sets, lanes), float)
        self._backend.launch(_complement, self._weight, self._values, self._pulls, self._steps, sums)
        return sums.sum(axis=0)

    def move(self, changes: DeviceArray) -> DeviceArray:
        """Take the step in place, as the others change by (others, lanes). Returns its mean square over the waves'."""
        moved = self._backend.aligned((self._spans, self._tiles.baseline_px.size), float)
        self._backend.launch(_move, self._steps, changes, self._waves, self._tiles, moved)
        return moved.sum(axis=0)


@kernel
def _believe(
    y_px: np.ndarray,
    waves: WavePrior,
    noise_px2: F,
    model_px2: F,
    unit_px2: np.ndarray,
    out: banded.Equations,
    residual: np.ndarray,
) -> None:
    """Write the variance of an edge of weight 1, the prior's weights in that unit, and the prior's residual."""
    taps = len(waves.stencil)
    for i in each_row(len(y_px)):
        for lane in each_vector(y_px.shape[1]):
            here, middle = waves.slope2[i, lane], waves.slope2[min(i + taps // 2, len(y_px) - 1), lane]
            unit_px2[i, lane] = noise_px2 + model_px2 * min(here, F(MAX_SLOPE2))
            out.damping[i, lane] = F(DAMPING) * unit_px2[i, lane] / (here * waves.size[lane])
            strength = (noise_px2 + model_px2 * min(middle, F(MAX_SLOPE2))) / (middle * waves.unforetold[lane])
            total, inside = 0.0, i + taps <= len(y_px)
            for tap in range(taps * inside):
                total += waves.stencil[tap, lane] * y_px[i + tap, lane]
            out.strength[i, lane], residual[i, lane] = strength * F(inside), strength * total


@kernel
def _add_penalty(stencil: np.ndarray, residual: np.ndarray, pull: np.ndarray) -> None:
    for i in each_row(len(pull)):
        for lane in each_vector(pull.shape[1]):
            total = pull[i, lane]
            for tap in range(min(len(stencil), i + 1)):
                total -= stencil[tap, lane] * residual[i - tap, lane]
            pull[i, lane] = total


@kernel
def _complement(weight: np.ndarray, values: np.ndarray, pulls: np.ndarray, steps: np.ndarray, sums: np.ndarray) -> None:
    spans, pairs = len(sums), sums.shape[1] * len(steps)
    for job in each_row(spans * pairs):
        span, unknown, other = job // pairs, job % pairs // len(steps) + 1, job % len(steps)
        first, end = span_of(span, spans, len(weight))
        for lane in each_vector(weight.shape[2]):
            total = 0.0
            for i in range(first, end):
                upper = weight[i, 0, lane] * values[unknown, i, 0, lane] * values[other, i, 0, lane]
                both = upper + weight[i, 1, lane] * values[unknown, i, 1, lane] * values[other, i, 1, lane]
                total += both - pulls[unknown, i, lane] * steps[other, i, lane]
            sums[span, unknown - 1, other, lane] = total


@kernel
def _move(steps: np.ndarray, changes: np.ndarray, waves: WavePrior, tiles: Tiles, moved: np.ndarray) -> None:
    columns, margin = len(tiles.y_px), tiles.margin
    for span in each_row(len(moved)):
        first, end = span_of(span, len(moved), columns)
        for lane in each_vector(moved.shape[1]):
            total = 0.0
            for i in range(first, end):
                step = steps[0, i, lane]
                for other in range(1, len(steps)):
                    step -= steps[other, i, lane] * changes[other - 1, lane]
                tiles.y_px[i, lane] += step
                if margin <= i < columns - margin:
                    total += step * step / waves.slope2[i, lane]
            moved[span, lane] = total / (waves.size[lane] * F(columns - 2 * margin))


def waves_of(skeleton: Skeleton, tiles: Tiles, seen: EdgeResiduals, ink_model: InkModel) -> WavePrior:
    backend, spot, sure = skeleton.backend, ink_model.spot, skeleton.backend.aligned(tiles.y_px.shape)
    close_px = F(SURE_STROKES * spot.height_px + SURE_SIGMAS * ink_model.noise_px)
    reach, spans = round(SURE_WIDTHS * spot.width_px), backend.at_once(len(sure) // TILE_SPAN)
    backend.launch(_sure, tiles.clean, seen.across_px, close_px, reach, spans, sure)
    span, floor_px2 = (
        WAVES_WIDTHS * max(spot.width_px, MIN_WIDTH_PX),
        OPEN_BAND * (CORRELATED * ink_model.noise_px) ** 2,
    )
    return measure_waves(backend, tiles.y_px, sure, 2 * spot.reach - 1, span, skeleton.wavenumber, floor_px2)


@kernel
def _sure(clean: np.ndarray, across_px: np.ndarray, close_px: F, reach: int, spans: int, sure: np.ndarray) -> None:
    for span in each_row(spans):
        first, end = span_of(span, spans, len(clean))
        for lane in each_vector(clean.shape[1]):
            streak = F(0)
            for i in range(max(first - reach, 0), end + reach):
                at = min(i, len(clean) - 1)
                close = (abs(across_px[at, 0, lane]) < close_px) & (abs(across_px[at, 1, lane]) < close_px)
                streak = where(close, (streak + F(1)) * clean[at, lane], F(0))
                if i >= first + reach:
                    sure[i - reach, lane] = where(streak > F(2 * reach), F(1), F(0))
