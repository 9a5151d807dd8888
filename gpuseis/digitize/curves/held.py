"""Hold the fitted curves to the points that a person gave, and note those that they cannot reach."""

from dataclasses import replace

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.digitize.guide import MISSED, ON_INK, Applied, Guide
from gpuseis.digitize.ink.runs import nearest_runs
from gpuseis.digitize.large_waves.drawn import UNREAD_PX
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import ON_PIECE, Pin, missed_by, pins_of, thrown_px

MAX_BENT = 5.0  # stroke sizes: a curve is not bent towards a point that is further off than this
MAX_BENT_SPACINGS = 1.2  # the same limit in line spacings
MIN_WIDTHS = 1.0  # of the stroke that are bent to each side of the point
MAX_WIDTHS = 8.0  # that are bent to each side of a distant one
BESIDE_WIDTHS = 3  # a point speaks for its line this far to each side


def hold_to_pins(tracing: Tracing, y_px: DeviceArray, faults_px2: DeviceArray, guide: Guide) -> Tracing:
    """Bend `y_px` and `faults_px2` in place to the clicked points: no search reaches a crest that other ink hides.

    Returns the tracing, with no ink under what was bent, and with a note of each point.
    """
    if not (pins := pins_of(guide, tracing.rows, tracing.frame.width_px)):
        return tracing
    tracing, applied = replace(tracing, lines=tracing.lines._replace(run=tracing.lines.run.copy())), tracing.applied
    if large_waves := tracing.large_waves:
        table = large_waves.table._replace(error_px=large_waves.table.error_px.copy())
        tracing = replace(tracing, large_waves=replace(large_waves, table=table))
    backend, skeleton, curves_px = tracing.backend, tracing.skeleton, tracing.backend.download(y_px).copy()
    max_bend = max(MAX_BENT, MAX_BENT_SPACINGS * tracing.rows.line_spacing_px / skeleton.stroke_px)
    reach_px = BESIDE_WIDTHS * skeleton.width_px
    columns = {pin: _column(tracing, pin) for pin in pins}
    for pin in sorted(pins, key=lambda pin: -pin.away_px(tracing.rows)):  # crests first, which carry their flanks along
        if ON_PIECE < missed_by(tracing, curves_px, pin) < max_bend and np.isfinite(curves_px[pin.row, columns[pin]]):
            held = [
                columns[point]
                for point in pins
                if point.row == pin.row and missed_by(tracing, curves_px, point) <= ON_PIECE
            ]
            at = pin.row, _bend(curves_px[pin.row], columns[pin], pin.y_px, held, skeleton.width_px)
            y_px[at], faults_px2[:, at[0], at[1]], tracing.lines.run[at] = backend.upload(curves_px[at]), 0, -1
            if tracing.large_waves:
                tracing.wave_table.error_px[at] = UNREAD_PX
    for pin, column in columns.items():
        missed = missed_by(tracing, curves_px, pin) > 2 * ON_PIECE
        for what, holds in (("through", True), (ON_INK, _is_on_ink(tracing, pin)), (MISSED, missed)):
            if holds:
                applied += Applied.at(what, pin.row, column - reach_px, column + reach_px)
        if missed:
            why = "its line could not be followed through that point; draw the stretch instead"
            applied += Applied.refused(pin.number, why)
    return replace(tracing, applied=applied)


def _column(tracing: Tracing, pin: Pin) -> int:
    return round(np.clip(pin.x_px - thrown_px(tracing, *pin[1:]), 0, tracing.frame.width_px - 1))


def _bend(y_px: np.ndarray, column: int, to_px: float, held: list[int], width_px: float) -> slice:
    """Bend a curve to a point, between the neighbouring crests so that the wave keeps its shape.

    It is not bent past a column that is `held`.
    """
    by_px, reaches = to_px - y_px[column], []
    for way in (-1, 1):
        along_px = np.sign(by_px) * y_px[column::way][: round(MAX_WIDTHS * width_px) + 1]
        crests = np.flatnonzero(np.diff(along_px[:-1]) * np.diff(along_px[1:]) < 0) + 1
        turns = [at for at in crests.tolist() if along_px[at] < along_px[at - 1] and at >= MIN_WIDTHS * width_px]
        others = [way * (other - column) for other in held if way * (other - column) > 0]
        reaches.append(min([along_px.size - 1, *turns, *others]))
    bent = slice(column - reaches[0], column + reaches[1] + 1)
    phase = np.interp(np.arange(bent.start, bent.stop), [bent.start - 1e-3, column, bent.stop - 1 + 1e-3], [-1, 0, 1])
    y_px[bent] += by_px * np.cos(np.pi / 2 * phase) ** 2
    return bent


def _is_on_ink(tracing: Tracing, pin: Pin) -> bool:
    skeleton, half = tracing.skeleton, round(tracing.skeleton.width_px)
    columns = np.clip(pin.x_px + np.arange(-half, half + 1), 0, tracing.frame.width_px - 1)
    return bool(nearest_runs(tracing.backend, skeleton.runs, columns, np.array(pin.y_px))[0].min() < skeleton.stroke_px)
