"""Decide each run's time, what it rests on, and how far out it may be."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuseis.dating.clues import STATED, Clues
from gpuseis.dating.evidence import LISTED, RunEvidence
from gpuseis.dating.runs import MAX_END_ERRORS_S, PAUSES_S, USUAL_PAUSE_S, Link, Run
from gpuseis.findings import Code, Finding, Findings
from gpuseis.sheets.start import DAY, NEXT, USUAL
from gpuseis.timebase import DAY_S, utc

SURE = 0.99  # the chance from which a match is not put down to chance
NAMED = 0.95  # and from which an earthquake is named, on a sheet whose time is settled, from a catalogue that is sure
SUGGESTED = 0.3  # of a shift that is worth a word
RISK = 0.07  # that a time is further out than its error: half of that is a slip in the date, which nothing shows
MIN_HABIT_ERROR_S = 7200.0  # an observer who is an hour late is common, and so is summer time
NEAR_S = 600.0  # without hour marks, shifts that are this close count as one
PAUSE_ERROR_S = 600.0  # of the usual pause, where no hour marks measure it
BY_LOG = {USUAL: Code.BY_USUAL_START, DAY: Code.BY_DATE_ALONE, None: Code.BY_ORDER_ALONE}


@dataclass(frozen=True)
class Verdict:
    shift_s: float = 0.0
    open_s: float = 0.0  # by which it may still be out
    basis: Finding | None = None  # for the sheets that have no time from a person
    doubts: Findings = ()  # for those too
    against_log: Findings = ()  # for those that have
    earthquakes: dict[int, list[dict[str, Any]]] = field(default_factory=dict)  # by the sheet's place in the run
    is_settled: bool = True
    entry: str | None = None  # the sheet by which another run gave this one its time

    def hidden_s(self, run: Run, by_name: Mapping[str, float]) -> dict[str, float]:
        """What pauses may hide between each sheet and those that this verdict rests on."""
        places = [*self.earthquakes, *(at for at, _ in run.anchors())]
        return run.hidden_s({self.entry} if self.entry else {run.sheets[at].name for at in places}, by_name)


def settle(evidence: RunEvidence, listed_chances: np.ndarray) -> Verdict:
    """A run's time as a person or the log gives it, weighed against any earthquakes that its sheets show."""
    if evidence.anchor_s is not None and not evidence.seen:
        return _by_person(evidence, evidence.anchor_s)
    shifts_s, chances = evidence.shifts_s, evidence.posterior(listed_chances)
    if evidence.anchor_s is None:
        verdict = _by_log(evidence, chances, shifts_s[shifts_s.size // 2])
    else:
        verdict = _by_person(evidence, evidence.anchor_s)
    return _by_earthquakes(evidence, verdict, chances, listed_chances)


def _by_earthquakes(
    evidence: RunEvidence, verdict: Verdict, chances: np.ndarray, listed_chances: np.ndarray
) -> Verdict:
    """Earthquakes may confirm a verdict, replace it, contradict it, or only suggest another time."""
    shifts_s, best = evidence.shifts_s, int(chances.argmax())
    kept, likeliest = (np.abs(shifts_s - at_s) <= NEAR_S for at_s in (verdict.shift_s, shifts_s[best]))
    if not (sky := evidence.sky) or not evidence.seen:
        return verdict
    stated = any(sheet.by == STATED for sheet in evidence.run.sheets)
    if evidence.anchor_s is not None and chances[kept].sum() >= 1 / 2:
        named = _named(evidence, int(np.argmax(chances * kept)), verdict.shift_s, listed_chances)
        return replace(verdict, earthquakes=named)
    odds = max((odds for *_, odds in evidence.seen), key=lambda odds: odds.total[best])
    if odds.total[best] <= 1:
        return verdict
    name, off_s = sky.quakes[odds.quake[best]].label, shifts_s[best] - verdict.shift_s
    about = {"name": name, "hours": abs(off_s) / 3600, "side": "later" if off_s > 0 else "earlier"}
    against = () if evidence.anchor_s is None else (Code.EARTHQUAKE_AGAINST_LOG(**about, open_s=abs(off_s)),)
    hour_chance, beats_chance = chances[likeliest].sum(), listed_chances[0] < 1 - SURE
    if hour_chance >= SURE and beats_chance and not stated:
        open_s = 0.0 if evidence.run.step_s == 3600 else 60 + _error_s(shifts_s - shifts_s[best], chances, 1 - SURE)
        named = _named(evidence, best, shifts_s[best], listed_chances)
        return Verdict(shifts_s[best], open_s, Code.BY_EARTHQUAKE(name=name), (), against, named)
    if against:
        return replace(verdict, open_s=abs(off_s), doubts=against, against_log=against)
    if hour_chance > SUGGESTED and evidence.by == DAY and evidence.prior[best] > evidence.prior.max() / 2:
        # The log prefers no hour of its day, so the likeliest is taken. Its error still covers the whole day.
        named = _named(evidence, best, shifts_s[best], listed_chances)
        moved = _by_log(evidence, chances, shifts_s[best])
        return replace(moved, doubts=(Code.EARTHQUAKE_LIKELY(name=name),), earthquakes=named)
    is_suggested = hour_chance > SUGGESTED and not kept[best]
    return replace(verdict, doubts=(Code.EARTHQUAKE_SUGGESTS(**about),) * bool(is_suggested))


def _by_person(evidence: RunEvidence, anchor_s: float) -> Verdict:
    anchors = [evidence.run.sheets[at] for at, _ in evidence.run.anchors()]
    anchor = min(anchors, key=lambda sheet: (sheet.by != STATED, -sheet.step_s))
    open_s = 0.0 if anchor.step_s == 3600 and anchor.first_error_s < 1800 else max(anchor.first_error_s, NEAR_S / 2)
    return Verdict(anchor_s, open_s, Code.BY_OTHER_SHEETS(source=anchor.row["source"]))


def _by_log(evidence: RunEvidence, chances: np.ndarray, shift_s: float) -> Verdict:
    open_s = max(
        _error_s(evidence.shifts_s - shift_s, distribution, RISK) for distribution in (evidence.prior, chances)
    )
    open_s = 3600 * np.ceil(max(open_s, MIN_HABIT_ERROR_S) / 3600)
    return Verdict(shift_s, open_s, BY_LOG[evidence.by](hours=open_s / 3600), is_settled=False)


def _error_s(off_s: np.ndarray, chances: np.ndarray, risk: float) -> float:
    order = np.argsort(np.abs(off_s), kind="stable")
    return float(abs(off_s[order][np.argmax(np.cumsum(chances[order]) >= (1 - risk) * chances.sum())]))


def _named(
    evidence: RunEvidence, at: int, shift_s: float, listed_chances: np.ndarray
) -> dict[int, list[dict[str, Any]]]:
    """The earthquakes matched at the shift with index `at`, by sheet, as they stand once the run has moved."""
    found: dict[int, dict[int, dict[str, Any]]] = defaultdict(dict)
    for place, shaking, odds in evidence.seen if listed_chances[0] < 1 - SURE else ():
        matched = LISTED * odds.total[at]
        if evidence.sky and listed_chances @ (matched / odds.given(LISTED[:, None])[:, at]) >= NAMED:
            found[place].setdefault(odds.quake[at], evidence.sky.described(odds.quake[at], shaking.later(shift_s)))
    return {place: list(by_name.values()) for place, by_name in found.items()}


def spread(runs: list[Run], verdicts: list[Verdict], links: list[Link], pauses_s: Mapping[str, float]) -> list[Verdict]:
    """Carry time across the pauses that tied nothing, from the surer run to the less sure, with a growing error."""
    homes = {sheet.name: (at, member_s) for at, run in enumerate(runs) for sheet, member_s in run.members()}
    neighbours, verdicts = defaultdict(list), list(verdicts)
    for link in (link for link in links if link.tie_s is None):
        (first, before_s), (second, after_s) = homes[link.before.name], homes[link.after.name]
        pause_s = link.after.first_s + after_s - link.before.last_s - before_s
        neighbours[first].append((second, link, link.before, link.after, 1, pause_s))
        neighbours[second].append((first, link, link.after, link.before, -1, pause_s))
    queue = sorted((verdict.open_s, at) for at, verdict in enumerate(verdicts) if at in neighbours)
    while queue:
        open_s, at = heapq.heappop(queue)
        if open_s != verdicts[at].open_s:
            continue
        hidden_s = verdicts[at].hidden_s(runs[at], pauses_s)
        for other, link, sheet, entry, way, pause_s in neighbours[at]:
            reach_s = open_s + hidden_s[sheet.name] + link.error_s + PAUSE_ERROR_S
            shift_s, error_s = _beside(link, runs[other].step_s, pause_s - way * verdicts[at].shift_s, reach_s)
            if error_s < verdicts[other].open_s and not verdicts[other].is_settled:
                basis = (Code.BY_NEARBY_SHEET if error_s else Code.BY_OTHER_SHEETS)(source=sheet.row["source"])
                verdicts[other] = Verdict(way * shift_s, error_s, basis, is_settled=False, entry=entry.name)
                heapq.heappush(queue, (error_s, other))
    return verdicts


def _beside(link: Link, step_s: int, pause_s: float, reach_s: float) -> tuple[float, float]:
    """The shift, in whole steps, that makes the pause between two sheets a likely one; and the error that is left."""
    shift_s = step_s * round((USUAL_PAUSE_S - pause_s) / step_s)
    if step_s < 3600:
        return shift_s, 60 * np.ceil(reach_s / 60)
    was_measured = min(link.before.step_s, link.after.step_s) == 3600 and link.error_s <= MAX_END_ERRORS_S
    if abs(pause_s + shift_s - USUAL_PAUSE_S) < reach_s < PAUSES_S[1] and not was_measured:
        return shift_s, 0.0
    return 3600 * np.ceil((PAUSES_S[0] - link.error_s - pause_s) / 3600), 3600 * np.ceil(reach_s / 3600)


@dataclass(frozen=True)
class Dating:
    """The time and the findings that one sheet is to be given."""

    shift_s: float
    findings: Findings
    earthquakes: list[dict[str, Any]]


def datings(run: Run, verdict: Verdict, pauses_s: Mapping[str, float]) -> list[Dating]:
    """The time and the findings of each sheet of a run."""
    marked = [sheet for sheet in run.sheets if sheet.step_s == run.step_s]
    found, leader = [], marked[len(marked) // 2]  # a time for the middle one rests on the fewest ties
    hidden_s = verdict.hidden_s(run, pauses_s)
    for at, (sheet, offset_s) in enumerate(run.members()):
        anchor_s, earthquakes = sheet.anchor_s, verdict.earthquakes.get(at, [])
        if anchor_s is not None:
            unsure = (Code.BY_TYPED_TIME(open_s=NEAR_S / 2),) * (sheet.is_movable and sheet.step_s < 3600)
            found.append(Dating(anchor_s, verdict.against_log or unsure, [] if verdict.against_log else earthquakes))
            continue
        assert verdict.basis
        basis = verdict.basis.code(**dict(verdict.basis.fields), open_s=verdict.open_s)
        if hidden_s[sheet.name] > verdict.open_s:
            open_s = verdict.open_s + hidden_s[sheet.name]
            basis = Code.BY_UNSURE_PAUSE(hours=open_s / 3600, open_s=open_s)
        findings = (basis, *verdict.doubts, *_other_day(sheet, offset_s + verdict.shift_s))
        if sheet is leader and len(run.sheets) > 1 and verdict.open_s >= 3600:
            findings += (Code.SETTLES_OTHERS(count=len(run.sheets) - 1),)
        found.append(Dating(offset_s + verdict.shift_s, findings, earthquakes))
    return found


def _other_day(sheet: Clues, shift_s: float) -> Findings:
    if sheet.by == NEXT or abs(sheet.first_s + shift_s - sheet.noted_s) < DAY_S / 2 + 3600:
        return ()
    return (Code.OTHER_DAY(start=f"{utc(sheet.first_s + shift_s):%Y-%m-%d %H:%M}"),)
