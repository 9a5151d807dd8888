"""Give each line with large waves its best path, with no branch in two of them.

Each line takes its best path alone. A branch that several want is priced up until all but one have found another way,
which comes close to the best sharing of the whole region (a Lagrangian relaxation).
"""

from typing import NamedTuple

import numpy as np

from gpuseis.backend.cache import cached_jit
from gpuseis.backend.kernel import inlined, on_host
from gpuseis.digitize.large_waves.nodes import PERIODS, Nodes, X
from gpuseis.digitize.large_waves.steps import Graph, Steps
from gpuseis.digitize.lines.links import KEPT

RESTART_COST = 12.0  # of losing a line, or picking it up
EDGE_SHARE = 0.2  # of that cost, at the ends of its stretch
EDGE_WIDTHS = 8.0  # within which a node counts as lying at an end
RETUNE_COST = 1.5  # to go from one period to the next
ROUNDS = 24  # of pricing the branches that several lines want
FIRST_STEP = 0.45  # share of a branch's worth by which its price moves in the first round
LAST_STEP = 0.04  # and in the last
PERIOD_COUNT = PERIODS.size


class Path(NamedTuple):
    node: np.ndarray
    entry_cost: np.ndarray  # of the step into each; inf where the line is picked up
    period: np.ndarray


def best_paths(graphs: list[Graph], branches: int, width_px: float) -> list[Path]:
    price, scale = np.zeros(branches), np.ones(branches)
    for graph in graphs:
        np.maximum.at(scale, graph.nodes.branch, graph.nodes.worth.max(axis=1))

    def walk(graph: Graph, prices: np.ndarray) -> Path:
        return Path(*_viterbi(graph.nodes, graph.steps, graph.by_end, prices, EDGE_WIDTHS * width_px))

    paths, before = [walk(graph, price) for graph in graphs], price
    for step in np.geomspace(FIRST_STEP, LAST_STEP, ROUNDS):
        cheaper, dearer = price < before, price > before
        for index, graph in enumerate(graphs):  # a path stays the best while only other branches grow dearer
            if cheaper[graph.nodes.branch].any() or dearer[graph.nodes.branch[paths[index].node]].any():
                paths[index] = walk(graph, price)
        used = [graph.nodes.branch[path.node] for graph, path in zip(graphs, paths, strict=True)]
        wanted = np.bincount(np.concatenate(used), minlength=branches)
        if wanted.max(initial=0) < 2 and not price[wanted == 0].any():
            return paths
        before, price = price, np.maximum(price + step * scale * np.minimum(wanted - 1, 1), 0)
    # What is still contested goes to whoever comes first, and then each may take what has been left over.
    owner = np.full(branches, -1)
    for prices in (price, 0 * price):
        for index, graph in enumerate(graphs):
            paths[index] = walk(graph, np.where((owner < 0) | (owner == index), prices, np.inf))
            owner[owner == index] = -1
            owner[graph.nodes.branch[paths[index].node]] = index
    return paths


@on_host
def _viterbi(
    nodes: Nodes, steps: Steps, by_end: np.ndarray, price: np.ndarray, edge_px: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = nodes.branch.size
    score = np.full((count, PERIOD_COUNT), -np.inf, np.float32)  # on leaving each node at each period
    slot, came = np.zeros((count, PERIOD_COUNT), np.int8), np.zeros((count, PERIOD_COUNT), np.int8)
    idle_before, ended = np.full(count + 1, -1), 0
    first_px, last_px = nodes.head[:, X].min() + edge_px, nodes.tail[:, X].max() - edge_px
    ends = np.empty(count)
    idle, idle_after = np.zeros(count + 1), np.full(count + 1, -1)  # the best path that has stopped
    for node in range(count + 1):
        while ended < count and by_end[ended] < node:
            last = by_end[ended]
            ends[ended] = nodes.tail[last, X]
            best = -np.inf
            for period in range(PERIOD_COUNT):
                best = max(best, score[last, period])
            stopped = best - RESTART_COST * (EDGE_SHARE if ends[ended] > last_px else 1.0)
            idle[ended + 1], idle_after[ended + 1] = (
                (stopped, last) if stopped > idle[ended] else (idle[ended], idle_after[ended])
            )
            ended += 1
        if node == count or price[nodes.branch[node]] == np.inf:
            continue
        since = ended
        while since and ends[since - 1] >= nodes.head[node, X]:
            since -= 1
        idle_before[node] = idle_after[since]
        restart = RESTART_COST * (EDGE_SHARE if nodes.head[node, X] < first_px else 1.0)
        for period in range(PERIOD_COUNT):
            top, chosen = np.float32(idle[since] - restart), -1
            for way in range(KEPT):  # with no branch: an empty slot costs infinity
                total = score[max(steps.source[node, way], 0), period] - steps.cost[node, way, period]
                top, chosen = max(top, total), way if total > top else chosen
            score[node, period] = top + (nodes.worth[node, period] - price[nodes.branch[node]])
            slot[node, period], came[node, period] = chosen, period
        for period in range(1, PERIOD_COUNT):
            _retune(score, came, node, period, period - 1)
        for period in range(PERIOD_COUNT - 2, -1, -1):
            _retune(score, came, node, period, period + 1)
    return _traced_back(steps, score, slot, came, idle_before, idle_after[count])


@cached_jit(nogil=True)
def _traced_back(
    steps: Steps, score: np.ndarray, slot: np.ndarray, came: np.ndarray, idle_before: np.ndarray, node: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count, size, period = len(score), 0, -1
    chosen, costs, periods = np.empty(count, np.int64), np.empty(count), np.empty(count, np.int64)
    while node >= 0:
        if period < 0:
            period = score[node].argmax()
        period, size = int(came[node, period]), size + 1
        way = slot[node, period]
        chosen[-size], periods[-size] = node, period
        costs[-size] = np.inf if way < 0 else steps.cost[node, way, period]
        if way < 0:
            node, period = idle_before[node], -1
        else:
            node = steps.source[node, way]
    return chosen[count - size :], costs[count - size :], periods[count - size :]


@inlined
def _retune(score: np.ndarray, came: np.ndarray, node: int, period: int, other: int) -> None:
    retuned = score[node, other] - np.float32(RETUNE_COST)
    came[node, period] = came[node, other if retuned > score[node, period] else period]
    score[node, period] = max(score[node, period], retuned)
