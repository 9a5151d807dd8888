"""Price the ways in which one piece may continue into another, across a gap, a touch or a crossing.

Costs are roughly negative log-likelihoods under a band-limited signal, with heavy tails so that an onset or a
damaged end is dear but possible. Heights are first squashed until the stroke is round, so all lengths are in pixels
along the line. The spreads were set on simulated storms, where the true links are known.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuseis.backend.kernel import F, each, inlined, kernel
from gpuseis.digitize.ink.centre import BEND, DARKNESS, LENGTH, SLOPE, X, Y
from gpuseis.digitize.ink.runs import Runs, nearer_run, rank_from
from gpuseis.digitize.ink.skeleton import Skeleton

MAX_COST = 16.0  # of a link that is kept
KEPT = 8  # links into one piece
REACH_WIDTHS = 11  # the longest link, which passes an hour gap
REACH_SPACINGS = 0.8  # or this long, to pass along a neighbour's crest
OVERLAP = 0.6  # widths by which a piece may begin before the last one ends
MIN_SLOPE = 0.05  # is added to the usual slope, so that a flat line has some spread
FREE_RISE = 2.0  # widths by which any link may rise
STEEPEST = 1.5  # times what its ends' slopes give, by which it may rise further; a steeper one is not priced
SLOPE_NOISE = 0.08  # the error of any end's slope
SLOPE_SHARE = 0.15  # a further error, as a share of the waves' steepest slope
SHORT_SHARE = 0.8  # and another, as that share over the piece's length in pixels
HEIGHT_NOISE = 0.1  # the error of the rise across a link, in widths for each unit of slope
SLOPE_TO_RISE = 0.4  # the share of the slope's error that goes into the rise
RISE_BY_PHASE = 1 / 14  # what the waves' bending adds to it, with the square of the phase that the link spans
TURN_BY_PHASE = 0.3  # what it adds to the error of the change in slope, for each radian
HALF_TRUST_PHASE = 2.5  # radians at which an end's derivatives count for half: nearly half a cycle
MAX_PHASE = 3.0  # radians, beyond which a link is no less sure
SLOWER_BEYOND = 4.0  # times the usual steepness; steeper waves are an earthquake's, and slower in proportion
FREEDOM = 4.0  # degrees, of Student's law, whose heavy tails allow for a damaged end
HOPELESS = math.exp(2 * MAX_COST / (FREEDOM + 1))  # the odds at which MAX_COST is reached
QUIET_STEEPNESS = 0.1  # a floor on the slope of a wave that is not known at all
STEEPNESS_COST = 0.6  # for each squared logarithm by which it changes; darkness costs 1
BARE_COST = 0.9  # for each width of bare paper under a link
BARE_BY_SLOPE = 0.15  # the share that is added for each unit of slope, as a flank crosses more paper
MAX_BARE_SLOPE = 10.0  # beyond which nothing more is added, as a steep flank may leave no ink


class Links(NamedTuple):
    """For each piece, the pieces that may come before it (then -1, where there are fewer), and the cost."""

    source: np.ndarray
    cost: np.ndarray


class _Usual(NamedTuple):
    width_px: float
    tallness: float  # by which heights were squashed
    wavenumber: float
    slope: float


def find_links(skeleton: Skeleton, line_spacing_px: float, lost: np.ndarray) -> Links:
    """Price the links between pieces, on the device. None leads into a piece that is `lost`."""
    backend, tallness = skeleton.backend, skeleton.stroke_px / skeleton.width_px
    heads, tails = (end / [1, tallness, tallness, tallness, 1, 1] for end in skeleton.ends[:2])
    by_end = np.argsort(tails[:, X], kind="stable")
    reach_px = max(REACH_WIDTHS * skeleton.width_px, REACH_SPACINGS * line_spacing_px / tallness)
    by_end = by_end[~lost[by_end]]
    ends_px, begins_px = tails[by_end, X], heads[:, X]
    earliest = np.where(lost, by_end.size, np.searchsorted(ends_px, begins_px - reach_px))
    spans = np.column_stack([earliest, np.searchsorted(ends_px, begins_px + OVERLAP * skeleton.width_px, "right")])
    usual = _Usual(skeleton.width_px, tallness, skeleton.wavenumber, skeleton.slope / tallness + MIN_SLOPE)
    links = Links(backend.xp.full((len(heads), KEPT), -1, np.int32), backend.xp.full((len(heads), KEPT), MAX_COST))
    backend.launch(_link, heads, tails[by_end], by_end, spans, skeleton.runs, usual, links)
    return links


@inlined
def cubic_at(start: float, rise: float, bow_0: float, bow_1: float, t: float) -> tuple[float, float]:
    """Hermite's cubic and its derivative, at a share `t` of a link. Each bow is how far an end's slope departs."""
    height = start + t * rise + t * (1 - t) * ((1 - t) * bow_0 + t * bow_1)
    return height, rise + (1 - t) * (1 - 3 * t) * bow_0 + t * (2 - 3 * t) * bow_1


@inlined
def dearest_slot(costs: np.ndarray, dearest: int) -> int:
    """Which of the links that are kept costs most, and so is the next to be replaced."""
    for slot in range(KEPT):
        dearest = slot if costs[slot] > costs[dearest] else dearest
    return dearest


@inlined
def _steepness(end: np.ndarray, usual: _Usual) -> float:
    """About the steepest slope of the wave that an end is part of."""
    return math.sqrt(end[SLOPE] ** 2 + 0.5 * (end[BEND] / usual.wavenumber) ** 2 + usual.slope**2)


@inlined
def _shape_cost(tail: np.ndarray, head: np.ndarray, usual: _Usual) -> float:
    """How badly height, slope, curvature, steepness and darkness carry over."""
    length, before, after = head[X] - tail[X], _steepness(tail, usual), _steepness(head, usual)
    span, steepness = max(abs(length), usual.width_px / 2), math.sqrt(before * after)
    phase = min(usual.wavenumber * span * min(1.0, SLOWER_BEYOND * usual.slope / steepness), MAX_PHASE)
    slope_error = SLOPE_NOISE + steepness * (SLOPE_SHARE + SHORT_SHARE / min(tail[LENGTH], head[LENGTH]))
    rise_spread = HEIGHT_NOISE * usual.width_px * (1 + steepness)
    rise_spread += span * (SLOPE_TO_RISE * slope_error + RISE_BY_PHASE * steepness * phase**2)
    turn_spread = slope_error + TURN_BY_PHASE * steepness * phase
    trust = 1 / (1 + (phase / HALF_TRUST_PHASE) ** 4)
    rise = head[Y] - tail[Y] - trust * length * (head[SLOPE] + tail[SLOPE]) / 2
    turn = head[SLOPE] - tail[SLOPE] - trust * length * (head[BEND] + tail[BEND]) / 2
    unlikely = (1 + (rise / rise_spread) ** 2 / FREEDOM) * (1 + (turn / turn_spread) ** 2 / FREEDOM)
    if unlikely > HOPELESS:
        return MAX_COST
    # A wide spread forgives any miss, so it costs, against the spread of a wave that is not known at all.
    vague = 1 + rise_spread * turn_spread / (usual.width_px * (QUIET_STEEPNESS + steepness) * (1 + steepness) / 2)
    change = STEEPNESS_COST * math.log(F(after / before)) ** 2 + math.log(F(head[DARKNESS] / tail[DARKNESS])) ** 2
    return (FREEDOM + 1) / 2 * math.log(F(unlikely)) + math.log(F(vague)) / 2 + change


@inlined
def _bare_cost(tail: np.ndarray, head: np.ndarray, runs: Runs, usual: _Usual, max_cost: float) -> float:
    """The cost of the bare paper under the cubic that joins two ends, counted until it passes `max_cost`."""
    length, rise, cost = head[X] - tail[X], head[Y] - tail[Y], 0.0
    bow_0, bow_1 = length * tail[SLOPE] - rise, rise - length * head[SLOPE]
    rank = 0
    for step in range(1, int(length)):
        t, x = step / length, int(tail[X]) + step
        y_px, derivative = cubic_at(tail[Y], rise, bow_0, bow_1, t)
        rank = rank_from(runs, x, y_px * usual.tallness, rank)
        distance = nearer_run(runs, x, y_px * usual.tallness, runs.first[x] + rank)[1] / usual.tallness
        slope = derivative / length
        bare = min(distance / (usual.width_px / 2 * math.sqrt(1 + slope**2)), 1.0)
        cost += BARE_COST / usual.width_px * bare * (1 + BARE_BY_SLOPE * min(abs(slope), MAX_BARE_SLOPE))
        if cost > max_cost:
            break
    return cost


@kernel
def _link(
    heads: np.ndarray,
    tails: np.ndarray,
    by_end: np.ndarray,
    spans: np.ndarray,
    runs: Runs,
    usual: _Usual,
    links: Links,
) -> None:
    """The `tails` are in order of their columns, and `spans` say which of them each piece may follow.

    The nearest are tried first, as they are the likeliest to make the others not worth pricing.
    """
    for piece in each(len(heads)):
        head, source, cost, dearest = heads[piece], links.source[piece], links.cost[piece], 0
        for at in range(spans[piece, 1] - 1, spans[piece, 0] - 1, -1):
            tail = tails[at]
            length = head[X] - tail[X]
            steepest = 1 + 2 * usual.slope + STEEPEST * (abs(head[SLOPE]) + abs(tail[SLOPE]))
            if abs(head[Y] - tail[Y]) > FREE_RISE * usual.width_px + (abs(length) + 2) * steepest:
                continue
            if tail[X] - tail[LENGTH] + 1 >= head[X] or tail[X] >= head[X] + head[LENGTH] - 1:
                continue
            total = _shape_cost(tail, head, usual)
            if total < cost[dearest] and length > 1:
                total += _bare_cost(tail, head, runs, usual, cost[dearest] - total)
            if total < cost[dearest]:
                source[dearest], cost[dearest] = by_end[at], total
                dearest = dearest_slot(cost, dearest)
