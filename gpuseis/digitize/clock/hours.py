"""Settle which of the candidates are hour marks, and let them correct the count of minutes along the helix."""

import datetime as dt
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import special

from gpuseis.digitize.clock.helix import Helix
from gpuseis.digitize.clock.hour_marks import Candidates

AGREE_MINUTES = 3 / 60  # hour marks agree when they are whole hours apart to within this
DRIFT_MINUTES = 600  # over which a station clock may drift by as much again
EXTRA_MINUTES, EXTRA_VOTES = (0, -1, 1, -2, 2), 1.5  # what a turn may be off by, and the marks that it takes to say so
LEAST_SHARE = 0.3  # of the hours on the scan must show their mark
MOST_CHANCE = 0.005  # that candidates strewn at random would agree as well
NOTED_MINUTES = 2.0  # a noted start is no surer than this
# A stretch beyond a doubtful joint is moved by up to this many minutes on one hour mark's word, and that on three.
TIE_MINUTES, FIRM_TIE_MINUTES, FIRM_MARKS = 2.5, 10.0, 3
SLIP_MINUTES = 3.5  # two marks that agree on a slip this small are believed; a larger one takes FIRM_MARKS


@dataclass(frozen=True)
class Hours:
    """The hour marks that agree with each other, and the helix as they correct it."""

    helix: Helix
    span: np.ndarray
    minute: np.ndarray  # along the helix
    length_s: float  # of an hour gap; 0 for other marks
    gap_middle: float  # of one such gap, in minutes along the helix
    unsure: np.ndarray  # spans whose minutes cannot be tied to the rest


def off_the_hour(minute: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    """Signed minutes by which two times miss being a whole number of hours apart."""
    return (minute - other + 30) % 60 - 30


def _largest_group(minute: np.ndarray, weight: np.ndarray | float = 1.0) -> np.ndarray:
    """Which candidates belong to the largest set that lies whole hours apart, allowing the clock a little drift."""
    if not minute.size:
        return np.zeros(0, bool)
    slack = AGREE_MINUTES * (1 + np.abs(minute[:, None] - minute) / DRIFT_MINUTES)
    agree = np.abs(off_the_hour(minute[:, None], minute)) < slack
    return agree[np.argmax((agree * weight).sum(axis=1))]


def settle_hours(helix: Helix, candidates: Candidates, first_ink: float, noted_start: dt.datetime | None) -> Hours:
    """Use the hour marks to correct the whole minutes in a turn, and to tie together sections with doubtful joints."""

    def along(first_minute: np.ndarray) -> np.ndarray:
        return first_minute[candidates.span] + candidates.minute

    def votes(first_minute: np.ndarray) -> float:
        """For hours that agree within each section, where the first of each proves nothing."""
        minute, section = along(first_minute), helix.section[candidates.span]
        parts = [section == part for part in np.unique(section)]
        return 1 + sum(weight[part][_largest_group(minute[part], weight[part])].sum() - 1 for part in parts)

    weight = candidates.weight
    extra = max(
        EXTRA_MINUTES, key=lambda extra: votes(helix.first_minute + extra * helix.turn) - EXTRA_VOTES * bool(extra)
    )
    first_minute = helix.first_minute + extra * helix.turn
    minute = along(first_minute)
    group = _largest_group(minute, weight)
    rival = weight[~group][_largest_group(minute[~group], weight[~group])].sum()
    believed = group.sum() >= 2 and weight[group].sum() > rival
    if believed:
        # Of the sixty minutes that the hour might have fallen on, few would suit the noted start as well.
        miss = abs(off_the_hour(minute[group], first_ink - noted_start.minute)[0]) if noted_start else 30
        leeway = (len(EXTRA_MINUTES) if extra else 1) * min(2 * (miss + NOTED_MINUTES) / 60, 1)
        count = max(votes(first_minute), group.sum())
        believed = _beyond_chance(
            replace(helix, first_minute=first_minute), candidates, minute[group][0], count, leeway
        )
    if not believed:
        marks = np.bincount(helix.section, [span.found.size for span in helix.spans])
        return Hours(helix, np.zeros(0, int), np.zeros(0), 0.0, 0.0, helix.section != marks.argmax())
    first_minute, unsure = _tie_sections(helix, first_minute, candidates, float(minute[group][0]))
    group = _largest_group(along(first_minute), weight)
    unsure |= _slipped(candidates.span, along(first_minute), group, len(helix.spans))
    helix = replace(helix, first_minute=first_minute, turn_minutes=helix.turn_minutes + extra)
    minute = along(first_minute)[group]
    middle = float(np.median(minute[0] + off_the_hour(minute, minute[0]) + candidates.to_middle[group]))
    return Hours(helix, candidates.span[group], minute, float(np.median(candidates.length_s[group])), middle, unsure)


def _beyond_chance(helix: Helix, candidates: Candidates, hour: float, votes: float, leeway: float) -> bool:
    """Whether marks at the `hour` are more than blots and tangles would give.

    `leeway` is by how much the choices that were open multiply the chance, besides that of the hour itself.
    """
    if candidates.places:  # Fisher's method: if all places are alike, their surprises add up to a gamma variable
        places = candidates.places
        own = (helix.first_minute[places.span] + places.minute - round(hour)) % 60 == 0
        visible, chance = int(own.sum()), 60 * special.gammaincc(max(own.sum(), 1), places.surprise[own].sum())
    else:  # one gap sets the hour, and the others must hit the same few seconds of it
        ends = helix.first_minute[:, None] + [span.found[[0, -1]] for span in helix.spans]
        visible = max(int(np.diff(np.floor((ends - hour + [-0.5, 0.5]) / 60)).sum()), round(votes))
        hit = min((candidates.span.size - 1) * 2 * AGREE_MINUTES / np.sum(np.diff(ends) + 1), 1.0)
        chance = candidates.span.size / votes * special.bdtrc(round(votes) - 2, visible - 1, hit)
    return votes >= LEAST_SHARE * visible and chance * leeway < MOST_CHANCE


def _tie_sections(
    helix: Helix, first_minute: np.ndarray, candidates: Candidates, hour: float
) -> tuple[np.ndarray, np.ndarray]:
    """Shift each section so that its own hour marks fall on the hour. One with none cannot be vouched for."""
    first_minute, unsure = first_minute.copy(), np.ones(len(helix.spans), bool)
    for part in np.unique(helix.section):
        own = (first_minute[candidates.span] + candidates.minute)[helix.section[candidates.span] == part]
        off = off_the_hour(own, hour)
        off = off[np.abs(off - np.round(off)) < 3 * AGREE_MINUTES]
        off = off[np.argsort(np.abs(off))]  # of groups that are as large, the nearest
        off = off[_largest_group(off)]
        if off.size and abs(off[0]) < (FIRM_TIE_MINUTES if off.size >= FIRM_MARKS else TIE_MINUTES):
            first_minute[helix.section == part] -= round(off[0])
            unsure[helix.section == part] = False
    return first_minute, unsure


def _slipped(span: np.ndarray, minute: np.ndarray, group: np.ndarray, spans: int) -> np.ndarray:
    """Spans around hour marks that agree with each other in a row, but not with the rest: the count slipped there."""
    unsure = np.zeros(spans, bool)
    whole = np.abs((minute - minute[group][0] + 0.5) % 1 - 0.5) < AGREE_MINUTES
    for before, after in pairwise(np.concatenate([[-1], span[group], [spans]])):
        between = minute[(span > before) & (span < after) & whole]
        rival = between[_largest_group(between)]
        slight = rival.size and abs(off_the_hour(rival[:1], minute[group][0])[0]) < SLIP_MINUTES
        if rival.size >= max(2 if slight else FIRM_MARKS, between.size / 2) and np.ptp(rival) > 30:
            unsure[before + 1 : after] = True
    return unsure
