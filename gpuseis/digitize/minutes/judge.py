"""Judge each minute. Each sign of trouble has a penalty; where those add up to 1, the largest is why it is rejected.

Most penalties are errors that the comparison with the ink suggests, over the signal's rms. The ink cannot show that two
lines have changed places or that a time is wrong, so those have penalties of their own. The scales were fitted on some
20,000 simulated minutes, to lose the fewest good ones while about one in a thousand that is accepted is wrong.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from gpuseis.digitize.curves import BARE, HIDDEN, MISSED, SPARE, Curves, Marked
from gpuseis.digitize.guide import Applied
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.scale import measure_extent
from gpuseis.digitize.minutes.cut import Cuts
from gpuseis.digitize.minutes.hinted import HintEffects
from gpuseis.digitize.minutes.large_waves import large_wave_penalty
from gpuseis.digitize.minutes.likeness import UsualMinute
from gpuseis.digitize.minutes.limits import measure_limits
from gpuseis.digitize.minutes.signs import (
    BANDED,
    LARGE_WAVE_SUMS,
    LINK_COST,
    LOST,
    ODD,
    RMS_PX,
    STRAY,
    SWAP_PX,
    WAVENUMBER,
    Signs,
)
from gpuseis.digitize.minutes.unroll import Unrolled
from gpuseis.digitize.timing import Timing
from gpuseis.digitize.timing.paper import Paper
from gpuseis.findings import BY_DESIGN, NO_TROUBLE, Code
from gpuseis.series import runs_of
from gpuseis.timebase import BAND_HZ, SAMPLES

MIN_RMS_MM = 0.12  # errors are weighed against the signal, or against this in a quiet minute
BESIDE_WRITING = 0.7  # a stamp seldom ends with the minute, and a line that it drew away is slow to come back
# Of many tries in a storm, a few wrong ones pass by chance: one in five of the minutes...
CROSSING_SPACINGS = 0.25  # ...whose microseisms have this rms...
MAX_LOST = 0.3  # ...where this share was rejected...
NEARBY_MINUTES = 11  # ...of so many around them
SURE = 10.0  # a penalty that settles the matter; 1 is just enough to reject a minute
# Each of these alone is just enough to reject a minute. The first six are shares of the signal's rms.
MAX_HIDDEN = 0.5  # of the error where other ink hides the line
MAX_MISSED = 0.05  # of the residual where the curve misses the ink
MAX_BARE = 0.35  # of the error where it lies on bare paper
MAX_SPARE = 0.8  # of the ink that it leaves unexplained
MAX_ODD = 0.5  # of a deflection at a crossing that is far beyond the line's other waves
MAX_MISTIMED = 0.25  # of the error that an unsure time brings
MAX_LINK_COST = 18.0  # of the links between its pieces
MAX_STRAY_S = 6.0  # of stray ink along it
MAX_SWAP_SPACINGS = 0.11  # by which it drifts against a neighbour, as lines that have swapped do
MAX_LATE_S = 0.3  # the error of its time, even for slow waves: a false mark can put it out by several errors
MAX_CARRIED_S = 1.0  # where the time was carried through large waves, whose errors allow for false marks
TRACED_SHARE = 0.4  # is left of the penalties for mistaken ink, in a minute where a person has said so at one place
MAX_BANDED = 0.3  # of a minute, from which it is judged as a solid band...
MAX_RAGGED = 0.25  # ...whose middle is kept if its ragged edges add less than this of the waves' rms
MIN_LATE_PX = 0.5  # on a coarse scan, no place is surer than this
LOST_PX = 1.5  # of its line that a minute may lack, for rounding
LOST_S = 0.2  # the same allowance in time
BRIDGED_GAP_S = 1.2  # of an hour gap may fall in a minute, which has a minute gap to bridge anyway
LEAK = 2.0  # what the blur that gives the drift leaves of a minute's own waves peaks at this many times its rms


@dataclass(frozen=True)
class Verdicts:
    quality: np.ndarray  # 1 is flawless, and below 0.5 is rejected
    code: np.ndarray  # empty when accepted
    only_untimed: np.ndarray  # whether it was rejected for nothing but the want of marks nearby

    @property
    def by_design(self) -> np.ndarray:
        """Which minutes were rejected only because a drum has no ink there."""
        return np.isin(self.code, BY_DESIGN)


class Judge:
    """Judges any stretches of a sheet's lines: whole minutes, or the parts of those that are cut."""

    def __init__(
        self,
        tracing: Tracing,
        curves: Curves,
        unrolled: Unrolled,
        timing: Timing,
        marked: Marked,
        paper: Paper,
        applied: Applied,
        cuts: Cuts,
    ) -> None:
        self._tracing, self._hour_gap, self._paper, self._applied = tracing, timing.clock.hour_gap, paper, applied
        # Where the stroke is too wide for the shortest microseisms, a band may be those, which its middle lacks.
        self._blurred = SURE * (measure_limits(curves.stroke, paper).shortest_period_s > 1 / BAND_HZ[1])
        self._signs = Signs(tracing, curves, unrolled, marked.near, paper.minute_px)
        self._cuts, self._found = cuts, self._signs.between(cuts.row, self._bounds(cuts.ends_px))
        self._usual = UsualMinute(self._found, cuts.time_s, timing.helix.order.is_even)

    def _bounds(self, ends_px: np.ndarray) -> np.ndarray:
        return np.clip(np.round(ends_px), 0, self._tracing.frame.width_px - 1).astype(np.int64)

    def minutes(self) -> Verdicts:
        cuts, ends_px, extent = self._cuts, self._cuts.ends_px, measure_extent(self._tracing)
        second_px = np.diff(ends_px)[:, 0] / 60
        penalties = self._penalties(cuts, ends_px, self._found, second_px, float(np.median(cuts.error_px)))
        at_edge = (ends_px[:, 0] < extent.left_px + second_px) | (ends_px[:, 1] > extent.right_px - second_px)
        effects = HintEffects(self._applied, cuts.row, ends_px)
        in_gap = _in_hour_gap(cuts, self._hour_gap) & ~effects.drawn
        penalties[Code.EDGE], penalties[Code.HOUR_GAP] = 3 * penalties[Code.LINE_LOST] * at_edge, 2 * SURE * in_gap
        torn = self._usual.torn(self._found, cuts.time_s, cuts.row, ends_px) * ~effects.traced
        penalties[Code.TIME_BREAK] = penalties[Code.TIME_BREAK] + torn
        beside = _beside(penalties[Code.WRITING] > 1, cuts.row) & ~effects.traced
        penalties[Code.WRITING] = np.hypot(penalties[Code.WRITING], BESIDE_WRITING * beside)
        carried = cuts.carried
        troubled = ~np.isin(_verdicts(penalties).code, NO_TROUBLE)
        lost, found = ndimage.uniform_filter1d(troubled.astype(float), NEARBY_MINUTES, mode="mirror"), self._found
        stormy = found[RMS_PX] > CROSSING_SPACINGS * self._tracing.rows.line_spacing_px
        stormy &= found[WAVENUMBER] * second_px > 2 * np.pi * BAND_HZ[0]
        penalties[Code.TANGLED] = np.hypot(
            penalties[Code.TANGLED], SURE * (stormy & (lost > MAX_LOST) & ~effects.traced)
        )
        accepted = _verdicts(penalties).code == ""
        stray = _stray_minutes(accepted, cuts.row) | self._adrift(cuts, accepted & carried, accepted & ~carried)
        penalties[Code.UNTIED] = penalties[Code.UNTIED] + SURE * (carried & stray & ~effects.traced)
        return _verdicts(penalties)

    def _adrift(self, cuts: Cuts, carried: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """Which minutes beyond all marked ones never near their baseline: those lie on another line's large waves."""
        adrift = carried & ~(np.logical_or.accumulate(marked) & np.logical_or.accumulate(marked[::-1])[::-1])
        for first, end in runs_of(adrift).tolist():
            columns = np.linspace(cuts.ends_px[first:end, 0], cuts.ends_px[first:end, 1], SAMPLES).astype(int)
            up_px = self._paper.up_px(cuts.row[first:end], columns.clip(0, self._tracing.frame.width_px - 1))
            adrift[first:end] = np.abs(up_px).min() > self._tracing.rows.line_spacing_px
        return adrift

    def parts(self, cuts: Cuts, ends_px: np.ndarray, usual_error_px: float) -> Verdicts:
        """Judge the part of each cut minute that lies between two columns."""
        found = self._signs.between(cuts.row, self._bounds(ends_px))
        return _verdicts(self._penalties(cuts, ends_px, found, self._paper.minute_px / 60, usual_error_px))

    def _penalties(
        self, cuts: Cuts, ends_px: np.ndarray, found: np.ndarray, second_px: np.ndarray | float, usual_error_px: float
    ) -> dict[Code, np.ndarray]:
        tracing, length_px, columns = self._tracing, np.diff(ends_px)[:, 0], np.diff(self._bounds(ends_px))[:, 0]
        strayed, ruled = self._usual.penalties(found, cuts.time_s)
        scale_px = np.maximum(found[RMS_PX], MIN_RMS_MM * self._paper.px_mm)
        error = np.sqrt(found[:LOST] / np.maximum(length_px, 1)) / scale_px
        lost = found[LOST] + length_px - columns > LOST_PX + LOST_S * second_px
        leak_px = LEAK * found[RMS_PX] * np.exp(-0.5 * (found[WAVENUMBER] * self._signs.blur_px) ** 2)
        swap_px = np.maximum(found[SWAP_PX] - leak_px, 0)
        # The error that every minute's time has is the sheet's `time_uncertainty_s`; a minute answers for the rest.
        late_px = np.sqrt(np.maximum(cuts.error_px**2 - usual_error_px**2, 0))
        mistimed = late_px * found[WAVENUMBER] * found[RMS_PX] / scale_px
        max_late_px = np.maximum(np.where(cuts.carried, MAX_CARRIED_S, MAX_LATE_S) * second_px, MIN_LATE_PX)
        effects = HintEffects(self._applied, cuts.row, ends_px)
        whose = np.where(effects.traced, TRACED_SHARE, 1)
        large_waves = large_wave_penalty(tracing, found[LARGE_WAVE_SUMS], columns, scale_px, self._paper.minute_px)
        return {
            **{reason: 8 * SURE * refused for reason, refused in effects.refused.items()},
            Code.TIME_BREAK: 5 * SURE * (cuts.broken & ~effects.timed),
            Code.UNTIED: 4 * SURE * ~cuts.tied,
            Code.LINE_LOST: SURE * lost,
            Code.SOLID_BAND: (found[BANDED] > MAX_BANDED)
            * ~effects.drawn
            * (self._blurred + error[HIDDEN] / MAX_RAGGED),
            Code.MISSES_INK: error[MISSED] / MAX_MISSED,
            Code.BROKEN_LINE: np.sqrt(whose) * error[BARE] / MAX_BARE,
            Code.WRITING: whose * np.hypot(error[SPARE] / MAX_SPARE, found[STRAY] / second_px / MAX_STRAY_S),
            Code.TANGLED: whose
            * np.linalg.norm(
                [error[HIDDEN] / MAX_HIDDEN, error[ODD] / MAX_ODD, found[LINK_COST] / MAX_LINK_COST], axis=0
            ),
            Code.SWAPPED: whose * (swap_px / tracing.rows.line_spacing_px / MAX_SWAP_SPACINGS) ** 2,
            Code.STRAYED: whose * strayed,
            Code.RULED: whose * ruled,
            Code.LARGE_WAVES: whose * large_waves,
            Code.NO_MARKS_NEARBY: ~effects.timed * np.maximum(mistimed / MAX_MISTIMED, late_px / max_late_px),
        }


def _verdicts(penalties: dict[Code, np.ndarray]) -> Verdicts:
    """Each stretch's verdict from its penalties. A plain cause is the better reason, so others are capped below it."""
    plain = (
        Code.REJECTED_BY_HINT,
        Code.POINT_MISSED,
        Code.TIME_BREAK,
        Code.UNTIED,
        Code.EDGE,
        Code.HOUR_GAP,
        Code.LINE_LOST,
    )
    table = np.array(
        [
            penalty if name in plain else np.minimum(np.nan_to_num(penalty, nan=SURE), SURE / 2)
            for name, penalty in penalties.items()
        ]
    )
    quality = 1 / (1 + (table**2).sum(axis=0))
    reason = np.where(quality >= 0.5, "", np.array(list(penalties))[table.argmax(axis=0)])
    of_ink = np.array([name != Code.NO_MARKS_NEARBY for name in penalties])
    return Verdicts(quality.astype(np.float32), reason, (quality < 0.5) & ((table[of_ink] ** 2).sum(axis=0) <= 1))


def _beside(chosen: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The minutes next to chosen ones on the same line."""
    joined = row[1:] == row[:-1]
    return np.append(chosen[1:] & joined, False) | np.append(False, chosen[:-1] & joined)


def _stray_minutes(accepted: np.ndarray, row: np.ndarray) -> np.ndarray:
    """Which accepted minutes lie alone before or after all others: on a label, a border or the next line's ink."""
    among = np.flatnonzero(accepted & _beside(accepted, row))
    outside = (np.arange(row.size) < among[0]) | (np.arange(row.size) > among[-1]) if among.size else False
    return accepted & outside


def _in_hour_gap(cuts: Cuts, hour_gap: tuple[float, float] | None) -> np.ndarray:
    """Which minutes have more of the hour's gap in them than can be bridged."""
    if hour_gap is None:
        return np.zeros(cuts.row.size, bool)
    return from_hour_gap_s(cuts.station_minute + 0.5, hour_gap) < 30 - BRIDGED_GAP_S


def from_hour_gap_s(station_minute: np.ndarray, hour_gap: tuple[float, float]) -> np.ndarray:
    """How far each instant is from the nearest hour's gap; negative inside one."""
    middle, length_s = hour_gap
    return 60 * np.abs((station_minute - middle + 30) % 60 - 30) - length_s / 2
