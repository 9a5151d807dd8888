"""The order of the stretches that makes their joints likeliest, leaving out those that fit nowhere."""

import numpy as np

from gpuseis.digitize.timing.stretches import Stretch
from gpuseis.errors import SheetError
from gpuseis.findings import Code
from gpuseis.series import quantile

SURE_MARKS = 12  # joined plainly, so many cannot be chance; nor can half of a usual line's
MARK_WORTH = 0.4  # what leaving out one mark costs, against the logarithm of a joint's score
RIVALLED = 0.01  # a joint that scores less than this share of another from the same end is not taken as plain


def best_path(stretches: list[Stretch], scores: np.ndarray, plain: np.ndarray) -> list[int]:
    """The stretches in their best order, given each joint's score as (before, after), and which joints are plain.

    Plain joints, which are short, level and in phase, make sections. A section with few marks may be chance, or a
    stamp, and is left out.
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
            worth.append(np.inf if hinted else MARK_WORTH * marks[section].sum() * (SURE_MARKS / needed) ** 2)
    if not sections:
        raise SheetError(Code.TOO_FEW_MARKS())
    between = np.log(
        scores[np.ix_([section[-1] for section in sections], [section[0] for section in sections])] + 1e-30
    )
    (order,) = _greedy_paths(between, ~np.eye(len(sections), dtype=bool))
    return [index for section in _improved(order, between, worth) for index in sections[section]]


def _greedy_paths(scores: np.ndarray, allowed: np.ndarray) -> list[list[int]]:
    """Take the allowed joints from the best down, as Kruskal's algorithm does, so long as they leave paths."""
    by_head = {index: [index] for index in range(len(scores))}
    by_tail = dict(by_head)
    for before, after in zip(*(at[np.argsort(-scores[allowed])].tolist() for at in np.nonzero(allowed)), strict=True):
        if before in by_tail and after in by_head and by_tail[before] is not by_head[after]:
            path = by_tail.pop(before) + by_head.pop(after)
            by_head[path[0]] = by_tail[path[-1]] = path
    return list(by_head.values())


def _improved(order: list[int], log_scores: np.ndarray, worth: list[float]) -> list[int]:
    """Move runs of up to three sections to wherever they do best, or out, until no move gains (Or 1976)."""
    steps = np.pad(log_scores, (0, 1))  # index -1 stands for nothing, before the first and after the last
    order, spare = [-1, *order, -1], list[int]()
    while True:
        moves = [(0.0, order, spare)]
        runs = [(at, end) for at in range(1, len(order) - 1) for end in range(at + 1, min(at + 4, len(order)))]
        movable = [(order[at:end], order[:at] + order[end:], spare) for at, end in runs]
        movable += [([stretch], order, [other for other in spare if other != stretch]) for stretch in spare]
        for run, remaining, left in movable:
            inner = steps[run[:-1], run[1:]].sum()
            without = steps[remaining[:-1], remaining[1:]].sum() - steps[order[:-1], order[1:]].sum()
            gains = (
                steps[remaining[:-1], run[0]]
                + inner
                + steps[run[-1], remaining[1:]]
                - steps[remaining[:-1], remaining[1:]]
            )
            at, kept = int(gains.argmax()) + 1, sum(worth[stretch] for stretch in run)
            moves.append(
                (
                    without + gains.max() + (kept if remaining is order else 0),
                    remaining[:at] + run + remaining[at:],
                    left,
                )
            )
            if remaining is not order and len(remaining) > 2:
                moves.append((without - kept, remaining, spare + run))
        gain, order, spare = max(moves, key=lambda move: move[0] - 1e-6 * (move[1] is not order))
        if gain == 0:
            return order[1:-1]
