"""Tie each sheet to the one before it, by the short pause in which the paper was changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuseis.dating.clues import Clues
from gpuseis.sheets.start import DAY, NEXT, TYPED, USUAL
from gpuseis.timebase import DAY_S

PAUSES_S = (-120.0, 1200.0)  # the least and the most that changing the paper takes, as the ink shows it
MAX_END_ERRORS_S = 600.0  # of two sheets' ends together; with more, an hour's pause would pass for a short one
SAME_DAY_S = 3600.0  # sheets that are logged this close together are copies or parts, and not neighbours
LENGTH_SLACK_S = 2.25 * 3600  # by which a sheet is longer or shorter than the time from its logged start to the next
TYPED_SLACK_S = 3 * 3600  # the same, where one start is typed and the other only usual
HABIT_S = 35 * 60.0  # the standard deviation of the time of day at which sheets are changed
HABIT_CHANGE = 5.5  # the log odds against a lasting change in that time, from one sheet to the next
HIDDEN_HOUR_S = 40 * 60.0  # sheets that seem to be changed this much earlier from some day on may have lost an hour
UNSURE_LINKS = 2  # on each side of that day, which may be the one


class Link(NamedTuple):
    before: Clues
    after: Clues

    @property
    def error_s(self) -> float:
        return self.before.last_error_s + self.after.first_error_s

    @property
    def tie_s(self) -> float | None:
        """The whole hours by which the later sheet must move to follow the earlier after a short pause, or None."""
        if min(self.before.step_s, self.after.step_s) < 3600 or self.error_s > MAX_END_ERRORS_S:
            return None
        pause_s = self.after.first_s - self.before.last_s
        shift_s = 3600.0 * round((np.mean(PAUSES_S) - pause_s) / 3600)
        return shift_s if PAUSES_S[0] <= pause_s + shift_s <= PAUSES_S[1] + self.error_s else None


@dataclass(frozen=True)
class Run:
    """Sheets that have one unknown shift in common. Each must move by its offset as well."""

    sheets: list[Clues]
    offsets_s: list[float]

    @property
    def step_s(self) -> int:
        return max(sheet.step_s for sheet in self.sheets)

    def members(self) -> Iterator[tuple[Clues, float]]:
        return zip(self.sheets, self.offsets_s, strict=True)

    def anchors(self) -> list[tuple[int, float]]:
        """The place of each sheet whose time a person gave, and the shift of the run that it asks for."""
        asked = ((at, sheet.anchor_s, offset_s) for at, (sheet, offset_s) in enumerate(self.members()))
        return [(at, anchor_s - offset_s) for at, anchor_s, offset_s in asked if anchor_s is not None]

    def cut(self, places: set[int]) -> list["Run"]:
        """Split the run before each of these sheets."""
        if not places:
            return [self]
        bounds = [0, *sorted(at for at in places if 0 < at < len(self.sheets)), len(self.sheets)]
        return [Run(self.sheets[first:end], self.offsets_s[first:end]) for first, end in pairwise(bounds)]


def find_links(sheets: list[Clues]) -> list[Link]:
    """The links between consecutive sheets of one channel. A lost sheet leaves none."""
    by_name, days = {sheet.name: sheet for sheet in sheets}, list[Clues]()
    for sheet in sheets:
        if not days or sheet.noted_s - days[-1].noted_s > SAME_DAY_S or sheet.by == NEXT:
            days.append(sheet)
    stated = [Link(by_name[name], sheet) for sheet in sheets if (name := sheet.dated_by.get("follows")) in by_name]
    followed = {link.before.name for link in stated}
    pairs = (Link(*pair) for pair in pairwise(days) if pair[0].name not in followed and pair[1].by != NEXT)
    return stated + [link for link in pairs if _are_neighbours(*link)]


def _are_neighbours(before: Clues, after: Clues) -> bool:
    apart_s, ways = after.noted_s - before.noted_s, {before.by, after.by}
    if not (before.is_movable or after.is_movable):
        return abs(after.first_s - before.last_s) < PAUSES_S[1] + MAX_END_ERRORS_S
    if ways & {DAY, NEXT}:
        apart_s = DAY_S * round(apart_s / DAY_S)
    slack_s = TYPED_SLACK_S if TYPED in ways and USUAL in ways else LENGTH_SLACK_S
    return abs(before.last_s - before.first_s - apart_s) < slack_s + before.first_error_s + before.last_error_s


def tie_runs(sheets: list[Clues], links: list[Link]) -> list[Run]:
    onwards = {link.before.name: (link.after, tie_s) for link in links if (tie_s := link.tie_s) is not None}
    tied, runs = {after.name for after, _ in onwards.values()}, []
    for sheet in (sheet for sheet in sheets if sheet.name not in tied):
        members, offsets_s = [sheet], [0.0]
        while step := onwards.get(members[-1].name):
            members.append(step[0])
            offsets_s.append(offsets_s[-1] + step[1])
        runs.append(Run(members, offsets_s))
    return [part for run in runs for piece in run.cut(_lost_hours(run)) for part in piece.cut(_quarrels(piece))]


def _lost_hours(run: Run) -> set[int]:
    """Where to cut a run whose sheets suddenly seem to start early: a pause of over an hour passed for a short one."""
    dated = [(at, sheet.first_s + offset_s - sheet.noted_s) for at, (sheet, offset_s) in enumerate(run.members())]
    dated = [(at, late_s) for at, late_s in dated if run.sheets[at].by in (USUAL, DAY)]
    if len(dated) < 2 * UNSURE_LINKS + 2:
        return set()
    places, late_s = np.array(dated).T
    habits_s = np.arange(late_s.min(), late_s.max() + 1, HABIT_S / 3)
    misfits = np.minimum(((late_s[:, None] - habits_s) / HABIT_S) ** 2 / 2, HABIT_CHANGE)
    steps = np.flatnonzero(np.diff(habits_s[steadiest_path(misfits, HABIT_CHANGE)]) < -HIDDEN_HOUR_S) + 1
    return {int(places[step]) + near for step in steps for near in range(-UNSURE_LINKS, UNSURE_LINKS + 1)}


def _quarrels(run: Run) -> set[int]:
    return cuts_between(run.anchors())


def cuts_between(shifts_s: list[tuple[int, float]]) -> set[int]:
    """Where to cut a run between sheets that ask for different shifts, so that those between go with neither."""
    differing = (pair for pair in pairwise(shifts_s) if abs(pair[0][1] - pair[1][1]) > 1)
    return {place for (before, _), (after, _) in differing for place in (before + 1, after)}


def steadiest_path(costs: np.ndarray, change: float) -> np.ndarray:
    """The state at each step with the least total of `costs` (steps, states), where each change costs too (Viterbi)."""
    totals = np.zeros_like(costs)
    totals[0] = costs[0]
    for step in range(1, len(costs)):
        totals[step] = costs[step] + np.minimum(totals[step - 1], totals[step - 1].min() + change)
    path = [int(totals[-1].argmin())]
    for total in totals[-2::-1]:
        path.append(path[-1] if total[path[-1]] <= total.min() + change else int(total.argmin()))
    return np.array(path[::-1])
