"""Follow large waves across other lines, on a true skeleton of their ink.

Column runs say little of a flank that is nearly upright, and nothing of one that a pen's arc bends back. So where ink
is left over, the calm lines are erased, the rest is thinned, and each shaken line is followed again. Wherever the two
readings differ, the one that better explains the ink when redrawn is kept.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuseis.digitize.guide import UNGUIDED, Guide
from gpuseis.digitize.ink import Ink
from gpuseis.digitize.laps import lap
from gpuseis.digitize.large_waves.crossings import clear_crossings
from gpuseis.digitize.large_waves.drawn import lay_drawn
from gpuseis.digitize.large_waves.follow import follow_regions
from gpuseis.digitize.large_waves.picture import Region, pictured
from gpuseis.digitize.large_waves.regions import is_wide, plan_regions
from gpuseis.digitize.lines import LargeWaves, Lines, Tracing, follow_lines
from gpuseis.digitize.lines.pins import ON_PIECE, missed_by, on_lines, pins_of
from gpuseis.digitize.lines.tracing import WaveTable
from gpuseis.hints import Draw

MIN_TURN_SPACINGS = 90  # a crop is narrower than its drum, whose lines are at least this long


@dataclass(frozen=True)
class Pen:
    """What is known, before the marks give the scale, of how a deflection throws the ink along the line."""

    onwards: int = 0  # 1 if later lines lie lower, -1 if higher
    arm_share: float | None = None  # its arm, as a share of a turn's length


def follow_large_waves(ink: Ink, tracing: Tracing, pen: Pen, guide: Guide = UNGUIDED) -> Tracing:
    """The tracing with its large waves followed anew, and with the lines that hints point out or draw."""
    pins = pins_of(guide, tracing.rows, tracing.frame.width_px)
    plans = plan_regions(tracing)
    if loose := [pin for pin in pins if not any(plan.covers(pin, tracing.rows) for plan in plans)]:
        if any(missed_by(tracing, tracing.y_px, pin) > ON_PIECE for pin in loose):
            tracing = follow_lines(ink, pins=loose)
        if any(is_wide(pin, tracing.rows) for pin in loose):  # else the pictures stay, and so do paths far away
            plans = plan_regions(tracing, loose)
    regions = pictured(ink, tracing, plans)
    lap("large waves")
    if regions or guide.of(Draw):
        tracing = _with_large_waves(ink, tracing, pen, regions, guide)
    return tracing


def _with_large_waves(ink: Ink, tracing: Tracing, pen: Pen, regions: list[Region], guide: Guide) -> Tracing:
    turn_px = max(tracing.skeleton.span_px, MIN_TURN_SPACINGS * tracing.rows.line_spacing_px)
    shear = -pen.onwards * tracing.rows.line_spacing_px / turn_px
    arc = 0.5 / (pen.arm_share * turn_px) if pen.arm_share else 0.0
    backend, shape, width_px = tracing.backend, tracing.lines.y_px.shape, tracing.frame.width_px
    rows = [stretch.row for region in regions for stretch in region.stretches]
    rows += [row for row, _ in on_lines(guide, Draw, tracing.rows, width_px)]
    band = slice(min(rows, default=0), max(rows, default=0) + 1)  # only these rows go to the host and back
    fetched = replace(tracing, lines=_band_on_host(tracing, band))
    table = WaveTable(np.zeros(shape, bool), *np.zeros((3, *shape), np.float32))
    follow_regions(regions, fetched, table, (shear, arc), pins_of(guide, tracing.rows, width_px))
    applied = lay_drawn(guide, fetched, table, (shear, arc))
    lap("large paths")
    lines = Lines(*(values.copy() for values in tracing.lines))
    on_device = WaveTable(*(backend.xp.zeros(shape, values.dtype) for values in table))
    sent = backend.send(*(values[band] for values in fetched.lines + table))
    for values, part in zip(lines + on_device, sent, strict=True):
        values[band] = part
    tracing = replace(tracing, lines=lines, applied=applied)
    if table.where.any():
        runs = backend.xp.zeros(tracing.skeleton.runs.mass.size, bool)
        tracing = replace(tracing, large_waves=LargeWaves(table.where, on_device, runs, ink.columns, shear, arc))
        clear_crossings(tracing)
    lap("large waves")
    return tracing


def _band_on_host(tracing: Tracing, band: slice) -> Lines:
    """A working copy of these rows of the lines. The other rows are left empty."""
    lines = Lines(*(np.zeros(values.shape, values.dtype) for values in tracing.lines))
    for values, part in zip(lines, tracing.backend.fetch(*(values[band] for values in tracing.lines)), strict=True):
        values[band] = part
    return lines
