"""Give each minute of the helix its number on the station clock, from all the evidence at once.

What must be added to the paper's own count is a whole number of minutes, which changes only at a break. It is a hidden
Markov chain along the helix. Joints give the chances of its steps; hour marks, the noted start and end, and stated
times each bear on it at their own places. The forward-backward algorithm then gives its chances at every place, so
whatever the evidence leaves open is known too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuseis.backend.kernel import on_host
from gpuseis.digitize.timing.ends import HelixEnds
from gpuseis.digitize.timing.helix import Helix
from gpuseis.digitize.timing.hours import BLANK, HourEvidence
from gpuseis.digitize.timing.joints import SELDOM

REACH_MINUTES = 360  # that may be added or taken away; a sheet that lost more is far from its noted end, and flagged
STALL_MINUTES = 30.0  # the mean length of a stall
# The chance, each minute, of a stall that leaves the marks in phase: one sheet in twenty stalls, and one stall in sixty
# lasts for whole minutes to within half a second.
HIDDEN_STALL = 6e-7
NOTED_MINUTES = 1.5  # the standard error of a time that was noted by a watch, before or after changing the paper
STORM_TURNS = 0.4  # the standard error of a count of the lines in a storm
INK_TURNS = 0.22  # the standard error of a count of turns by their ink, on simulated sheets; it doubles by the 15th


class Noted(NamedTuple):
    """The log's times, in minutes of the station clock."""

    start: float
    ends: tuple[float, ...]  # on each day that the end may mean


@dataclass(frozen=True)
class Count:
    """The chances of the additions at the nodes: the minutes at which evidence lies, or a break may begin or end."""

    nodes: np.ndarray  # indices into the helix's series
    additions: np.ndarray  # that are tried
    chances: np.ndarray  # (nodes, additions)
    log_evidence: float

    @property
    def likeliest(self) -> np.ndarray:
        return self.additions[self.chances.argmax(axis=1)]

    def node_before(self, index: np.ndarray | int) -> np.ndarray:
        return np.maximum(np.searchsorted(self.nodes, index, "right") - 1, 0)

    def chance_within(self, additions: np.ndarray, minutes: float) -> np.ndarray:
        """The chance, at each node, that the addition is within so many minutes of the given one."""
        return (self.chances * (np.abs(self.additions - additions[:, None]) <= minutes)).sum(axis=1)

    def error_minutes(self, additions: np.ndarray, risk: float) -> np.ndarray:
        """At each node, how far from the given addition the true one lies, but for this risk."""
        errors = np.zeros(self.nodes.size)
        for node in np.flatnonzero(self.chance_within(additions, 0) < 1 - risk):
            beyond = 1 - np.cumsum(np.bincount(np.abs(self.additions - additions[node]), self.chances[node]))
            errors[node] = np.argmax(beyond < risk)
        return errors


def count_minutes(
    helix: Helix, ends: HelixEnds, noted: Noted | None, hours: HourEvidence | None, pins: dict[int, int] | None = None
) -> Count:
    """Station minute 0 is an hour. `pins` give the additions at some minutes of the series, and outrank the log."""
    pins, gaps = pins or {}, np.zeros(helix.series.lead.size + 1, int)
    np.add.at(gaps, helix.lasts[:-1] + 1, 1)
    np.add.at(gaps, np.maximum(helix.firsts[1:], helix.lasts[:-1] + 1), -1)
    in_joint = np.cumsum(gaps)[:-1] > 0
    shown = np.flatnonzero(hours.shown & ~in_joint) if hours else ()
    pinned = [index for index in pins if not in_joint[index]]
    nodes = np.unique([*helix.firsts, *helix.lasts, *shown, *pinned]).astype(int)
    middle = round((noted.start if noted else 30) - ends.first + ends.in_storm)
    wanted = [middle, *pins.values()]
    additions = np.arange(min(wanted) - REACH_MINUTES, max(wanted) + REACH_MINUTES + 1)
    emitted = np.ones((nodes.size, additions.size))
    emitted[0] *= _start_chances(noted, ends, additions) if noted else np.abs(additions - middle + 0.5) < 30
    if noted and noted.ends and len(pins) < 2:
        emitted[-1] *= _end_chances(noted, ends, additions)
    if noted and len(pins) < 2:
        for node, chances in _ink_chances(helix, noted, nodes, additions):
            emitted[node] *= chances
    for index, addition in pins.items():
        emitted[np.abs(nodes - index).argmin()] *= additions == addition
    steps, clocks = _steps(helix, nodes, sorted(pins)), _hour_odds(hours, nodes) if hours else [(1.0, np.ones((1, 60)))]
    counts = [_forward_backward(*steps, emitted * odds[:, additions % 60]) for _, odds in clocks]
    logs = np.log([prior for prior, _ in clocks]) + [log for _, log in counts]
    log_evidence = float(np.logaddexp.reduce(logs))
    chances = np.sum(
        [np.exp(log - log_evidence) * posterior for log, (posterior, _) in zip(logs, counts, strict=True)], axis=0
    )
    return Count(nodes, additions, chances, log_evidence)


def _hour_odds(hours: HourEvidence, nodes: np.ndarray) -> list[tuple[float, np.ndarray]]:
    """The chance of each kind of clock, and its odds at each node for the sixty additions.

    Each minute's evidence goes to its nearest node. A clock may mark its half hours like its hours, all day or never.
    """
    index, shown = np.flatnonzero(hours.log_odds), np.bincount(np.flatnonzero(hours.shown) % 60, minlength=60)
    node = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, index)
    odds = np.exp(np.bincount(node * 60 + -index % 60, hours.log_odds[index], 60 * nodes.size).reshape(-1, 60))
    if np.minimum(shown[:30], shown[30:]).max() < max(BLANK * shown.max(), 2):  # fewer are blots
        return [(1.0, odds)]
    return [(1 - SELDOM, odds), (SELDOM, odds * np.roll(odds, 30, axis=1))]


def _near_noted(late: np.ndarray) -> np.ndarray:
    """The density of the ink being so many minutes later than was noted. People note the minute that has begun."""
    return (1 - SELDOM) * np.exp(-0.5 * ((late - 0.49) / NOTED_MINUTES) ** 2) / (np.sqrt(2 * np.pi) * NOTED_MINUTES)


def _start_chances(noted: Noted, ends: HelixEnds, additions: np.ndarray) -> np.ndarray:
    """The likelihood of each addition by the noted start, which may be of the first timed line or of ink before it."""
    if ends.in_storm:
        error = ends.hidden / 2 * STORM_TURNS
        late = (ends.first - ends.in_storm + additions - noted.start) / error
        return np.exp(-0.5 * late**2) / (np.sqrt(2 * np.pi) * error) + SELDOM**2 / REACH_MINUTES
    first, earliest = (end + additions - noted.start for end in (ends.first, ends.earliest))
    within = (first > -30) & (earliest <= 30 + ends.hidden)
    slip = 1 / 2 if ends.hidden else SELDOM
    return (1.01 * _near_noted(first) + _near_noted(earliest)) / 2.01 + slip * within / within.sum() + 1e-30


def _end_chances(noted: Noted, ends: HelixEnds, additions: np.ndarray) -> np.ndarray:
    last, latest = (end + additions - np.array(noted.ends)[:, None] for end in (ends.last, max(ends.latest, ends.last)))
    return _near_noted(np.clip(1 / 2, last, latest)).sum(axis=0) + SELDOM / REACH_MINUTES


def _ink_chances(
    helix: Helix, noted: Noted, nodes: np.ndarray, additions: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """The likelihood of each addition by the ink before a stretch, which tells the turns where lines have bunched.

    One stretch speaks for each run that is surely joined.
    """
    order, section = helix.order, np.cumsum([0, *(joint.chances.max() < 0.999 for joint in helix.order.joints)])
    for at in {section[at]: at for at in sorted(order.inked_turns, reverse=True)}.values():
        turns = order.inked_turns[at]
        off = (helix.firsts[at] + additions - noted.start) / order.turn - turns
        error = INK_TURNS * (1 + turns / 15)
        yield int(np.searchsorted(nodes, helix.firsts[at])), np.exp(-0.5 * (off / error) ** 2) + SELDOM


def _steps(helix: Helix, nodes: np.ndarray, pinned: list[int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The transitions into each node: the moves, their chances, and the chances of a stall and of any move at all.

    Where stated times differ from the count with no doubtful joint between them, it slips at the later one's line.
    """
    joints, size = helix.order.joints, max((joint.moves.size for joint in helix.order.joints), default=1)
    moves, chances = np.zeros((nodes.size, size), np.int64), np.zeros((nodes.size, size))
    tails = np.outer(np.diff(nodes, prepend=nodes[0]), [HIDDEN_STALL, HIDDEN_STALL**2])
    chances[:, 0], heads = 1, np.searchsorted(nodes, helix.firsts)
    for joint, node in zip(joints, heads[1:], strict=True):
        moves[node, : joint.moves.size], chances[node, : joint.moves.size] = joint.moves, joint.chances
        tails[node] = joint.stall, joint.lost
    for before, after in pairwise(pinned):
        between = heads[(nodes[heads] > before) & (nodes[heads] <= after)]
        node = between[-1] if between.size else np.abs(nodes - after).argmin()
        if not any(joints[at - 1].is_break for at in np.flatnonzero(np.isin(heads, between))):
            tails[node, 1] = 1 / 2
    return moves, chances, tails


@on_host
def _moved(belief: np.ndarray, moves: np.ndarray, chances: np.ndarray, tail: np.ndarray, way: int) -> np.ndarray:
    """The belief one step later, or one earlier."""
    size, stalled, keeps = belief.size, 0.0, np.exp(-1 / STALL_MINUTES)
    moved = np.full(size, tail[1] * belief.sum() / size)
    for step in range(size):
        at = step if way > 0 else size - 1 - step
        stalled = keeps * stalled + (1 - keeps) * belief[at]
        moved[at] += tail[0] * stalled
    for move in range(moves.size):
        shift, chance = way * moves[move], chances[move]
        if chance > 1e-12:
            for at in range(max(shift, 0), min(size + shift, size)):
                moved[at] += chance * belief[at - shift]
    return moved


@on_host
def _forward_backward(
    moves: np.ndarray, chances: np.ndarray, tails: np.ndarray, emitted: np.ndarray
) -> tuple[np.ndarray, float]:
    """The posterior at each node, and the logarithm of the evidence (Rabiner 1989)."""
    (count, size), log_evidence = emitted.shape, 0.0
    posterior, message = np.empty_like(emitted), np.ones(size)
    for node in range(count):
        if node:
            message = _moved(posterior[node - 1], moves[node], chances[node], tails[node], 1)
        log_evidence += np.log(_weigh(message, emitted[node], posterior[node]))
    message = np.ones(size)
    for node in range(count - 1, 0, -1):
        _weigh(message, emitted[node], message)
        message = _moved(message, moves[node], chances[node], tails[node], -1)
        _weigh(message, posterior[node - 1], posterior[node - 1])
    return posterior, log_evidence


@on_host
def _weigh(belief: np.ndarray, odds: np.ndarray, out: np.ndarray) -> float:
    """Write the product of a belief and some odds, scaled to a sum of 1, and return the sum that it had."""
    total = 1e-300
    for at in range(out.size):
        out[at] = belief[at] * odds[at]
        total += out[at]
    for at in range(out.size):
        out[at] /= total
    return total
