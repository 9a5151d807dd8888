"""Give every piece to at most one row.

Each row takes its best path through the linked pieces: it earns for the ink that it explains, and pays for links
and for straying from its baseline. Where rows want the same piece, the one that it suits best keeps it and the others
look again, so that a large wave is left with the strokes that no quiet line has drawn.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, each_row, kernel, on_host
from gpuseis.digitize.ink.centre import LENGTH, PieceEnds, X, Y
from gpuseis.digitize.ink.skeleton import Skeleton
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines.exchange import exchange
from gpuseis.digitize.lines.links import Links
from gpuseis.digitize.lines.rows import Rows, between

INK_REWARD = 8.0  # for each stroke width of a piece's length
STRAY_COST = 1.25  # for each width, times the logarithm of its distance from the row
STRAIGHT_SHARE = 0.15  # of the reward, for a straight piece: enough to take it on a baseline that has nothing else
PIECE_REWARD = 1.0  # for explaining any piece, however short
PINNED_REWARD = 1000.0  # outweighs losing the line on both sides, however far from its baseline
RESTART_COST = 9.0  # to lose a line, or to pick it up again, with no link
AWAY_COST = 12.0  # is added to the cost of losing a line, for each line spacing from its baseline
EDGE_SHARE = 0.3  # of that cost, at the sheet's edge, where every line must end
EDGE_STROKES = 4  # within which an end counts as lying at the edge
MAX_DEFLECTION_SPACINGS = 14  # from its baseline, beyond which no piece is a line's
CALM_STRAY = 0.3  # line spacings by which a calm line usually strays from its baseline
CALM_LENGTH = 3.0  # line spacings: the length of piece beyond which its mean must lie closer to the baseline
MAX_STRAY_FACTOR = 6.0  # the largest factor by which a row strays further, when little of its ink is near its baseline
LONG_SPACINGS = 20  # a longer piece lies no closer, as a baseline is only so well known
ROUNDS = 40  # of settling contests
LOOKS = 3  # of trading
WORTH, START, STOP = range(3)  # what each piece is worth to a row, and the cost of starting or stopping on it


class Assignment(NamedTuple):
    row: np.ndarray  # of each piece; -1 for none
    entry_cost: np.ndarray  # of the link into each piece; inf where its line is picked up with no link


class _PieceGeometry(NamedTuple):
    """Where the pieces lie against the rows."""

    begin_px: np.ndarray
    end_px: np.ndarray
    by_end: np.ndarray


def assign_pieces(
    skeleton: Skeleton, rows: Rows, links: Links, pinned: dict[int, int], left_out: tuple[np.ndarray, np.ndarray] | None
) -> Assignment:
    """Give each piece to the line that drew it.

    `pinned` gives the row of each piece that a person has settled. `left_out` marks some rows and some pieces.
    """
    prices, source, cost = skeleton.backend.fetch(_prices(skeleton, rows), *links)
    links, ends = Links(source, cost), skeleton.ends
    unearned = (1 - STRAIGHT_SHARE) * INK_REWARD * ends.head[skeleton.straight, LENGTH] / skeleton.width_px
    prices[WORTH][:, skeleton.straight] -= unearned
    if left_out:
        prices[WORTH][left_out[0]] = prices[WORTH][:, left_out[1]] = -np.inf
    for piece, row in pinned.items():
        worth = prices[WORTH, :, piece]
        worth[:], worth[row] = -np.inf, max(worth[row], 0) + PINNED_REWARD
    lap("links")
    begin_px, end_px = ends.head[:, X].astype(np.int32), ends.tail[:, X].astype(np.int32)
    places = _PieceGeometry(begin_px, end_px, np.argsort(end_px, kind="stable"))
    (claim, entry), barred = np.zeros((2, *prices[WORTH].shape), np.float32), np.zeros(prices[WORTH].shape, bool)
    owner, losers = np.empty(begin_px.size, np.int64), np.ones(len(claim), bool)
    work = np.empty(begin_px.size), np.empty(begin_px.size, np.int32)
    _contest(prices, links, places, work, losers, barred, claim, entry, owner)
    # A winner may have moved on since, so every row gets another look at what is now free.
    for again in range(LOOKS, -1, -1):
        _look_again(prices, links, places, work, barred[0], claim[0], entry, owner)
        entry_cost = entry[owner, np.arange(owner.size)]
        if not (again and exchange(owner, entry_cost, prices[WORTH], links)):
            break
    lap("paths")
    return Assignment(owner, entry_cost)


def _prices(skeleton: Skeleton, rows: Rows) -> DeviceArray:
    backend, ends, margin_px = skeleton.backend, skeleton.ends, EDGE_STROKES * skeleton.stroke_px
    knot = np.interp((ends.head[:, X] + ends.tail[:, X]) / 2, rows.knots_px, np.arange(rows.knots_px.size))
    edges_px = ends.head[0, X] + margin_px, ends.tail[:, X].max() - margin_px
    prices = backend.xp.empty((STOP + 1, len(rows.baseline_px), knot.size), np.float32)
    sizes = rows.line_spacing_px, skeleton.width_px, skeleton.wavenumber
    backend.launch(
        _price, ends, knot, *map(np.ascontiguousarray, (rows.baseline_px, rows.calm)), sizes, edges_px, prices
    )
    return prices


@kernel
def _price(
    ends: PieceEnds,
    knot: np.ndarray,
    baselines_px: np.ndarray,
    calm: np.ndarray,
    sizes: tuple,
    edges_px: tuple,
    out: np.ndarray,
) -> None:
    line_spacing_px, width_px, wavenumber = sizes
    for row in each_row(len(baselines_px)):
        for piece in each(knot.size):
            head, tail, baseline_px = ends.head[piece], ends.tail[piece], between(baselines_px[row], knot[piece])
            start, stop = EDGE_SHARE if head[X] < edges_px[0] else 1.0, EDGE_SHARE if tail[X] > edges_px[1] else 1.0
            out[START, row, piece] = start * (RESTART_COST + AWAY_COST * abs(head[Y] - baseline_px) / line_spacing_px)
            out[STOP, row, piece] = stop * (RESTART_COST + AWAY_COST * abs(tail[Y] - baseline_px) / line_spacing_px)
            # A wave bends back towards its baseline, which for a sine is height + curvature / wavenumber².
            away = (ends.mean[piece, 0] + ends.mean[piece, 1] / wavenumber**2 - baseline_px) / line_spacing_px
            if abs(away) > MAX_DEFLECTION_SPACINGS:
                out[WORTH, row, piece] = -np.inf
                continue
            # Where a row's waves are large, position says little and continuity must decide.
            stray_factor = min(max((0.5 / (between(calm[row], knot[piece]) + 1e-3)) ** 3, 1.0), MAX_STRAY_FACTOR)
            # The longer a piece, the closer its mean lies to the baseline of the line that drew it.
            closeness = 1 + (min(head[LENGTH] / line_spacing_px, LONG_SPACINGS) / CALM_LENGTH) ** 2
            stray = STRAY_COST * math.log(F(stray_factor + (away / CALM_STRAY) ** 2 * closeness / stray_factor))
            out[WORTH, row, piece] = PIECE_REWARD + head[LENGTH] / width_px * (INK_REWARD - stray)


@on_host
def _contest(
    prices: np.ndarray,
    links: Links,
    places: _PieceGeometry,
    work: tuple,
    losers: np.ndarray,
    barred: np.ndarray,
    claim: np.ndarray,
    entry: np.ndarray,
    owner: np.ndarray,
) -> None:
    """Set each piece's `owner`: the row that it suits best, among those whose paths still take it in the end."""
    cheapest = work[0]
    for _ in range(ROUNDS):
        for row in range(losers.size):
            if losers[row]:
                _best_path(prices, row, barred[row], links, places, work, claim[row], entry[row])
        for piece in range(owner.size):
            owner[piece], cheapest[piece] = -1, np.inf
        for row in range(losers.size):
            for piece in range(owner.size):
                better = claim[row, piece] < cheapest[piece]
                owner[piece], cheapest[piece] = row if better else owner[piece], min(cheapest[piece], claim[row, piece])
        contested = False
        for row in range(losers.size):
            count = 0
            for piece in range(owner.size):
                lost = (claim[row, piece] < np.inf) & (owner[piece] != row)
                barred[row, piece], count = barred[row, piece] | lost, count + lost
            losers[row], contested = count > 0, contested or count > 0
        if not contested:
            return


@on_host
def _look_again(
    prices: np.ndarray,
    links: Links,
    places: _PieceGeometry,
    work: tuple,
    barred: np.ndarray,
    claim: np.ndarray,
    entry: np.ndarray,
    owner: np.ndarray,
) -> None:
    for row in range(len(entry)):
        for piece in range(owner.size):
            barred[piece] = (owner[piece] >= 0) & (owner[piece] != row)
        _best_path(prices, row, barred, links, places, work, claim, entry[row])
        for piece in range(owner.size):
            owner[piece] = row if claim[piece] < np.inf else -1 if owner[piece] == row else owner[piece]


@kernel
def _best_path(
    prices: np.ndarray,
    row: int,
    barred: np.ndarray,
    links: Links,
    places: _PieceGeometry,
    work: tuple,
    claim: np.ndarray,
    entry: np.ndarray,
) -> None:
    """Viterbi search. Sets `claim` (low for a piece that suits the row; inf if unused) and `entry` costs."""
    (begin_px, end_px, by_end), (score, before), count = places, work, claim.size
    worth, start, stop = prices[WORTH, row], prices[START, row], prices[STOP, row]
    idle, idle_after, ended = 0.0, -1, 0  # the best path that has stopped by now
    for piece in range(count):
        score[piece], claim[piece] = -np.inf, np.inf
    for piece in range(count + 1):
        if piece < count and (barred[piece] or worth[piece] == -np.inf):
            continue
        while ended < count and (piece == count or end_px[by_end[ended]] < begin_px[piece]):
            last = by_end[ended]
            if score[last] - stop[last] > idle:
                idle, idle_after = score[last] - stop[last], last
            ended += 1
        if piece == count:
            break
        best, chosen, cost = idle - start[piece], idle_after, np.inf
        for slot in range(links.source.shape[1]):
            source = links.source[piece, slot]
            if source < 0:
                break
            if score[source] - links.cost[piece, slot] > best:
                best, chosen, cost = score[source] - links.cost[piece, slot], source, links.cost[piece, slot]
        score[piece], before[piece], entry[piece] = best + worth[piece], chosen, cost
    piece, leaving = idle_after, np.inf
    while piece >= 0:
        claim[piece] = min(entry[piece], start[piece]) + min(leaving, stop[piece]) - worth[piece]
        piece, leaving = before[piece], entry[piece]
