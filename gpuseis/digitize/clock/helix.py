"""Number the minutes along the whole helix, across the cut between turns and across any outage."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.clock.speed import Span
from gpuseis.errors import SheetError
from gpuseis.instruments import Drum

SURE_JOINT = 0.25  # minutes by which a distance may miss a whole number and still be rounded with confidence
CLOSE_JOINT = 0.06  # what a stretch with few marks must show, to be believed at all
# Times the median miss of this many joints or more: beyond, the drum did not do it.
JOINT_SPREADS, LEAST_JOINTS = 6.0, 3
STRONG_MARKS, STRONG_SHARE, STRONG_DENSITY = 12, 0.6, 0.5  # marks; or this share of a usual line's; and of its places
FULL_LINE = 0.75  # the quantile of the counts of marks that stands for a usual line
EDGE_MINUTES = 6.0  # a pulse can hide the marks of the first few
WIDEST = 1.1  # times line_minutes, plus one minute


class Places(NamedTuple):
    """Those of all the spans, end to end."""

    span: np.ndarray
    row: np.ndarray
    minute: np.ndarray  # along the helix
    x_px: np.ndarray
    marked: np.ndarray
    error_px: np.ndarray


@dataclass(frozen=True)
class Helix:
    """Spans in order of time."""

    spans: list[Span]
    turn: np.ndarray  # of each span, from 0
    first_minute: np.ndarray  # the station minute of each span's first place
    section: np.ndarray  # the count of doubtful joints before each span
    turn_minutes: float
    miscounted: bool  # across lines with no marks, the marks fit one turn more or less, and not the count of rows

    @cached_property
    def places(self) -> Places:
        sizes = np.array([span.x_px.size for span in self.spans])
        span = np.repeat(np.arange(sizes.size), sizes)
        minute = np.arange(span.size) + (self.first_minute - np.cumsum(sizes) + sizes)[span]
        joined = (np.concatenate([getattr(one, name) for one in self.spans]) for name in Places._fields[3:])
        return Places(span, np.array([one.row for one in self.spans])[span], minute, *joined)


def join_spans(spans: list[Span], drum: Drum, minute_px: float, lined: np.ndarray) -> Helix:
    """A turn is the same length of paper every time, which the marks on neighbouring lines give to within a minute.

    `lined` says which rows have a line, whether or not it shows its marks.
    """
    sign = 1 if drum.line_order == "down" else -1
    spans = sorted(spans, key=lambda span: (sign * span.row, span.x_px[0]))
    usual = np.quantile([span.found.size for span in spans], FULL_LINE) if spans else 0
    strong = [span for span in spans if _is_strong(span, usual)]
    if not strong:
        raise SheetError("too few minute marks were found to time the sheet")
    width = max(span.ends_px[1] - span.ends_px[0] for span in strong) / minute_px
    if width > WIDEST * drum.line_minutes + 1:
        raise SheetError(
            f"a line holds {width:.0f} minutes, but line_minutes is {drum.line_minutes:g}; "
            "if sheets lie side by side, give each its own row with a crop"
        )
    turn_minutes, slack = _measure_turn(strong, max(drum.line_minutes, width), minute_px)

    left_px, right_px = (
        min(span.ends_px[0] for span in strong),
        max(span.ends_px[1] for span in strong),
    )

    def at_an_edge(span: Span) -> bool:
        first_px, last_px = span.ends_px
        return min(first_px - left_px, right_px - last_px) < EDGE_MINUTES * minute_px

    def belongs(span: Span) -> bool:
        earlier = [other for other in strong if (sign * other.row, other.x_px[0]) < (sign * span.row, span.x_px[0])]
        joints = [(other, span) for other in earlier[-1:]] + [(span, other) for other in strong[len(earlier) :][:1]]
        if len(joints) == 1 and not at_an_edge(span):  # a stamp or a title, as the first and last lines reach one
            return False
        return any(
            abs(after.row - before.row) <= 1 and _miss(_distance(before, after, turn_minutes, minute_px)) < CLOSE_JOINT
            for before, after in joints
        )

    spans = [span for span in spans if _is_strong(span, usual) or belongs(span)]
    first_minute, section, miscounted = [0], [0], False
    for before, after in pairwise(spans):
        distance, turns = _distance(before, after, turn_minutes, minute_px), abs(after.row - before.row)
        last, first = before.found[-1], after.found[0]
        first_minute.append(first_minute[-1] + last + round(distance) - first)
        allowed = SURE_JOINT if turns <= 1 else max(slack, CLOSE_JOINT / 2) * turns
        section.append(section[-1] + (not _miss(distance) < allowed <= SURE_JOINT))
        if turns > 1 and _miss(distance) > allowed and not lined[min(before.row, after.row) :][:turns].all():
            miscounted |= min(_miss(distance + turn_minutes), _miss(distance - turn_minutes)) < allowed
    turn = np.array([sign * (span.row - spans[0].row) for span in spans])
    return Helix(spans, turn, np.array(first_minute), np.array(section), turn_minutes, miscounted)


def _miss(minutes: float) -> float:
    return abs(minutes - round(minutes))


def _is_strong(span: Span, usual_count: float) -> bool:
    """Enough marks, close enough together, that chance cannot have lined them up."""
    found = span.found
    enough = found.size >= max(min(STRONG_MARKS, STRONG_SHARE * usual_count), 2)
    return span.given or bool(enough and found.size >= STRONG_DENSITY * (found[-1] - found[0] + 1))


def _distance(before: Span, after: Span, turn_minutes: float, minute_px: float) -> float:
    """Minutes of paper from the last mark of one span to the first of the next."""
    along = (after.ends_px[0] - before.ends_px[1]) / minute_px
    return float(along + abs(after.row - before.row) * turn_minutes)


def _measure_turn(spans: list[Span], nominal: float, minute_px: float) -> tuple[float, float]:
    """The length of a turn that puts marks whole minutes apart across the cut, and is nearest to the nominal one.

    Also the minutes by which one turn may differ from it.
    """
    joints = [(before, after) for before, after in pairwise(spans) if abs(after.row - before.row) == 1]
    phases = np.exp(2j * np.pi * np.array([_distance(*joint, nominal, minute_px) for joint in joints]))
    misses = np.abs(np.angle(phases * np.conj(phases.sum()))) / (2 * np.pi)
    slack = JOINT_SPREADS * float(np.median(misses)) if len(joints) >= LEAST_JOINTS else SURE_JOINT
    return nominal - float(np.angle(phases.sum())) / (2 * np.pi), slack
