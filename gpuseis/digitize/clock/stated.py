"""The times that a person states for marks. The first sets the clock; others mend the count of minutes after them."""

import datetime as dt
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.clock.absolute import Ends, Noted
from gpuseis.digitize.clock.helix import SURE_JOINT, Helix
from gpuseis.digitize.clock.hours import Hours, off_the_hour
from gpuseis.digitize.guide import Guide
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import on_lines
from gpuseis.hints import Time
from gpuseis.instruments import Drum

MINUTE, LONGEST_SHEET = dt.timedelta(minutes=1), dt.timedelta(weeks=1)


class Statement(NamedTuple):
    unsure: bool  # its span is not tied to the rest
    span: int
    minute: int  # counted from that span's first place
    number: int
    hint: Time


def statements_of(guide: Guide, tracing: Tracing, hours: Hours, drum: Drum) -> list[Statement]:
    """In order along the helix, those on untied spans last. Of several on one span, the latest stands."""
    found: dict[int, Statement] = {}
    for row, one in on_lines(guide, Time, tracing.rows, tracing.frame.width_px):
        span, minute = _place(hours.helix, drum, row, one.x_px[0])
        if abs(minute - round(minute)) > SURE_JOINT:
            guide.unfit[one.number] = "no minute begins there"
            continue
        old, found[span] = found.get(span), Statement(hours.unsure[span], span, round(minute), one.number, one.hint)
        if old and one.hint.minute - old.hint.minute != (round(minute) - old.minute) * MINUTE:
            guide.unfit[old.number] = f"hint {one.number} gives the same line another time"
    ordered = sorted(found.values())
    for later in ordered:
        if abs(later.hint.time - ordered[0].hint.time) > LONGEST_SHEET:
            guide.unfit[later.number] = f"it is over a week from the time of hint {ordered[0].number}"
    return [one for one in ordered if one.number not in guide.unfit]


def _place(helix: Helix, drum: Drum, row: int, x_px: float) -> tuple[int, float]:
    """The nearest span, and the minute of a place by its count."""
    away = [(abs(one.row - row), max(one.ends_px[0] - x_px, x_px - one.ends_px[1])) for one in helix.spans]
    span = helix.spans[at := away.index(min(away))]
    turns = (row - span.row) * (1 if drum.line_order == "down" else -1)
    return at, float(span.minute_at(x_px)) + turns * helix.turn_minutes


def recounted(hours: Hours, statements: list[Statement]) -> Hours:
    """A count slips at a doubtful joint if there is one, and otherwise is taken to slip at the stated line."""
    helix, first = hours.helix, statements[0]
    first_minute, unsure, index, before = (
        helix.first_minute.copy(),
        hours.unsure.copy(),
        np.arange(hours.unsure.size),
        first,
    )
    if first.unsure and hours.minute.size:  # the hour marks of the rest say by how much its section is out
        own = helix.first_minute[first.span] + first.minute - first.hint.minute.minute
        first_minute[(helix.section == helix.section[first.span]) & hours.unsure] += round(
            off_the_hour(hours.minute[:1], own)[0]
        )
    elif first.unsure:  # it then times its own section alone
        unsure[:] = True
    for one in statements:
        section = helix.section == helix.section[one.span]
        if one.unsure:
            moved = section & hours.unsure
        else:
            moved = index >= (one.span if section[before.span] else section.argmax())
        counted = first_minute[one.span] + one.minute - first_minute[first.span] - first.minute
        first_minute[moved] += round((one.hint.minute - first.hint.minute) / MINUTE) - counted
        unsure[moved & one.unsure], before = False, one
    minute = hours.minute + (first_minute - helix.first_minute)[hours.span]
    # Hour marks whose minutes have been moved off the hour were false, or the clock had stopped.
    kept = ~unsure[hours.span] & (np.abs(off_the_hour(minute, hours.minute)) < 0.5)
    helix = replace(helix, first_minute=first_minute, miscounted=helix.miscounted and len(statements) < 2)
    return replace(hours, helix=helix, span=hours.span[kept], minute=minute[kept], unsure=unsure)


def with_carried(hours: Hours, carried: Hours) -> Hours:
    """Recounted `hours`, with the spans that were carried through large waves, each moved as its nearest line was."""
    helix, count = carried.helix, hours.unsure.size
    nearest = np.abs(helix.turn[count:, None] - helix.turn[:count]).argmin(axis=1)
    moved = helix.first_minute[count:] + (hours.helix.first_minute - helix.first_minute[:count])[nearest]
    helix = replace(helix, first_minute=np.append(hours.helix.first_minute, moved))
    return replace(
        hours, helix=helix, unsure=np.append(hours.unsure, (hours.unsure & ~carried.unsure[:count])[nearest])
    )


def as_stated(noted: Noted, hours: Hours, ends: Ends, statements: list[Statement]) -> Noted:
    """The log, had it agreed. Its end still checks the count of lines, as it stands or moved with the start."""
    first = statements[0]
    minute, correction_s = int(hours.helix.first_minute[first.span]) + first.minute, noted.clock_correction_s
    if first.hint.time != first.hint.minute:
        correction_s = (first.hint.time - first.hint.minute).total_seconds()
    time = first.hint.minute + dt.timedelta(seconds=correction_s or 0)
    start, last = (time + (end - minute) * MINUTE for end in (ends.first, ends.last))
    end = None
    if noted.end and len(statements) < 2:
        end = min(noted.end, noted.end + (start - noted.start), key=lambda end: abs(end - last))
    return replace(noted, start=start, end=end, clock_correction_s=correction_s, turned=False, stated=(minute, time))
