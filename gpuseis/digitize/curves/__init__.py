"""Fit each line so that, redrawn, it gives the ink that is there; and let that ink judge the fit."""

from dataclasses import dataclass, replace

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.digitize.curves.bands import find_bands, follow_middles, lasting_bands
from gpuseis.digitize.curves.fit import GROUP, fit_tiles
from gpuseis.digitize.curves.held import hold_to_pins
from gpuseis.digitize.curves.redraw import Spot
from gpuseis.digitize.curves.spot import Stroke, measure_stroke
from gpuseis.digitize.curves.survey import survey
from gpuseis.digitize.curves.tiles import GAP, LIFTED, SPOILT, Marked, gather, lay_tiles, scatter
from gpuseis.digitize.curves.verdict import BARE, HIDDEN, MISSED, SPARE
from gpuseis.digitize.guide import UNGUIDED, Guide
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing

__all__ = [
    "BARE",
    "GAP",
    "HIDDEN",
    "LIFTED",
    "MISSED",
    "SPARE",
    "SPOILT",
    "Curves",
    "Marked",
    "Spot",
    "Stroke",
    "fit_curves",
]

WORTH_FITTING = 0.03  # a tile is left as it was followed if the fit would move it by less of its waves than this
MAX_TROUBLED = 0.01  # and if no more than this share of its columns is blotted, shared or missing
CONTEXT_WIDTHS = 3  # of a large wave, that are kept beside the calm line as its context
TROUBLE_GRADES = (0.01, 0.04, 0.12)  # tiles are grouped with their like, so that easy groups end early


@dataclass(frozen=True)
class Curves:
    y_px: DeviceArray  # (rows, columns); NaN where a line is absent
    faults_px2: DeviceArray  # (4, rows, columns): the squared error that each kind of fault suggests; see `verdict`
    solid: DeviceArray  # (rows, columns): where the ink is a band of vibration; a lasting one gives its middle
    stroke: Stroke
    tracing: Tracing  # that they were fitted from, as hints have left it


def fit_curves(tracing: Tracing, marked: Marked | None = None, guide: Guide = UNGUIDED) -> Curves:
    """Fit each curve so that, redrawn with the spot, it gives its ink. A centre line that already does is kept.

    With no marks, nothing will judge minutes, so a band counts however short it is.
    """
    with_blots = marked is None
    whole, tracing = tracing, _calm_part(tracing)
    backend = tracing.backend
    lines = tracing.lines
    marked = marked or Marked.nowhere(tracing)
    places = lay_tiles(tracing)
    stroke = measure_stroke(tracing, marked, places)
    lap("spot")
    y_px, faults_px2 = lines.y_px.copy(), backend.xp.zeros((SPARE + 1, *lines.y_px.shape), np.float32)
    found = survey(tracing, marked, places, stroke.ink_model.spot)
    chosen = np.argsort(np.digitize(found.troubled, TROUBLE_GRADES), kind="stable")
    if stroke.correction < WORTH_FITTING and not marked.lift_px:
        chosen = chosen[((found.troubled > MAX_TROUBLED) | (found.residual > WORTH_FITTING))[chosen]]
    for first in range(0, chosen.size, batch := backend.at_once(chosen.size, GROUP)):
        tiles = gather(tracing, marked, places[chosen[first : first + batch]], stroke.ink_model.spot.reach)
        for lanes, faults in fit_tiles(tracing.skeleton, tiles, stroke.ink_model):
            backend.launch(scatter, tiles, lanes, faults, y_px, faults_px2)
    solid = find_bands(tracing, marked, places[chosen], stroke.ink_model.spot, y_px)
    if (lasting := lasting_bands(tracing, solid)) is not None:
        follow_middles(tracing, marked, stroke.ink_model.spot, lasting, (y_px, faults_px2))
        solid = lasting | solid if with_blots else lasting
    elif not with_blots:
        solid = backend.xp.zeros_like(solid)
    if whole.large_waves:
        backend.xp.copyto(y_px, whole.lines.y_px, where=whole.wave_table.where)
        backend.xp.copyto(faults_px2, 0, where=whole.wave_table.where)
    whole = hold_to_pins(whole, y_px, faults_px2, guide)
    lap("fit")
    return Curves(y_px, faults_px2, solid, stroke, whole)


def _calm_part(tracing: Tracing) -> Tracing:
    """The tracing without its large waves, which are judged elsewhere, but for their ends as context for the fit."""
    if tracing.large_waves is None:
        return tracing
    backend, lines, is_large = tracing.backend, tracing.lines, tracing.wave_table.where
    shallow = backend.dilate(~is_large, 2 * round(CONTEXT_WIDTHS * tracing.skeleton.width_px) + 1)
    calm = {"followed": lines.followed & shallow, "clean": lines.clean & ~is_large}
    return replace(
        tracing, lines=lines._replace(y_px=backend.xp.where(shallow, lines.y_px, np.float32(np.nan)), **calm)
    )
