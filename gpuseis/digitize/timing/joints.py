"""Put the stretches in order of time, by joining the end of each to the start of the next.

Two things tell a joint. The light spot leaves the right edge at the height at which it comes in on the left; and the
marks go on a whole number of minutes later. Either may fail. The spot may have been reset to another height, the drum
may have stalled, and the paper may have torn. So every joint is weighed for each count of turns that may lie in it, and
keeps the chances of all the counts of minutes that it leaves open.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.marks.chains import SAME_MARK
from gpuseis.digitize.timing.drive import SURE_SIGMAS, Drive
from gpuseis.digitize.timing.heights import Heights
from gpuseis.digitize.timing.paper import Paper
from gpuseis.digitize.timing.path import best_path
from gpuseis.digitize.timing.stretches import Stretch
from gpuseis.series import MAD_TO_SIGMA, median

# The chance of what sheets do now and then: a turn hides among bunched lines, stains spoil the count of the ink,
# a clock marks its half hours like its hours, or a time is noted wrongly.
SELDOM = 0.05
RESET = 0.02  # the chance that the light spot was moved where one line stops and another begins; elsewhere its square
SLIP = 1e-2  # that the marks jump by some seconds there: at a tear, a scanner's seam, or where marks were misplaced
SLIP_S = 1.5  # the usual size of such a jump
STALL = 1e-3  # that the drum stood still there
LOST = 1e-7  # against the chances of a joint as weighed here, that of some count of minutes that nothing suggests
PLAIN_MINUTES = 10.0  # a longer gap between marks is no plain joint: chance could put its ends in phase
INK_ERROR = 0.1  # of the length of lines that were followed with no marks
NEAR_TURNS = 8  # all counts of turns under this are tried where lines drift; more only as the heights suggest
OUTER_STRETCHES = 3  # hold the first or the last two turns of a torn sheet
MOVES = np.arange(-2, 3)  # minutes about the likeliest count, whose chances are kept


class Joint(NamedTuple):
    """The passage from the last mark of one stretch to the first of the next."""

    turns: int  # how often the drum's cut is crossed
    minutes: int  # the likeliest count, if the drum did not stall
    moves: np.ndarray  # minutes that the count may differ by...
    chances: np.ndarray  # ...and the chance of each
    stall: float  # the chance of a stall, which adds any number
    lost: float  # that of any count at all
    is_break: bool  # the marks do not go on in phase
    log_likelihood: float


@dataclass(frozen=True)
class Order:
    stretches: list[Stretch]  # in order of time
    joints: list[Joint]
    turn: float  # the drum's circumference, in minutes of paper
    turn_variance: float  # of the place at which a line goes on beyond the cut
    inked_turns: dict[int, float]  # for some stretches of an uneven helix, the turns of ink that lie before each
    is_even: bool  # whether the lines advance evenly enough to say which rows lie between two
    # Whether a tear has put each line beside another turn's. Its marks then slip at random, and a line at the top
    # and one at the bottom are left with no partner, and end in the tear.
    is_mispaired: bool


class _Pairs:
    """Every way in which one stretch may follow another, as arrays of (before, after, counts of turns tried)."""

    def __init__(self, stretches: list[Stretch], heights: Heights, paper: Paper, drive: Drive, turn: float) -> None:
        row = np.array([stretch.row for stretch in stretches])
        last, first = (np.array([getattr(stretch, end) for stretch in stretches]).T for end in ("last", "first"))
        self.last_px, first_px = (paper.scale.column_px(row, along) for along in (last[0], first[0]))
        self.apart = (first[0] - last[0][:, None])[..., None]
        begins, ends = heights.tracks(stretches, turn)
        self.middle_turns = (begins.height + ends.height) / 2 / heights.advance
        near = 3 if heights.unevenness < heights.error else NEAR_TURNS
        far = np.round((begins.height - ends.height[:, None])[..., None] / heights.advance - self.apart / turn)
        self.turns = np.concatenate([0 * far + np.arange(near), np.maximum(far - 3, near) + np.arange(5)], axis=2)
        misfit, error, odds = heights.misfits(ends, begins, self.turns + self.apart / turn)
        beyond_px = PLAIN_MINUTES / 4 * paper.minute_px
        stops, starts = ~heights.is_inked(row, self.last_px + beyond_px), ~heights.is_inked(row, first_px - beyond_px)
        stops_px = np.where(stops & heights.is_within(self.last_px + beyond_px), self.last_px, np.nan)
        starts_px = np.where(starts & heights.is_within(first_px - beyond_px), first_px, np.nan)
        self.ink_ends_px = np.column_stack([starts_px, stops_px])
        moved_between = heights.shows_reset_between(row, self.last_px, first_px)
        reset = np.where(stops[:, None] & starts | moved_between, RESET, RESET**2)[..., None]
        self.height = odds * _student(misfit, error, 7) + reset * _student(misfit, 2 * heights.advance, 1)
        self.crowded = (heights.is_crowded(row, self.last_px)[:, None] & heights.is_crowded(row, first_px))[..., None]
        self.level = np.abs(misfit) < 3 * error
        self.moved = (self.turns == 0) & (row[:, None] != row)[..., None]
        self.lengths = np.array([stretch.count[-1] for stretch in stretches])
        self.variance = (first[1] + last[1][:, None])[..., None]
        self.speed = (first[2] + last[2][:, None])[..., None] / 2
        self.inked = heights.ink_between(row, self.last_px, first_px, np.array([one.count.size for one in stretches]))[
            ..., None
        ]
        self.drive = drive

    def minutes(self, turn: float) -> np.ndarray:
        """The gap in time, by the drum's speed at its two ends for as long as that lasts."""
        paper = self.apart + self.turns * turn
        return paper / (1 + self.speed / (1 + np.abs(paper) / (4 * self.drive.quick_minutes)))


def _student(misfit: np.ndarray, error: np.ndarray | float, freedom: int) -> np.ndarray:
    """The density of Student's law, near enough, with an odd number of degrees of freedom."""
    return 1 / (3 * error * (1 + (misfit / error) ** 2 / freedom) ** ((freedom + 1) // 2))


def order_stretches(
    stretches: list[Stretch], heights: Heights, paper: Paper, drive: Drive, nominal_turn: float, span: float
) -> Order:
    """Order the stretches in time.

    The turn is within half a minute of the nominal one, and a line is `span` minutes long.
    """
    pairs = _Pairs(stretches, heights, paper, drive, nominal_turn)
    turn, turn_variance = _measure_turn(pairs, nominal_turn, span)
    minutes = pairs.minutes(turn)
    variance = 2 * (pairs.variance + drive.forecast_variance(minutes) + pairs.turns * turn_variance)
    sigma = np.sqrt(variance + pairs.moved * (SLIP_S / 180) ** 2)
    shown = minutes - pairs.turns * max(turn - span, 0)  # a crop hides the rest
    # Paper may overlap at the cut, and two rows may both show the marks of a line that passes from one to the other.
    overlap = np.minimum(np.minimum.outer(pairs.lengths, pairs.lengths)[..., None], PLAIN_MINUTES / 2) - 1 / 2
    others = ~np.eye(len(stretches), dtype=bool)[..., None]
    possible = others & (minutes > -np.maximum(overlap, 0) * (pairs.moved | (pairs.turns > 0)))
    prior = possible * pairs.height * _gap_density(shown, pairs.inked, pairs.crowded * turn / 2)
    phase = minutes - np.round(minutes)
    in_phase = np.exp(-0.5 * (phase / sigma) ** 2) / (np.sqrt(2 * np.pi) * sigma) + (sigma > 1 / 2)
    scores = prior * (in_phase + SLIP * _student(phase, SLIP_S / 60, 3) + STALL)
    plain = possible & pairs.level & ~pairs.crowded & (shown < PLAIN_MINUTES)
    plain &= np.abs(phase) < np.minimum(3 * sigma, SAME_MARK)
    plain = np.take_along_axis(plain, scores.argmax(axis=2)[..., None], 2)[..., 0]
    path = best_path(stretches, pairs.middle_turns, scores.max(axis=2), plain)
    at = path[:-1], path[1:]
    slipped = (np.abs(phase[at][:, 0]) > 2 * sigma[at][:, 0]) & (scores[at].argmax(axis=1) == 0)
    beside = np.abs(np.subtract.outer(*[pairs.last_px[at[0]]] * 2)) < PLAIN_MINUTES / 2 * paper.minute_px
    tears = _tears(beside, np.abs(phase[at][:, 0]) * slipped)
    ordered, joints = [stretches[path[0]]], []
    for index, joint in zip(at[1], _joints(pairs.turns[at], minutes[at], sigma[at], prior[at], tears), strict=True):
        after, skipped = stretches[index].since(1 - joint.minutes)
        moved = joint.turns == 0 and after.row != ordered[-1].row
        joints.append(joint._replace(minutes=max(joint.minutes + skipped, 1), is_break=joint.is_break or moved))
        ordered.append(after)
    inked_turns = heights.turns_before(ordered, turn) if heights.unevenness else {}
    if heights.unevenness:
        joints = _with_hidden_turns(ordered, joints, inked_turns, turn)
    unpartnered = _has_lone_pieces(pairs.ink_ends_px[path], pairs.last_px[at[0]][tears > 0], paper.minute_px)
    mispaired = unpartnered or _slips_at_random(beside, tears > 0, (phase / sigma)[at][:, 0])
    return Order(
        stretches=ordered,
        joints=joints,
        turn=turn,
        turn_variance=turn_variance,
        inked_turns=inked_turns,
        is_even=not heights.unevenness,
        is_mispaired=mispaired,
    )


def _gap_density(shown: np.ndarray, inked: np.ndarray, crowded_minutes: np.ndarray) -> np.ndarray:
    """The prior density of a gap of so many minutes between marks, where so many minutes of ink lie between them.

    A gap is seldom long; but where lines lie on one another, any of them may be the next. A storm or an earthquake
    hides the marks for as long as it has ink.
    """
    unexplained = np.maximum(np.abs(shown - inked) - INK_ERROR * inked, 0)
    by_ink = 1 / ((1 + PLAIN_MINUTES) * (1 + unexplained / PLAIN_MINUTES) ** 2) ** 2
    return np.fmax(by_ink, 1 / (1 + np.maximum(np.abs(shown), crowded_minutes)) ** 2)


def _with_hidden_turns(
    stretches: list[Stretch], joints: list[Joint], inked: dict[int, float], turn: float
) -> list[Joint]:
    """Where lines bunch, a joint that is long or passes over a row may hide a turn.

    And where the ink between two stretches holds other turns than their joints do, the worst joint may hide those.
    """
    hidden = {
        at: (0, SELDOM)
        for at, (joint, (before, after)) in enumerate(zip(joints, pairwise(stretches), strict=True))
        if joint.minutes > PLAIN_MINUTES or abs(after.row - before.row) != joint.turns
    }
    counted = np.cumsum([0, *(joint.turns for joint in joints)]) + [stretch.along[0] / turn for stretch in stretches]
    for first, last in pairwise(inked):
        if turns := round(inked[last] - inked[first] - counted[last] + counted[first]):
            hidden[min(range(first, last), key=lambda at: joints[at].log_likelihood)] = turns, 1 / 2
    joints = list(joints)
    for at, (turns, chance) in hidden.items():
        moves = np.round(turn * (turns + np.array([-1, 0, 1]))).astype(int)
        chances = np.append((1 - chance) * joints[at].chances, np.full(3, chance / 3))
        joints[at] = joints[at]._replace(moves=np.append(joints[at].moves, moves), chances=chances)
    return joints


def _measure_turn(pairs: _Pairs, nominal: float, span: float) -> tuple[float, float]:
    """The turn that puts marks whole minutes apart across the cut, and the variance of one cut about it."""
    minutes = pairs.minutes(nominal)[..., 1]
    shown = minutes - max(nominal - span, 0)
    likely = pairs.level[..., 1] * pairs.height[..., 1] / (1 + np.maximum(shown, 0)) ** 2
    np.fill_diagonal(likely, 0)
    mutual = likely.argmax(axis=0)[likely.argmax(axis=1)] == np.arange(len(shown))
    before = np.flatnonzero(mutual & (likely.max(axis=1) > 0))
    at = before, likely.argmax(axis=1)[before]
    phases, weight = np.exp(2j * np.pi * minutes[at]), 1 / (PLAIN_MINUTES + np.maximum(shown[at], 0)) ** 2
    mean = phases @ weight
    off = np.angle(phases * np.conj(mean)) / (2 * np.pi)
    turn = nominal - float(np.angle(mean)) / (2 * np.pi)
    if off.size < 3:
        return turn, SAME_MARK**2
    middle, expected = median(off), pairs.variance[at][:, 0] + pairs.drive.forecast_variance(minutes[at])
    variance = (MAD_TO_SIGMA * median(np.abs(off - middle))) ** 2
    return turn - middle, max(variance - median(expected), pairs.drive.jitter**2)


def _tears(beside: np.ndarray, slips: np.ndarray) -> np.ndarray:
    """The usual slip of the marks at each joint that lies in a tear, which makes them slip on line after line; or 0."""
    near = beside & (slips > 0)
    torn = near.sum(axis=1) > max(np.count_nonzero(slips) / 4, 3)
    return np.array([median(slips[others]) if holds else 0 for others, holds in zip(near, torn, strict=True)])


def _has_lone_pieces(ink_ends_px: np.ndarray, tears_px: np.ndarray, minute_px: float) -> bool:
    """Whether ink ends in a tear both early and late, and leaves a blank; the record itself may begin and end there.

    `ink_ends_px` has the start and the end of each stretch in order of time, or NaN where the ink goes on.
    """
    early, late = ink_ends_px[:OUTER_STRETCHES].ravel(), ink_ends_px[-OUTER_STRETCHES:].ravel()
    in_tear = ((np.abs(ends_px[:, None] - tears_px) < minute_px).any() for ends_px in (early, late))
    return all(in_tear) and bool(np.isfinite(np.append(early[1:], late[:-1])).any())


def _slips_at_random(beside: np.ndarray, torn: np.ndarray, slips: np.ndarray) -> bool:
    """Whether the slips in a tear, in their standard errors, differ from line to line as those of other turns do."""
    next_in_tear = np.triu(beside & np.outer(torn, torn), 1)
    upper = np.flatnonzero(next_in_tear.any(axis=1))
    changes = np.abs(slips[upper] - [slips[next_in_tear[joint].argmax()] for joint in upper])
    return bool(changes.size > 0 and median(changes) > SURE_SIGMAS)


def _joints(turns: np.ndarray, minutes: np.ndarray, sigma: np.ndarray, prior: np.ndarray, tear: np.ndarray) -> list:
    """Weigh the joints, from the gap in minutes, its error and its prior chance, as (joints, counts of turns)."""
    counts, tear = np.round(minutes)[..., None] + MOVES, tear[:, None, None]
    off, spread, weight = counts - minutes[..., None], sigma[..., None], prior[..., None]
    smooth = weight * np.exp(-0.5 * (off / spread) ** 2) / (np.sqrt(2 * np.pi) * spread)
    chances = smooth + weight * np.where(tear, 1, SLIP) * _student(off, np.maximum(tear, SLIP_S / 60), 3)
    stalls, lost = prior * STALL, LOST + (prior * (sigma > 1)).sum(axis=1)
    best = np.arange(len(turns)), np.argmax(chances.sum(axis=2) + stalls, axis=1)
    count = counts[*best, chances[best].argmax(axis=1)].astype(int)
    total = chances.sum(axis=(1, 2)) + stalls.sum(axis=1) + lost
    is_break = (smooth[best].max(axis=1) < total / 2) & (sigma[best] < 1 / 4)
    moves, shares = (counts.T - count).T.astype(int), (chances.T / total).T
    columns = turns[best].astype(int).tolist(), count.tolist(), map(np.ravel, moves), map(np.ravel, shares)
    return [*map(Joint, *columns, stalls.sum(axis=1) / total, lost / total, is_break.tolist(), np.log(total))]
