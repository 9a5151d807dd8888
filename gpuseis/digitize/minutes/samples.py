"""Where each sample is read, and its state: the sound parts of cut minutes are kept, and a turn's ends joined."""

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

# A stroke's round end reaches half a width past the last light.
END_WIDTHS, GAP_WIDTHS = 0.6, 0.4  # left out at the end of a line, and beside an hour gap, whose true ends are known
LEAST_PART_S = 1.0
SEAM_S = 0.6  # each of two ends that nearly meet is held for this long beyond its ink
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
    accepted, lost, width_px = verdicts.reason == "", verdicts.reason == LINE_LOST, tracing.skeleton.width_px
    cut = verdicts.by_design | lost | (np.isin(cuts.station_minute, others.station_minute) & ~accepted)
    pieces = Cuts.joined(cuts[cut], others[np.isin(others.station_minute, cuts.station_minute[cut])])
    minute = np.searchsorted(cuts.station_minute, pieces.station_minute)
    sure = _inked(pieces, paper, timing.hours, width_px)
    parts = _believed(_parts_of(sure, minute), pieces, cuts, accepted, lost[minute])
    ends_px = np.column_stack([pieces.x_px[parts.cut, parts.first], pieces.x_px[parts.cut, parts.end - 1]])
    sound = judge.parts(pieces[parts.cut], ends_px, float(np.median(cuts.error_px))).reason == ""
    rim = round(END_WIDTHS * width_px / paper.minute_px * SAMPLES + SEAM_S * RATE_HZ)
    state, source = _share_out(_Parts(*(own[sound] for own in parts)), minute, accepted, rim)
    _close_seams(state, source >= 0, cuts.station_minute)
    taken = source[minute] == np.arange(minute.size)[:, None]
    place_px, (piece, sample) = _places_px(cuts, paper.y_px.shape[1]), np.nonzero(taken)
    place_px[minute[piece], sample] = _places_px(pieces, paper.y_px.shape[1])[taken]
    bridged = _bridged(tracing.lines, timing.marked, paper).ravel()[np.rint(place_px).astype(np.int64)]
    state[bridged & (state == READ)] = BRIDGED
    joined = np.flatnonzero(taken.any(axis=1) & (pieces.row != cuts.row[minute]))
    spans = np.column_stack([taken[joined].argmax(axis=1), SAMPLES - taken[joined, ::-1].argmax(axis=1)])
    return Samples(place_px, state, pieces[joined], spans)


def _share_out(parts: _Parts, minute: np.ndarray, accepted: np.ndarray, rim: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's state, and the piece that gives it or -1. A part also offers `rim` samples to each side."""
    state, source = np.zeros((accepted.size, SAMPLES), np.uint8), np.full((accepted.size, SAMPLES), -1, np.int16)
    state[accepted] = READ
    for piece, first, end in zip(*(own.tolist() for own in parts), strict=True):
        near = minute[piece], slice(max(first - rim, 0), end + rim)
        source[near][state[near] == MISSING] = piece
        state[minute[piece], first:end] = READ
    return state, source


def _places_px(cuts: Cuts, width: int) -> np.ndarray:
    return np.clip(cuts.x_px, 0, width - 1) + (cuts.row * width)[:, None]


def _inked(pieces: Cuts, paper: Paper, hours: Hours, width_px: float) -> np.ndarray:
    """Which samples have their line, and lie clear of its ends."""

    def followed(by_px: float) -> np.ndarray:
        column = np.rint(pieces.x_px + by_px).astype(int)
        inside = (column >= 0) & (column < paper.y_px.shape[1])
        return inside & np.isfinite(paper.y_px[pieces.row[:, None], column * inside])

    inked = followed(0)
    if hours.length_s:
        minute = pieces.station_minute[:, None] + np.arange(SAMPLES) / SAMPLES
        reach_s = hours.length_s / 2 + GAP_WIDTHS * width_px * 60 / paper.minute_px
        inked &= 60 * np.abs(off_the_hour(minute, hours.gap_middle)) > reach_s
    return inked & followed(-END_WIDTHS * width_px) & followed(END_WIDTHS * width_px)


def _parts_of(sure: np.ndarray, minute: np.ndarray) -> _Parts:
    """Paper that overlapped on the drum has a faint copy at one end, so each end is also tried without the overlap."""
    count = np.zeros((minute.max(initial=0) + 1, SAMPLES), np.uint8)
    np.add.at(count, minute, sure)
    alone = sure & (count[minute] == 1)
    tried = np.vstack([sure, alone & (alone != sure).any(axis=1, keepdims=True)])
    first, end = runs_of(np.pad(tried, ((0, 0), (0, 1))).ravel()).T
    return _Parts(first // (SAMPLES + 1) % max(len(sure), 1), first % (SAMPLES + 1), end % (SAMPLES + 1))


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
    """Where the two ends of a turn meet, what lies between their sure parts is bridged, so that the trace goes on."""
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
        for step in range(1, LANCZOS_LOBES + round(SEAM_S * paper.minute_px / 60) + 1):
            beyond = np.clip(ends + way * step, 0, absent.size - 1)
            up_um[beyond] = np.where(absent[beyond], up_um[ends], up_um[beyond])
    return backend.xp.rint(backend.lanczos(backend.upload(up_um), backend.upload(samples.place_px)))
