"""Count lines by their ink, even where they lie on one another.

A line covers each height near its baseline in some share p of the columns. Lines wave independently, so together they
leave bare the product of their (1 - p). The opacity, which is minus the logarithm of the bare share, therefore adds up
from line to line, and its sum over some heights is in proportion to the lines that lie there.
"""

from typing import NamedTuple

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import atomic_add, each, inlined, kernel
from gpuseis.digitize.ink.runs import FINE, Runs
from gpuseis.digitize.ink.skeleton import Skeleton
from gpuseis.series import quantile

MAX_COVER = 0.98  # a strip has too few waves to measure a smaller bare share
REACH_SPACINGS = 0.3  # lines further apart than this keep their identity in any storm that can be followed
SINGLE_QUANTILE = 0.3  # of the ink about baselines: lone lines give the lower values, even if most lines are tangled


class Census(NamedTuple):
    """How many lines lie about each baseline, as (rows, strips)."""

    near: np.ndarray  # those within the reach of each baseline's own waves; 1 for a line that runs clear
    above: np.ndarray  # those above each baseline


def edge_profiles(skeleton: Skeleton, strips: int, height_px: int) -> DeviceArray:
    """As (strips, heights), how many runs begin less how many end. Summed down a strip, that is its cover of ink."""
    edges = skeleton.backend.xp.zeros((strips, height_px + 2), np.int32)
    skeleton.backend.launch(_count_edges, skeleton.runs, strips / (skeleton.runs.first.size - 1), edges)
    return edges


def take_census(skeleton: Skeleton, edges: np.ndarray, baseline_px: np.ndarray, spacing_px: float) -> Census:
    """Count the lines about each baseline, from the `edges` that `edge_profiles` gave."""
    strips, width_px, height_px = len(edges), skeleton.runs.first.size - 1, edges.shape[1] - 2
    cover = np.cumsum(edges, axis=1).astype(np.float32) * np.float32(strips / width_px / FINE)
    summed = np.cumsum(-np.log1p(-MAX_COVER * np.clip(cover, 0, 1)), axis=1)
    reach_px = min(skeleton.stroke_px + 2 * skeleton.slope / skeleton.wavenumber, REACH_SPACINGS * spacing_px)

    def down_to(offset_px: float) -> np.ndarray:
        return summed[np.arange(strips), np.clip(np.round(baseline_px + offset_px).astype(int), 0, height_px)]

    near, wider = (down_to(reach) - down_to(-reach) for reach in (reach_px, 1.5 * reach_px))
    inked = near > quantile(near, 0.9) / 8
    guess = quantile(near[inked], SINGLE_QUANTILE) if inked.any() else 1.0
    single = (np.abs(near / guess - 1.1) < 0.4) & (wider < 1.25 * near)
    near_unit, unit = (float(values[single].mean()) if single.any() else guess for values in (near, wider))
    return Census(near / near_unit, (down_to(0) + down_to(-1)) / 2 / unit)


@inlined
def count_edge(edges: np.ndarray, place: float, sign: int, steps: int) -> None:
    """Share the top or bottom of a run between two bins, in whole `steps`, so that a running sum gives the cover."""
    at = min(max(int(steps * place), 0), steps * (edges.size - 1) - 1)
    atomic_add(edges, at // steps, sign * (steps - at % steps))
    atomic_add(edges, at // steps + 1, sign * (at % steps))


@kernel
def _count_edges(runs: Runs, strips_a_column: float, edges: np.ndarray) -> None:
    """Summed down each strip, these give the columns that have ink at each height."""
    for run in each(runs.x_px.size):
        strip = edges[int(runs.x_px[run] * strips_a_column)]
        count_edge(strip, runs.top_px[run] + 0.5, 1, FINE)
        count_edge(strip, runs.bottom_px[run] + 0.5, -1, FINE)
