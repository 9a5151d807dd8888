"""Follow large waves across other lines, on a true skeleton of their ink.

Column runs say little of a flank that is nearly upright, and nothing of one that a pen's arc bends back. So where ink
is left over, the calm lines are erased, the rest is thinned, and each swinging line is followed again. Wherever the two
readings differ, the one that better explains the ink when redrawn is kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuseis.digitize.ink import Ink
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Lines, Swung, Tracing
from gpuseis.digitize.lines.tracing import Swings
from gpuseis.digitize.swings.branches import find_branches
from gpuseis.digitize.swings.crossings import clear_crossings
from gpuseis.digitize.swings.curve import draw_path
from gpuseis.digitize.swings.nodes import V, View, X, make_nodes, straightened
from gpuseis.digitize.swings.paths import best_paths
from gpuseis.digitize.swings.picture import Tangle
from gpuseis.digitize.swings.settle import Followed, settle_tangle
from gpuseis.digitize.swings.steps import make_graphs
from gpuseis.digitize.swings.tangles import find_tangles
from gpuseis.series import quantile

# Grain and scanner streaks give branches with less ink than this many widths of a stroke of this quantile of darkness.
LEAST_INK, DARK_QUANTILE = 0.25, 0.9
LEAST_TURN_PITCHES = 90  # a crop is narrower than its drum, whose lines are at least this long


@dataclass(frozen=True)
class Pen:
    """What is known, before the marks give the scale, of how a deflection throws the ink along the line."""

    onwards: int = 0  # 1 if later lines lie lower, -1 if higher
    arm_share: float | None = None  # its arm, as a share of a turn's length


def follow_swings(ink: Ink, tracing: Tracing, pen: Pen) -> Tracing:
    """The tracing that is given may be changed."""
    tangles = list(find_tangles(ink, tracing))
    lap("tangles")
    if not tangles:
        return tracing
    turn_px = max(tracing.skeleton.span_px, LEAST_TURN_PITCHES * tracing.rows.pitch_px)
    shear, arc = (
        -pen.onwards * tracing.rows.pitch_px / turn_px,
        0.5 / (pen.arm_share * turn_px) if pen.arm_share else 0.0,
    )
    backend, shape = tracing.backend, tracing.lines.y_px.shape
    fetched = replace(tracing, lines=Lines(*backend.fetch(*tracing.lines)))
    swings = Swings(np.zeros(shape, bool), *np.zeros((3, *shape), np.float32))
    for tangle in tangles:
        _follow(tangle, fetched, swings, (shear, arc))
    lap("swings")
    tracing = replace(tracing, lines=Lines(*backend.send(*fetched.lines)))
    if swings.where.any():
        runs = backend.xp.zeros(tracing.skeleton.runs.mass.size, bool)
        tracing = replace(
            tracing, swung=Swung(swings.where, Swings(*backend.send(*swings)), runs, ink.columns, shear, arc)
        )
        clear_crossings(tracing)
    lap("tangles")
    return tracing


def _follow(tangle: Tangle, tracing: Tracing, swings: Swings, throws: tuple[float, float]) -> None:
    """`tracing` and `swings` are on the host."""
    width_px = tracing.skeleton.width_px
    branches = find_branches(tangle.skeleton, tangle.ridge, width_px)
    if branches.first.size < 2:
        return
    columns = tangle.left_px + np.arange(len(tangle.ridge))
    sizes = throws[0] * tangle.squash, throws[1] * tangle.squash**2, width_px, tracing.rows.pitch_px / tangle.squash
    middles = branches.points[(branches.first[:-1] + branches.first[1:]) // 2]
    spans = [reduce.reduceat(branches.points[:, X], branches.first[:-1]) for reduce in (np.minimum, np.maximum)]
    ink = np.add.reduceat(branches.dark, branches.first[:-1])
    solid = ink > LEAST_INK * width_px * quantile(branches.dark, DARK_QUANTILE)
    stretches, views, ways = [], [], []
    for stretch in tangle.stretches:
        view = View(tangle.squashed(tracing.rows.of_row(stretch.row, columns)), *map(float, sizes))
        seen = straightened(middles, view)
        thrown, block = (
            middles[:, X] - seen[:, X] - tangle.left_px,
            (seen[:, X] + tangle.left_px - stretch.begin) / (stretch.end - stretch.begin),
        )
        reach = stretch.reach_px.take((block * stretch.reach_px.size).astype(int), mode="clip") / tangle.squash
        during = (spans[1] - thrown > stretch.begin) & (spans[0] - thrown < stretch.end)
        chosen = np.flatnonzero(during & solid & (np.abs(seen[:, V]) < reach))
        if (nodes := make_nodes(branches, chosen, view)).branch.size:
            stretches.append(stretch)
            views.append(view)
            ways.append(nodes)
    lap("swings")
    graphs = make_graphs(tracing.backend, ways, views, tangle.support_on_device) if ways else []
    lap("tangles")
    paths = best_paths(graphs, len(middles), width_px) if graphs else []
    followed, unused = [], np.ones(len(middles), bool)
    for stretch, view, graph, path in zip(stretches, views, graphs, paths, strict=True):
        followed.append(Followed(stretch, view, draw_path(branches, graph.nodes, path, view, tangle.support)))
        unused[graph.nodes.branch[path.node]] = False
    settle_tangle(
        followed, branches.points[np.repeat(unused & solid, np.diff(branches.first))], tangle, tracing.lines, swings
    )
