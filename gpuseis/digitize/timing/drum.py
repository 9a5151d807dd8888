"""Measure the minutes in a turn and the order of the lines, where they are not given."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from gpuseis.digitize.marks.scale import FILLED, TAG_ERROR
from gpuseis.digitize.timing.count import NOTED_MINUTES, Noted
from gpuseis.digitize.timing.fit import HelixFit, MarkedLines, fit_helix
from gpuseis.digitize.timing.hours import BLANK
from gpuseis.errors import SheetError, UnsettledError
from gpuseis.instruments import Drum, StatedDrum
from gpuseis.instruments.constants import USUAL_TURNS_MINUTES
from gpuseis.timebase import NOTED_SLACK_S


def measure_turn(drawn: MarkedLines, stated: StatedDrum, noted: Noted | None) -> tuple[HelixFit, bool]:
    """Fit the helix with the likeliest turn and order of lines. Also whether the ink shows that order."""
    fits = list(_turn_fits(drawn, stated, noted))
    best = max(fits, key=lambda fit: (_fits_end(fit, noted), _sound_hours(fit) > 0, _log_odds(fit)))
    if stated.line_minutes is None and not (_sound_hours(best) or _fits_end(best, noted)):
        # A helix that shows both its ends, and nearly fills a usual turn, is taken to be whole.
        best = fits[0]
        if best.drum.line_minutes not in USUAL_TURNS_MINUTES or sorted(best.ends[-2:]) != [0, 2]:
            why = f"a line shows {drawn.span_minutes:.0f} minutes, and no hour marks tell how many a turn has"
            raise UnsettledError.of("line_minutes", why, {"hour_marks": stated.hour_marks or "none"})
    drum = best.drum.model_copy(update={"line_minutes": stated.line_minutes or float(round(best.helix.order.turn))})
    if stated.line_order:
        return _fit(drawn, drum, stated, noted), True
    # A vote of the helix's two ends, and of the order in which the hour marks fit the noted start.
    down, lead = _fit(drawn, drum, stated, noted), best.ends.onwards - best.ends.backwards
    with suppress(SheetError):
        up = _fit(drawn, drum.model_copy(update={"line_order": "up"}), stated, noted)
        lead += _fits_start(down, noted) - _fits_start(up, noted)
        if lead < 0:
            return up, lead < -1 or bool(up.hours)  # one end alone may be a crop's
    return down, lead > 1 or (lead > 0 and bool(down.hours))


def _log_odds(fit: HelixFit) -> float:
    """Twice the true turn fits the ink as well, but only if a crop has left out more: so the longer is less likely."""
    return fit.log_evidence - float(np.log(fit.drum.line_minutes))


def _fit(drawn: MarkedLines, drum: Drum, stated: StatedDrum, noted: Noted | None) -> HelixFit:
    return fit_helix(drawn, drum, {*stated.not_given}, noted)


def _turn_fits(drawn: MarkedLines, stated: StatedDrum, noted: Noted | None) -> Iterator[HelixFit]:
    """Fit the helix with each length of turn that could hold the lines, shortest first."""
    turns: list[Any] = [float(turn) for turn in USUAL_TURNS_MINUTES if turn * (1 + TAG_ERROR) > drawn.span_minutes]
    if not turns or drawn.span_minutes < FILLED * turns[0]:
        turns.insert(0, float(np.ceil(drawn.span_minutes)))
    for turn in (stated.line_minutes,) if stated.line_minutes else turns:
        yield _fit(drawn, drawn.marks.drum.model_copy(update={"line_minutes": turn}), stated, noted)


def _fits_end(fit: HelixFit, noted: Noted | None) -> bool:
    """Whether a fit agrees with the noted end. On a crop, the first and the last line may each lack a part."""
    slack, length = NOTED_SLACK_S / 60 + 2 * fit.drum.line_minutes, fit.ends.last - fit.ends.first
    return bool(noted and any(abs(end - noted.start - length) < min(slack, length / 8) for end in noted.ends))


def _fits_start(fit: HelixFit, noted: Noted | None) -> bool:
    first = fit.ends.first + fit.count.likeliest[0]
    return bool(noted and fit.hours and abs(first - noted.start - 1 / 2) < 2 * NOTED_MINUTES)


def _sound_hours(fit: HelixFit) -> int:
    """Count a fit's hour marks. None counts if they come at other times than every hour."""
    return fit.hour_marks.size * (hours_skipped(fit) == 1 and not has_half_hours(fit))


def hours_skipped(fit: HelixFit) -> int:
    """If only every so many hours have a mark, though the others are on the scan, that number; otherwise 1."""
    if fit.hour_marks.size < 2:
        return 1
    hours = fit.minute[fit.hour_marks] // 60
    # One mark in eight may be a blot.
    step, first = max(
        (step, int(np.bincount(hours % step).argmax()))
        for step in range(1, np.diff(hours).max() + 1)
        if np.bincount(hours % step).max() >= hours.size - hours.size // 8
    )
    marked = fit.minute[fit.helix.places.step[fit.helix.marked]]
    others = np.count_nonzero((marked[marked % 60 == 1] // 60 - first) % step)
    return step if others >= hours.size - 1 else 1


def has_half_hours(fit: HelixFit) -> bool:
    """Whether there are about as many such marks halfway between the hours."""
    if not fit.hours:
        return False
    among = slice(max(fit.hour_marks[0] - 31, 0), fit.hour_marks[-1] + 31)
    halfway = np.count_nonzero((fit.hours.shown & (fit.minute % 60 == 30))[among])
    return bool(halfway >= max(BLANK * fit.hour_marks.size, 2))
