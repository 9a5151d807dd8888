"""Fit the helix and its count of minutes, weighing each length of turn and each kind of hour mark by its evidence."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.scale import TAG_ERROR
from gpuseis.digitize.timing.count import Count, Noted, count_minutes
from gpuseis.digitize.timing.drive import Drive
from gpuseis.digitize.timing.ends import HelixEnds, find_ends
from gpuseis.digitize.timing.heights import Heights
from gpuseis.digitize.timing.helix import Helix, lay_helix
from gpuseis.digitize.timing.hours import MISSING, UNEXPECTED, HourEvidence, hour_evidence
from gpuseis.digitize.timing.joints import order_stretches
from gpuseis.digitize.timing.paper import Paper, measure_paper
from gpuseis.digitize.timing.stretches import Stretch, find_stretches
from gpuseis.errors import SheetError
from gpuseis.findings import Code
from gpuseis.instruments import Drum
from gpuseis.series import median

HOUR_ODDS = 30.0  # by which hour marks must beat chance to be believed; with the noted start, two clear ones do


class MarkedLines(NamedTuple):
    """What the ink gives, before any turn is joined to the next."""

    tracing: Tracing
    marks: Marks
    paper: Paper
    stretches: list[Stretch]
    drive: Drive
    edges_px: tuple[float, float] = (np.nan, np.nan)  # the record's top and bottom, if a storm hides its outer lines

    @classmethod
    def of(cls, tracing: Tracing, marks: Marks) -> "MarkedLines":
        paper = measure_paper(tracing, marks)
        uneven = Heights(tracing, marks, paper, marks.drum.onwards).unevenness > 0
        stretches, drive = find_stretches(tracing, marks, paper, uneven)
        if not stretches:
            raise SheetError(Code.TOO_FEW_MARKS())
        return cls(tracing, marks, paper, stretches, drive)

    @property
    def span_minutes(self) -> float:
        """The minutes that a whole line shows."""
        return self.marks.extent.span_px / self.marks.size.minute_px


@dataclass(frozen=True)
class HelixFit:
    drum: Drum
    helix: Helix
    ends: HelixEnds
    hours: HourEvidence | None  # if they are believed
    count: Count
    log_evidence: float

    @cached_property
    def minute(self) -> np.ndarray:
        """The likeliest station minute of each minute of the series."""
        index = np.arange(self.helix.series.lead.size)
        return index + self.count.likeliest[self.count.node_before(index)]

    @cached_property
    def hour_marks(self) -> np.ndarray:
        """The minutes of the series at which one was found."""
        return np.flatnonzero(self.hours.shown & (self.minute % 60 == 0)) if self.hours else np.zeros(0, int)

    @property
    def hours_visible(self) -> int:
        """How many hours could have shown their mark."""
        return int(np.count_nonzero(self.hours.log_odds[self.minute % 60 == 0])) if self.hours else 0


def fit_helix(drawn: MarkedLines, drum: Drum, not_given: set[str], noted: Noted | None) -> HelixFit:
    """Fit the helix. The marks give a turn's length but for whole minutes, and hour marks may add or take up to two."""
    held = max(stretch.last.along - stretch.first.along for stretch in drawn.stretches)
    rows = groupby(drawn.stretches, lambda stretch: stretch.row)
    spanned = median(np.array([np.ptp(np.concatenate([stretch.along for stretch in same])) for _, same in rows]))
    if max(held, spanned) > (1 + 2 * TAG_ERROR) * drum.line_minutes + 1:
        raise SheetError(Code.LINE_TOO_LONG(held=max(held, spanned), line_minutes=drum.line_minutes))
    heights, fits = Heights(drawn.tracing, drawn.marks, drawn.paper, drum.onwards), list[HelixFit]()
    for extra in (0, -1, 1, -2, 2):
        if (turn := max(drum.line_minutes, held) + extra) + 1 > held:
            fit = _fit_turn(drawn, heights, drum, not_given, noted, turn)
            if fit.hours or not extra:
                fits.append(replace(fit, log_evidence=fit.log_evidence + np.log(UNEXPECTED) * abs(extra) ** 0.5))
            plain = fit.hour_marks.size > max(2, (1 - 2 * MISSING) * fit.hours_visible)
            if plain or drum.hour_marks == "none" or drawn.marks.supposed or fit.helix.cuts.size == 0:
                break
    return max(fits, key=lambda fit: fit.log_evidence)


def _fit_turn(
    drawn: MarkedLines, heights: Heights, drum: Drum, not_given: set[str], noted: Noted | None, turn: float
) -> HelixFit:
    tracing, marks, paper, stretches, drive, edges_px = drawn
    order = order_stretches(stretches, heights, paper, drive, turn, drawn.span_minutes)
    helix = lay_helix(tracing, order, heights, paper, drive)
    ends = find_ends(tracing, marks, helix, heights, edges_px)
    unmarked = count_minutes(helix, ends, noted, None)
    fits = [HelixFit(drum, helix, ends, None, unmarked, 0.0)]
    for hours in hour_evidence(tracing, marks, helix, drum, not_given):
        if np.count_nonzero(hours.shown) > 1:
            count = count_minutes(helix, ends, noted, hours)
            log_odds = count.log_evidence + hours.log_prior - unmarked.log_evidence - np.log(HOUR_ODDS)
            if (fit := HelixFit(drum, helix, ends, hours, count, log_odds)).hour_marks.size > 1:
                fits.append(fit)
    return max(fits, key=lambda fit: fit.log_evidence)
