"""The order of the stretches that makes their joints likeliest, leaving out those that fit nowhere."""

import numpy as np

from gpuseis.digitize.timing.stretches import Stretch
from gpuseis.errors import SheetError
from gpuseis.findings import Code
from gpuseis.series import quantile

SURE_MARKS = 10  # joined plainly, so many cannot be chance; nor can half of a usual line's
MARK_WORTH = 1.0  # what leaving out one mark costs, against the logarithm of a joint's score
HINTED_WORTH = 1e4  # which no joint outweighs
RIVALLED = 0.01  # a joint that scores less than this share of another from the same end is not taken as plain


def best_path(stretches: list[Stretch], turns: np.ndarray, scores: np.ndarray, plain: np.ndarray) -> list[int]:
    """The stretches in their best order, given each joint's score as (before, after), and which joints are plain.

    Plain joints, which are short, level and in phase, make sections. A section with few marks may be chance, or a
    stamp, and is left out. Two orders of the others compete. One is that of their `turns`, which are their places
    across the sheet. The other follows the likeliest joints, as it must where the baselines drift through one another.
    """
    plain = plain & (scores > RIVALLED * np.maximum.outer(scores.max(axis=1), scores.max(axis=0)))
    marks = np.array([stretch.count.size for stretch in stretches])
    rows = np.array([stretch.row for stretch in stretches])
    needed = max(min(SURE_MARKS, quantile(np.bincount(rows, marks)[rows], 3 / 4) / 2), 2)
    sections, worth = [], []
    for section in _greedy_paths(scores, plain):
        dense = 2 * marks[section].sum() > sum(stretches[index].count[-1] for index in section)
        hinted = any(stretches[index].is_hinted for index in section)
        if hinted or (dense and marks[section].sum() >= needed):
            sections.append(section)
            # On a narrow crop a whole line has few marks, and is worth as much as a whole line of any sheet.
            worth.append(HINTED_WORTH if hinted else MARK_WORTH * marks[section].sum() * (SURE_MARKS / needed) ** 2)
    if not sections:
        raise SheetError(Code.TOO_FEW_MARKS())
    heads, tails = np.array([(section[0], section[-1]) for section in sections]).T
    between = np.log(scores[np.ix_(tails, heads)] + 1e-30)
    by_place = np.argsort([np.average(turns[section], weights=marks[section]) for section in sections]).tolist()
    (by_joints,) = _greedy_paths(between, ~np.eye(len(sections), dtype=bool))
    _, kept = max(_worth_keeping(order, between, worth) for order in (by_place, by_joints))
    return [index for section in kept for index in sections[section]]


def _greedy_paths(scores: np.ndarray, allowed: np.ndarray) -> list[list[int]]:
    """Take the allowed joints from the best down, as Kruskal's algorithm does, so long as they leave paths."""
    by_head = {index: [index] for index in range(len(scores))}
    by_tail = dict(by_head)
    for before, after in zip(*(at[np.argsort(-scores[allowed])].tolist() for at in np.nonzero(allowed)), strict=True):
        if before in by_tail and after in by_head and by_tail[before] is not by_head[after]:
            path = by_tail.pop(before) + by_head.pop(after)
            by_head[path[0]] = by_tail[path[-1]] = path
    return list(by_head.values())


def _worth_keeping(order: list[int], log_scores: np.ndarray, worth: list[float]) -> tuple[float, list[int]]:
    """Those of the sections, in this order, whose worth and whose joints add up to the most; and that sum."""
    totals, paths = np.array(worth)[order], [[section] for section in order]
    for at in range(1, len(order)):
        joined = totals[:at] + log_scores[order[:at], order[at]]
        if joined.max() > 0:
            totals[at] += joined.max()
            paths[at] = [*paths[joined.argmax()], order[at]]
    return float(totals.max()), paths[totals.argmax()]
