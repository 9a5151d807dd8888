"""Tie each sheet to the one before it, by the short pause in which the paper was changed."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuseis.dating.clues import Clues
from gpuseis.dating.pauses import hidden_hours
from gpuseis.sheets.start import DAY, NEXT, TYPED, USUAL
from gpuseis.timebase import DAY_S

PAUSES_S = (-120.0, 1200.0)  # the least and the most that changing the paper takes, as the ink shows it
MAX_END_ERRORS_S = 600.0  # of two sheets' ends together; with more, an hour's pause would pass for a short one
SAME_DAY_S = 3600.0  # sheets that are logged this close together are copies or parts, and not neighbours
LENGTH_SLACK_S = 2.25 * 3600  # by which a sheet is longer or shorter than the time from its logged start to the next
TYPED_SLACK_S = 3 * 3600  # the same, where one start is typed and the other only usual
HABIT_S = 35 * 60.0  # the standard deviation of the time of day at which sheets are changed
USUAL_PAUSE_S = 300.0  # for changing the paper, where no hour marks measure it


class Link(NamedTuple):
    before: Clues
    after: Clues
    hidden_s: float = 0.0  # the most whole hours that a pause may hide, though it looks short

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

    def hidden_s(self, known: Collection[str], by_name: Mapping[str, float]) -> dict[str, float]:
        """For each sheet, the most that pauses may hide between it and the sheets whose time is `known`.

        `by_name` has what the pause before each sheet may hide. Between two known sheets there is no room for any.
        """
        in_order = sorted(self.members(), key=lambda member: member[0].first_s + member[1])
        names = [sheet.name for sheet, _ in in_order]
        places = [at for at, name in enumerate(names) if name in known] or [len(names) // 2]
        pauses_s = np.array([by_name.get(name, 0.0) for name in names])
        found_s = np.zeros(len(names))
        found_s[: places[0]] = np.maximum.accumulate(pauses_s[places[0] : 0 : -1])[::-1]
        found_s[places[-1] + 1 :] = np.maximum.accumulate(pauses_s[places[-1] + 1 :])
        return dict(zip(names, found_s.tolist(), strict=True))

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
    return stated + [link for link in pairs if _are_neighbours(link.before, link.after)]


def _are_neighbours(before: Clues, after: Clues) -> bool:
    apart_s, ways = after.noted_s - before.noted_s, {before.by, after.by}
    if not (before.is_movable or after.is_movable):
        return abs(after.first_s - before.last_s) < PAUSES_S[1] + MAX_END_ERRORS_S
    if ways & {DAY, NEXT}:
        apart_s = DAY_S * round(apart_s / DAY_S)
    slack_s = TYPED_SLACK_S if TYPED in ways and USUAL in ways else LENGTH_SLACK_S
    return abs(before.last_s - before.first_s - apart_s) < slack_s + before.first_error_s + before.last_error_s


def tie_runs(sheets: list[Clues], links: list[Link]) -> tuple[list[Run], list[Link]]:
    """The runs of one channel, and the links with the hours that each may hide."""
    onwards = {link.before.name: (link.after, tie_s) for link in links if (tie_s := link.tie_s) is not None}
    tied, runs = {after.name for after, _ in onwards.values()}, []
    for sheet in (sheet for sheet in sheets if sheet.name not in tied):
        members, offsets_s = [sheet], [0.0]
        while step := onwards.get(members[-1].name):
            members.append(step[0])
            offsets_s.append(offsets_s[-1] + step[1])
        runs.append(Run(members, offsets_s))
    runs = [piece for run in runs for piece in run.cut(_quarrels(run))]
    hidden_s, pieces = dict[str, float](), list[Run]()
    for run in runs:
        hours, is_likely = _hidden_hours(run) if len(run.sheets) > 1 else np.zeros((2, 0))
        hidden_s |= {sheet.name: 3600.0 * most for sheet, most in zip(run.sheets[1:], hours, strict=True)}
        # Beyond a likely pause, a usual start places the sheets better than the tie does.
        has_usual = any(sheet.by == USUAL for sheet in run.sheets)
        pieces += run.cut({*(np.flatnonzero(is_likely) + 1).tolist()} if has_usual else set())
    return pieces, [link._replace(hidden_s=hidden_s.get(link.after.name, 0.0)) for link in links]


def _hidden_hours(run: Run) -> tuple[np.ndarray, np.ndarray]:
    last, steps = run.sheets[-1], np.arange(len(run.sheets) + 1)
    next_s = last.last_s + run.offsets_s[-1] + USUAL_PAUSE_S if last.last_error_s <= MAX_END_ERRORS_S else np.nan
    starts_s = np.array([*(sheet.first_s + offset_s for sheet, offset_s in run.members()), next_s])
    by_day = [at for at, sheet in enumerate(run.sheets) if sheet.by in (USUAL, DAY)]
    if by_day:  # the log's own timetable, which follows summer time
        noted_s = [run.sheets[at].noted_s - DAY_S * at for at in by_day]
        timetable_s = DAY_S * steps + np.interp(steps, by_day, noted_s)
    else:
        timetable_s = starts_s[0] + steps * 3600 * np.round(np.nanmedian(np.diff(starts_s)) / 3600)
    anchors = run.anchors()
    has_usual = anchors and any(sheet.by == USUAL for sheet in run.sheets)
    return hidden_hours(starts_s - timetable_s, [at for at, _ in anchors], -anchors[0][1] if has_usual else None)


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
