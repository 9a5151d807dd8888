"""Where each sample is read, and what it is worth: the sound parts of cut minutes are kept, and a turn's ends joined."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.base import LANCZOS_LOBES
from gpuseis.digitize.clock import Timing
from gpuseis.digitize.clock.hours import Hours, off_the_hour
from gpuseis.digitize.clock.paper import Paper
from gpuseis.digitize.curves import GAP, LIFTED, SPOILT, Marked
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.draw import Lines
from gpuseis.digitize.minutes.cut import Cuts
from gpuseis.digitize.minutes.judge import LINE_LOST, Judge, Verdicts
from gpuseis.series import runs_of
from gpuseis.timebase import BRIDGED, MISSING, RATE_HZ, READ, SAMPLES

# A stroke's round end reaches half a width past the last light, and bends the curve for as long again.
END_WIDTHS, GAP_WIDTHS = 1.0, 0.4  # left out at the end of a line, and beside an hour gap, whose true ends are known
LEAST_PART_S = 1.0
# A short part shows too little to be judged by alone, so it must carry on from an accepted minute of its line. So must
# one whose line was lost, and what led to the loss is left out too.
ALONE_S, BEFORE_LOSS_S = 15.0, 3.0


@dataclass(frozen=True)
class Samples:
    """Arrays of (minutes, SAMPLES)."""

    place_px: np.ndarray  # along the rows of the level sheet, laid end to end
    state: np.ndarray  # MISSING, READ or BRIDGED
    other_ends: Cuts  # of the minutes that are joined across the cut between turns
    other_samples: np.ndarray  # the first of each that is read there, and one past the last


class _Parts(NamedTuple):
    cut: np.ndarray  # which cut each lies in
    first: np.ndarray  # its samples there
    end: np.ndarray


def place_samples(
    tracing: Tracing, timing: Timing, paper: Paper, judge: Judge, cuts: Cuts, others: Cuts, verdicts: Verdicts
) -> Samples:
    width, accepted = paper.y_px.shape[1], verdicts.reason == ""
    place_px, state = _places_px(cuts, width), np.zeros(cuts.x_px.shape, np.uint8)
    state[accepted] = READ
    cut = verdicts.by_design | (verdicts.reason == LINE_LOST)
    pieces = Cuts.joined(cuts[cut], others[np.isin(others.station_minute, cuts.station_minute[cut])])
    minute = np.searchsorted(cuts.station_minute, pieces.station_minute)
    inked, sure = _inked(pieces, paper, timing.hours, tracing.skeleton.width_px)
    parts = _believed(_parts_of(sure), pieces, cuts, accepted, verdicts.reason[minute] == LINE_LOST)
    ends_px = np.column_stack([pieces.x_px[parts.cut, parts.first], pieces.x_px[parts.cut, parts.end - 1]])
    sound = judge.parts(pieces[parts.cut], ends_px, float(np.median(cuts.error_px))).reason == ""
    pieces_px, rim, taken = _places_px(pieces, width), np.zeros(state.shape, bool), np.zeros(sure.shape, bool)
    for piece, first, end in zip(*(own[sound].tolist() for own in parts), strict=True):
        at, breaks = minute[piece], np.cumsum(~inked[piece])
        taken[piece] |= (own := inked[piece] & (breaks == breaks[first]) & (state[at] == MISSING))
        place_px[at, own], rim[at, own] = pieces_px[piece, own], True
        state[at, first:end] = READ
    _close_seams(state, rim, cuts.station_minute)
    bridged = _bridged(tracing.lines, timing.marked, paper).ravel()[np.rint(place_px).astype(np.int64)]
    state[bridged & (state == READ)] = BRIDGED
    joined = np.flatnonzero(taken.any(axis=1) & (pieces.row != cuts.row[minute]))
    spans = np.column_stack([taken[joined].argmax(axis=1), SAMPLES - taken[joined, ::-1].argmax(axis=1)])
    return Samples(place_px, state, pieces[joined], spans)


def _places_px(cuts: Cuts, width: int) -> np.ndarray:
    return np.clip(cuts.x_px, 0, width - 1) + (cuts.row * width)[:, None]


def _inked(pieces: Cuts, paper: Paper, hours: Hours, width_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Which samples have their line, and which of those lie clear of its ends."""

    def followed(by_px: float) -> np.ndarray:
        column = np.rint(pieces.x_px + by_px).astype(int)
        inside = (column >= 0) & (column < paper.y_px.shape[1])
        return inside & np.isfinite(paper.y_px[pieces.row[:, None], column * inside])

    inked = followed(0)
    if hours.length_s:
        minute = pieces.station_minute[:, None] + np.arange(SAMPLES) / SAMPLES
        reach_s = hours.length_s / 2 + GAP_WIDTHS * width_px * 60 / paper.minute_px
        inked &= 60 * np.abs(off_the_hour(minute, hours.gap_middle)) > reach_s
    return inked, inked & followed(-END_WIDTHS * width_px) & followed(END_WIDTHS * width_px)


def _parts_of(sure: np.ndarray) -> _Parts:
    first, end = runs_of(np.pad(sure, ((0, 0), (0, 1))).ravel()).T
    return _Parts(first // (SAMPLES + 1), first % (SAMPLES + 1), end % (SAMPLES + 1))


def _believed(parts: _Parts, pieces: Cuts, cuts: Cuts, accepted: np.ndarray, lost: np.ndarray) -> _Parts:
    def beside(step: int) -> np.ndarray:
        wanted = pieces.station_minute[parts.cut] + step
        at = np.minimum(np.searchsorted(cuts.station_minute, wanted), accepted.size - 1)
        return (cuts.station_minute[at] == wanted) & accepted[at] & (cuts.row[at] == pieces.row[parts.cut])

    lost, starts, stops = lost[parts.cut], parts.first == 0, parts.end == SAMPLES
    carries_on = (starts & beside(-1)) | (stops & beside(1))
    trim = lost * round(BEFORE_LOSS_S * RATE_HZ)
    first, end = parts.first + trim * ~starts, parts.end - trim * ~stops
    length_s = (end - first) / RATE_HZ
    keep = (length_s >= LEAST_PART_S) & (carries_on | (~lost & (length_s >= ALONE_S)))
    return _Parts(parts.cut[keep], first[keep], end[keep])


def _close_seams(state: np.ndarray, rim: np.ndarray, minute: np.ndarray) -> None:
    """Where the two ends of a turn meet, what lies in their round ends is bridged, so that the trace goes on."""
    flat, rim = state.ravel(), rim.ravel()
    for first, end in runs_of(flat == MISSING).tolist():
        if first > 0 and end < flat.size and rim[first:end].all():
            before, after = (first - 1) // SAMPLES, end // SAMPLES
            if minute[after] - minute[before] == after - before:
                flat[first:end] = BRIDGED


def _bridged(lines: Lines, marked: Marked, paper: Paper) -> np.ndarray:
    """Columns whose curve has no ink of its own: in a mark, or carried over bare paper or under another line."""
    inked = lines.run >= 0
    if lines.swung:
        inked = np.where(lines.swung.where, lines.swung.error_px == 0, inked)
    in_mark = marked.kind == (GAP if (marked.kind == GAP).any() else SPOILT)  # a gap's rim is spoilt only for the fit
    return in_mark | ~(inked | (marked.kind == LIFTED)) | np.isnan(paper.y_px)


def resample(backend: Backend, samples: Samples, paper: Paper) -> DeviceArray:
    """Paper deflection in whole micrometres, as stored: (minutes, SAMPLES), left on the device for the spectra."""
    up_um, absent = (paper.up_px * np.float32(1e3 / paper.px_mm)).ravel(), np.isnan(paper.y_px).ravel()
    for ends, way in zip((runs_of(~absent) - [0, 1]).T, (-1, 1), strict=True):  # or the filter would ring at each end
        for step in range(1, LANCZOS_LOBES + 1):
            beyond = np.clip(ends + way * step, 0, absent.size - 1)
            up_um[beyond] = np.where(absent[beyond], up_um[ends], up_um[beyond])
    return backend.xp.rint(backend.lanczos(backend.upload(up_um), backend.upload(samples.place_px)))
