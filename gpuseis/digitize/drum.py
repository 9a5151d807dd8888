"""Measure on the sheet whatever was not said of its drum."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gpuseis.digitize.clock import Count, Noted, Timing, clues_of, count_minutes
from gpuseis.digitize.clock.hours import off_the_hour
from gpuseis.digitize.clock.marks import Marks, find_marks, supposed_marks, without_swings
from gpuseis.digitize.clock.scale import LINE_SHARE, NOTED_ERROR_MIN, Clues
from gpuseis.digitize.clock.shape import ENOUGH_MARKS, Shape, measure_shape
from gpuseis.digitize.clock.turn import gaps_are_offsets, turn_misfit
from gpuseis.digitize.guide import UNGUIDED, Guide
from gpuseis.digitize.lines import Tracing
from gpuseis.errors import NoRecordError, SheetError
from gpuseis.instruments import Drum, StatedDrum

# The quickest to try comes first. An offset is sought by its length, so one under 1.5 s needs a trial of its own.
KINDS, SHORT_OFFSET_S = (("gap", None), ("spike", None), ("offset", None), ("offset", 1.0)), 1.55
PLAIN_SHARE = 0.7  # of flawless odds: gaps or spikes this clear, and of the right shape, are nothing else
USUAL_TURNS = (5, 6, 10, 12, 15, 20, 30, 60, 120)  # minutes; hour marks correct them by up to two
SEARCHED_TURN = 60  # the search for the minute's length then reaches from 138 to the scan's width to under two
LENGTH_STEP_S = 0.5  # to which a mark's length is rounded, as the spot leaves it unsure by half of that
AS_MANY = 0.7  # of the hour marks that the other kind finds
SAME_S = 1.0  # lengths and corrections that differ by less are the same
NOTED_MINUTES = 3.0  # the first ink lies this near to the noted start


class UnsettledError(SheetError):
    """The ink cannot tell a constant. `known` are those that it has told."""

    name: str
    why: str
    known: dict[str, Any]

    @classmethod
    def of(cls, name: str, why: str, known: dict[str, Any]) -> "UnsettledError":
        error = cls(f"{why}: give {name} in the log or the instruments file")
        error.name, error.why, error.known = name, why, known
        return error


class _Trial(NamedTuple):
    drum: Drum
    counted: Count

    @property
    def hours(self) -> int:
        return self.counted.hours.minute.size

    @property
    def sound_hours(self) -> int:
        """None count if they come at other times than every hour."""
        return self.hours * (turn_misfit(self.counted.hours, self.counted.candidates) == (1, False))

    def fits_end(self, noted: Noted | None) -> bool:
        """Of a crop, the first and the last line may each lack a part."""
        ends, slack = self.counted.ends, NOTED_ERROR_MIN + 2 * self.drum.line_minutes
        return bool(
            noted and any(abs(ends.last - ends.first - one) < min(slack, one / 8) for one in noted.lengths_minutes)
        )


def settle_drum(
    tracing: Tracing, stated: StatedDrum, noted: Noted | None, tag_dpi: float | None, guide: Guide = UNGUIDED
) -> Drum:
    """The drum to read the sheet by. Its `mark_s` and `mark_side` may stay open, as the reading measures those."""
    if not {*stated.unsaid} - {"mark_side", "mark_s" if stated.marks == "spike" else ""}:
        return stated.filled()
    drum, marks = settle_marks(tracing, stated, clues_of(tracing, noted, tag_dpi, guide))
    return settle_helix(tracing, stated, drum, marks, noted)


def measured(stated: StatedDrum, drum: Drum, timing: Timing) -> dict[str, Any]:
    """What was not said, as the sheet was read."""
    found = drum.model_dump() | {
        "mark_s": round(60 * timing.paper.mark_px / timing.paper.minute_px, 1),
        "mark_side": None if drum.marks == "gap" else "up" if timing.side > 0 else "down",
    }
    if timing.supposed:
        found |= dict.fromkeys(("mark_s", "mark_side"))
    return {name: found[name] for name in stated.unsaid if found[name] is not None}


def settle_marks(tracing: Tracing, stated: StatedDrum, clues: Clues) -> tuple[Drum, Marks]:
    """Their kind and length. The drum that is returned holds mere guesses for what is still unsaid."""
    calm, errors = without_swings(tracing), list[SheetError]()
    found = list(_mark_trials(calm, stated, clues, errors))
    if not found:
        drum = stated.filled(marks="spike", line_minutes=SEARCHED_TURN, line_order="down")
        if supposed := supposed_marks(tracing, drum, clues.guide):
            return drum, supposed
        if plain := [error for error in errors if stated.marks or not isinstance(error, NoRecordError)]:
            raise plain[0]
        raise UnsettledError.of("marks", "no regular minute marks of any kind were found", {})
    marks, drum, shape = max(found, key=lambda trial: trial[0].share / trial[0].minute_px)
    if stated.mark_s is None and (drum.marks == "gap" or drum.mark_s):  # a long offset is measured as it is read
        length_s = max(round((shape.bump_s if drum.mark_s else shape.gap_s) / LENGTH_STEP_S), 1) * LENGTH_STEP_S
        differs, drum = length_s != drum.minute_mark_s, drum.model_copy(update={"mark_s": length_s})
        marks = find_marks(calm, drum, clues) if differs else marks
    return drum, marks


def _mark_trials(
    calm: Tracing, stated: StatedDrum, clues: Clues, errors: list[SheetError]
) -> Iterator[tuple[Marks, Drum, Shape]]:
    """Each kind that is found and has its proper shape, until one is plain. Adds to `errors`."""
    for kind, length_s in KINDS:
        if stated.marks not in (None, kind) or (length_s and stated.mark_s):
            continue
        drum = stated.filled(marks=kind, mark_s=length_s, line_minutes=SEARCHED_TURN, line_order="down")
        try:
            marks = find_marks(calm, drum, clues)
        except SheetError as error:
            errors.append(error)
            continue
        shape = measure_shape(calm, marks.chains, marks.minute_px, marks.side)
        short = shape.marks >= ENOUGH_MARKS and shape.bump_s < SHORT_OFFSET_S
        if short if length_s else stated.marks or shape.suits(kind):
            yield marks, drum, shape
            if marks.share > PLAIN_SHARE and not (kind == "offset" and short):
                return


def settle_helix(tracing: Tracing, stated: StatedDrum, drum: Drum, marks: Marks, noted: Noted | None) -> Drum:
    """The minutes in a turn, the kind of hour marks and the order of the lines."""
    width_minutes = marks.extent.span_px / marks.minute_px
    trials = list(_turn_trials(tracing, stated, drum, marks, noted, width_minutes))
    best = max(trials, key=lambda trial: (trial.fits_end(noted), trial.sound_hours))
    known: dict[str, Any] = {"hour_marks": best.drum.hour_marks if best.hours else stated.hour_marks or "none"}
    if stated.line_minutes is None:
        if not (best.sound_hours or best.fits_end(noted)):
            best = _turn_without_hours(trials[0], width_minutes, known)
        known["line_minutes"] = float(round(best.counted.hours.helix.turn_minutes))
    best = best._replace(drum=best.drum.model_copy(update=known))
    order = stated.line_order or _order(tracing, best, marks, noted, known)
    return best.drum.model_copy(update={"line_order": order})


def _turn_trials(
    tracing: Tracing, stated: StatedDrum, drum: Drum, marks: Marks, noted: Noted | None, width_minutes: float
) -> Iterator[_Trial]:
    """Each turn that could hold the lines, shortest first, with the kind of hour marks that suits it best."""
    turns = [float(turn) for turn in USUAL_TURNS if turn * LINE_SHARE[1] > width_minutes]
    if not turns or width_minutes < LINE_SHARE[0] * turns[0]:
        turns.insert(0, float(np.ceil(width_minutes)))
    kinds = ("gap", "larger") if drum.marks == "gap" else ("larger", "gap")
    for turn in (stated.line_minutes,) if stated.line_minutes else turns:
        drums = [
            drum.model_copy(update={"line_minutes": turn, "hour_marks": kind})
            for kind in ((stated.hour_marks,) if stated.hour_marks else kinds)
        ]
        usual, *others = (_Trial(one, count_minutes(tracing, marks, one, noted)) for one in drums)
        yield others[0] if others and _outdoes(others[0], usual, noted) else usual


def _outdoes(other: _Trial, usual: _Trial, noted: Noted | None) -> bool:
    """A larger gap passes for a time signal that is on the minute, unless its length or the clock's error belies it."""
    if usual.drum.hour_marks == "gap" and usual.hours and usual.counted.candidates.masked:
        odd = abs(usual.counted.hours.length_s - usual.drum.long_mark_s) > SAME_S
        if odd or (noted and abs(noted.clock_correction_s or 0) > SAME_S):
            return other.hours >= AS_MANY * usual.hours
    return AS_MANY * other.hours > usual.hours and not gaps_are_offsets(other.counted.hours, other.drum)


def _turn_without_hours(first: _Trial, width_minutes: float, known: dict) -> _Trial:
    """A helix that shows both its ends, and nearly fills a usual turn, is taken to be whole."""
    if first.drum.line_minutes in USUAL_TURNS and sorted(first.counted.votes) == [0, 2]:
        return first
    why = f"a line shows {width_minutes:.0f} minutes, and no hour marks tell how many a turn has"
    raise UnsettledError.of("line_minutes", why, known)


def _order(tracing: Tracing, down: _Trial, marks: Marks, noted: Noted | None, known: dict) -> str:
    """By a vote of the helix's two ends, and of which of them the hour marks put at the noted start."""
    votes, fits = down.counted.votes, {"down": False, "up": False}
    if noted and down.hours:
        with suppress(SheetError):
            up = count_minutes(tracing, marks, down.drum.model_copy(update={"line_order": "up"}), noted)
            fits = {"down": _fits_start(down.counted, noted), "up": _fits_start(up, noted)}
    lead = votes.onwards - votes.backwards + fits["down"] - fits["up"]
    if lead == 0 or (abs(lead) == 1 and not down.hours):  # one end alone may be a crop's
        raise UnsettledError.of("line_order", "the ink does not show whether later lines lie lower or higher", known)
    return "down" if lead > 0 else "up"


def _fits_start(count: Count, noted: Noted) -> bool:
    since_hour = count.ends.first - count.hours.minute[:1]
    return bool((np.abs(off_the_hour(since_hour, noted.start.minute + 0.5)) < NOTED_MINUTES).any())
