"""The chances of each shift of a run: by what its log says, and then by the earthquakes that it shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from gpuseis.dating.clues import STATED
from gpuseis.dating.matching import Odds, StationCatalog
from gpuseis.dating.runs import HABIT_S, Run, cuts_between, steadiest_path
from gpuseis.dating.shaking import Shaking
from gpuseis.sheets.start import DAY, USUAL
from gpuseis.timebase import DAY_S

REACH_S = 60 * 3600  # to each side: a date may be two days out
WRONG_DAYS = {0: 0.96, -1: 0.015, 1: 0.015, -2: 0.005, 2: 0.005}  # the chance of each slip in a date
# The chance that a typed time is out by so many hours: a wrong day, summer time, or a.m. for p.m.
WRONG_HOURS = {0: 0.97, **dict.fromkeys((-24, -1, 1, 24), 0.005), **dict.fromkeys((-12, -2, 2, 12), 0.001)}
ANY_SLIP = 0.006  # what is left for any other slip in a typed time
NOTED_S = 180.0  # the standard error of a typed time, where no hour marks correct it
RUN_HABIT_S = 30 * 60.0  # by which all of a run's sheets may have been changed later or earlier than is usual...
ODD_HABIT = 0.06  # the chance that the usual start is far from the truth for a whole run
ODD_HABIT_S = 3 * 3600.0  # the standard error of the usual start in that case
UNDATED_S = 12 * 3600.0  # the standard error of a run that has only `next`, and whose first sheet is missing
# Three cases of the share of the sheets' earthquakes that the catalogue lists. It is none if the catalogue is of
# another year, and small if it is of one region.
LISTED = np.array([0, 0.3, 0.9])
LISTED_CHANCES = np.array([0.3, 0.15, 0.55])  # of each case, before any earthquake is seen
SAME_QUAKE_S = 1800.0  # between the peaks that two components show of one earthquake
HIDDEN_PAUSE = 7.0  # the log odds against a run having lost an hour between two of its earthquakes


def _bell(misfit_s: np.ndarray, sigma_s: float) -> np.ndarray:
    return np.exp(-0.5 * (misfit_s / sigma_s) ** 2) / sigma_s


@dataclass(frozen=True)
class RunEvidence:
    run: Run
    sky: StationCatalog | None

    @cached_property
    def anchor_s(self) -> float | None:
        """The run's shift by a person's time, preferring a stated mark, then a time that hour marks corrected."""
        sheets = self.run.sheets
        ranked = sorted(
            self.run.anchors(), key=lambda member: (sheets[member[0]].by != STATED, -sheets[member[0]].step_s)
        )
        return self.run.step_s * round(ranked[0][1] / self.run.step_s) if ranked else None

    def _wanted_s(self, by: str | None) -> np.ndarray:
        """The shifts that would put each sheet at its logged start, for the sheets that are dated in the way `by`."""
        members = self.run.members()
        return np.array(
            [sheet.noted_s - sheet.first_s - offset_s for sheet, offset_s in members if by in (None, sheet.by)]
        )

    @cached_property
    def by(self) -> str | None:
        """The best kind of date, USUAL or DAY, that the log gives any sheet of the run."""
        return next((by for by in (USUAL, DAY) if self._wanted_s(by).size), None)

    @cached_property
    def _middle_s(self) -> float:
        return float(np.median(self._wanted_s(self.by))) if self.anchor_s is None else self.anchor_s

    # A run with no hour marks has thousands of shifts, so what has a value for each is not kept.
    @property
    def shifts_s(self) -> np.ndarray:
        step_s = self.run.step_s
        return step_s * round(self._middle_s / step_s) + np.arange(-REACH_S, REACH_S + 1.0, step_s)

    @property
    def prior(self) -> np.ndarray:
        """The prior probability of each shift. Many typed times count as one, since they may share a slip."""
        off_s = self.shifts_s - self._middle_s
        if self.anchor_s is None:
            chances = np.sum([share * self._habit(off_s + DAY_S * days) for days, share in WRONG_DAYS.items()], axis=0)
            return chances / chances.sum()
        chances = np.sum([share * _bell(off_s + 3600 * hours, NOTED_S) for hours, share in WRONG_HOURS.items()], axis=0)
        return (1 - ANY_SLIP) * chances / chances.sum() + ANY_SLIP / chances.size

    def _habit(self, off_s: np.ndarray) -> np.ndarray:
        if self.by == USUAL:
            sigma_s = np.hypot(RUN_HABIT_S, HABIT_S / np.sqrt(self._wanted_s(USUAL).size))
            return (1 - ODD_HABIT) * _bell(off_s, sigma_s) + ODD_HABIT * _bell(off_s, ODD_HABIT_S)
        return 1.0 * (np.abs(off_s) < DAY_S / 2 + HABIT_S) if self.by else _bell(off_s, UNDATED_S)

    @cached_property
    def seen(self) -> list[tuple[int, Shaking, Odds]]:
        """Each shaking within the catalogue's span, with its sheet's index in the run and its odds at each shift."""
        if not (sky := self.sky):
            return []
        every = [
            (at, shaking.later(member_s))
            for at, (sheet, member_s) in enumerate(self.run.members())
            for shaking in sheet.shakings
        ]
        return [
            (at, shaking, sky.odds(shaking, self.shifts_s))
            for at, shaking in every
            if sky.covers(shaking.peak_s + self._middle_s)
        ]

    @property
    def log_odds(self) -> np.ndarray:
        """The log odds of the earthquakes, as (LISTED, shifts).

        An earthquake that several components show counts once, by the mean of their odds.
        """
        peaks_s = np.array([shaking.peak_s for _, shaking, _ in self.seen])
        total = np.zeros((LISTED.size, self.shifts_s.size))
        order = np.argsort(peaks_s, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(peaks_s[order]) > SAME_QUAKE_S) + 1) if order.size else ():
            total += np.log(np.mean([self.seen[at][2].given(LISTED[:, None]) for at in same], axis=0))
        return total

    @cached_property
    def log_evidence(self) -> np.ndarray:
        """The log likelihood of the run's earthquakes, for each share of LISTED."""
        return logsumexp(self.log_odds, axis=1, b=self.prior) if self.seen else np.zeros(LISTED.size)

    def posterior(self, listed_chances: np.ndarray) -> np.ndarray:
        if not self.seen:
            return self.prior
        return listed_chances @ (self.prior * np.exp(np.minimum(self.log_odds - self.log_evidence[:, None], 600)))

    def quarrels(self) -> set[int]:
        """Where to cut a run whose earlier and later earthquakes ask for different hours."""
        if len(self.seen) < 2:
            return set()
        costs = -np.log([odds.given(LISTED[-1]) for *_, odds in self.seen])
        near = self.prior > ANY_SLIP / self.shifts_s.size * 1.5
        path = steadiest_path(costs[:, near], HIDDEN_PAUSE)
        return cuts_between(
            [(at, shift_s) for (at, *_), shift_s in zip(self.seen, self.shifts_s[near][path], strict=True)]
        )


def weigh_catalogue(stations: list[list[RunEvidence]]) -> np.ndarray:
    """The posterior of each share in LISTED, from all sheets. Each station counts by its best-matching channel."""
    total = np.log(LISTED_CHANCES)
    for runs in stations:
        channels: dict[str, np.ndarray] = {}
        for run in runs:
            channel = min(sheet.row["channel"] for sheet in run.run.sheets)
            channels[channel] = channels.get(channel, 0) + run.log_evidence
        total = total + max(channels.values(), key=lambda logs: logsumexp(logs[1:]))
    return softmax(total)
