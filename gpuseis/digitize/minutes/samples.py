"""Where each sample is read, and its state: the sound parts of cut minutes are kept, and a turn's ends joined."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.backend.kernel import F, each, each_row, kernel
from gpuseis.digitize.curves import LIFTED, Marked
from gpuseis.digitize.lines import Lines, Tracing
from gpuseis.digitize.lines.tracing import WaveTable
from gpuseis.digitize.minutes.cut import Cuts
from gpuseis.digitize.minutes.judge import Judge, Verdicts, from_hour_gap_s
from gpuseis.digitize.minutes.unroll import LOBES, Unrolled, column_of, columns_px, hold_ends, lanczos, lanczos_table
from gpuseis.digitize.timing import Timing
from gpuseis.digitize.timing.paper import Paper
from gpuseis.findings import Code
from gpuseis.series import runs_of
from gpuseis.timebase import BRIDGED, MISSING, RATE_HZ, READ, SAMPLES

END_WIDTHS = 0.6  # are left out at a line's end, as the round stroke reaches half a width past the last light
GAP_WIDTHS = 0.4  # are left out beside an hour gap, whose true ends are known
MIN_PART_S = 1.0  # of a cut minute that is worth keeping
SEAM_S = 0.6  # each of two ends that nearly meet is held for this long beyond its ink
ALONE_S = 15.0  # a shorter part shows too little to be judged, so it must carry on from an accepted minute
BEFORE_LOSS_S = 3.0  # are left out where a line was lost, as they may have led it astray


@dataclass(frozen=True)
class Samples:
    """The deflection of each minute, in arrays of (minutes, SAMPLES)."""

    paper_um: DeviceArray  # deflection in whole micrometres, as stored; left on the device for the spectra
    state: np.ndarray  # MISSING, READ or BRIDGED
    other_ends: Cuts  # of the minutes that are joined across the cut between turns
    other_samples: np.ndarray  # the first of each that is read there, and one past the last


class _Parts(NamedTuple):
    cut: np.ndarray  # which cut each lies in
    first: np.ndarray  # its samples there
    end: np.ndarray


def place_samples(
    tracing: Tracing,
    unrolled: Unrolled,
    timing: Timing,
    marked: Marked,
    paper: Paper,
    judge: Judge,
    cuts: Cuts,
    others: Cuts,
    verdicts: Verdicts,
) -> Samples:
    accepted, lost, width_px = verdicts.code == "", verdicts.code == Code.LINE_LOST, tracing.skeleton.width_px
    cut = verdicts.by_design | lost | (np.isin(cuts.station_minute, others.station_minute) & ~accepted)
    cut &= verdicts.code != Code.REJECTED_BY_HINT
    pieces = Cuts.joined(cuts[cut], others[np.isin(others.station_minute, cuts.station_minute[cut])])
    minute = np.searchsorted(cuts.station_minute, pieces.station_minute)
    x_px = columns_px(tracing.backend, unrolled, pieces.row, pieces.terms, np.arange(SAMPLES))
    sure = _inked(pieces, x_px, paper, timing.clock.hour_gap, width_px)
    parts = _believed(_parts_of(sure, minute), pieces, cuts, accepted, lost[minute])
    ends_px = np.column_stack([x_px[parts.cut, parts.first], x_px[parts.cut, parts.end - 1]])
    sound = judge.parts(pieces[parts.cut], ends_px, float(np.median(cuts.error_px))).code == ""
    rim = round(END_WIDTHS * width_px / paper.minute_px * SAMPLES + SEAM_S * RATE_HZ)
    state, source = _share_out(_Parts(*(part[sound] for part in parts)), minute, accepted, rim)
    _close_seams(state, source >= 0, cuts.station_minute)
    taken = source[minute] == np.arange(minute.size)[:, None]
    paper_um, state = _read(tracing, unrolled, marked, paper, Cuts.joined(cuts, pieces), source, state)
    joined = np.flatnonzero(taken.any(axis=1) & (pieces.row != cuts.row[minute]))
    spans = np.column_stack([taken[joined].argmax(axis=1), SAMPLES - taken[joined, ::-1].argmax(axis=1)])
    return Samples(paper_um, state, pieces[joined], spans)


def _share_out(parts: _Parts, minute: np.ndarray, accepted: np.ndarray, rim: int) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's state, and the piece that gives it or -1. A part also offers `rim` samples to each side."""
    state, source = np.zeros((accepted.size, SAMPLES), np.uint8), np.full((accepted.size, SAMPLES), -1, np.int16)
    state[accepted] = READ
    for piece, first, end in zip(*(part.tolist() for part in parts), strict=True):
        near = minute[piece], slice(max(first - rim, 0), end + rim)
        source[near][state[near] == MISSING] = piece
        state[minute[piece], first:end] = READ
    return state, source


def _inked(
    pieces: Cuts, x_px: np.ndarray, paper: Paper, hour_gap: tuple[float, float] | None, width_px: float
) -> np.ndarray:
    """Which samples have their line, and lie clear of its ends."""

    def followed(by_px: float) -> np.ndarray:
        column = np.rint(x_px + by_px).astype(int)
        inside = (column >= 0) & (column < paper.y_px.shape[1])
        return inside & np.isfinite(paper.y_px[pieces.row[:, None], column * inside])

    inked = followed(0)
    if hour_gap:
        minute = pieces.station_minute[:, None] + np.arange(SAMPLES) / SAMPLES
        inked &= from_hour_gap_s(minute, hour_gap) > GAP_WIDTHS * width_px * 60 / paper.minute_px
    return inked & followed(-END_WIDTHS * width_px) & followed(END_WIDTHS * width_px)


def _parts_of(sure: np.ndarray, minute: np.ndarray) -> _Parts:
    """Paper that overlapped on the drum has a faint copy at one end, so each end is also tried without the overlap."""
    count = np.zeros((minute.max(initial=0) + 1, SAMPLES), np.uint8)
    for at, part in zip(minute.tolist(), sure, strict=True):
        count[at] += part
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
    keep = (length_s >= MIN_PART_S) & (carries_on | (~lost & (length_s >= ALONE_S)))
    return _Parts(parts.cut[keep], first[keep], end[keep])


def _close_seams(state: np.ndarray, rim: np.ndarray, minute: np.ndarray) -> None:
    """Bridge the samples where the two ends of a turn meet, between their sure parts, so that the trace goes on."""
    flat, rim = state.ravel(), rim.ravel()
    for first, end in runs_of(flat == MISSING).tolist():
        if first > 0 and end < flat.size and rim[first:end].all():
            before, after = (first - 1) // SAMPLES, end // SAMPLES
            if minute[after] - minute[before] == after - before:
                flat[first:end] = BRIDGED


def _read(
    tracing: Tracing,
    unrolled: Unrolled,
    marked: Marked,
    paper: Paper,
    cuts: Cuts,
    source: np.ndarray,
    state: np.ndarray,
) -> tuple[DeviceArray, np.ndarray]:
    """Sample the curves, and mark the samples that were bridged.

    `cuts` are the minutes, and then the pieces that `source` counts.
    """
    backend, held_px = tracing.backend, unrolled.up_px.copy()
    backend.launch(hold_ends, unrolled, LOBES + round(SEAM_S * paper.minute_px / 60), held_px)
    inked, paper_um, state = backend.xp.empty_like(marked.near), backend.xp.empty(state.shape, F), backend.upload(state)
    backend.launch(_find_inked, tracing.lines, tracing.wave_table, marked, unrolled.y_px, inked)
    minutes = np.searchsorted(cuts.station_minute[: len(source)], cuts.station_minute)
    places, curves = (cuts.row, cuts.terms, minutes, source), unrolled._replace(up_px=held_px)
    um_px = 1e3 / (paper.px_mm * paper.scale.height_gain(cuts.row, cuts.ends_px.mean(axis=1)))
    backend.launch(_sample, curves, inked, places, lanczos_table(), um_px.astype(F), paper_um, state)
    return paper_um, backend.download(state)


@kernel
def _find_inked(lines: Lines, table: WaveTable, marked: Marked, y_px: np.ndarray, inked: np.ndarray) -> None:
    """Columns whose curve has ink of its own: not in a mark, nor carried over bare paper or under another line."""
    for row in each_row(len(y_px)):
        run, kind, line_inked = lines.run[row], marked.kind[row], inked[row]
        for x in each(line_inked.size):
            line_inked[x] = run[x] >= 0
            if len(table.where) > 0 and table.where[row, x]:
                line_inked[x] = table.error_px[row, x] == 0
            line_inked[x] = (
                (line_inked[x] | (kind[x] == LIFTED)) & (kind[x] != marked.inkless) & (not math.isnan(y_px[row, x]))
            )


@kernel
def _sample(
    curves: Unrolled,
    inked: np.ndarray,
    places: tuple,
    table: np.ndarray,
    um_px: np.ndarray,
    paper_um: np.ndarray,
    state: np.ndarray,
) -> None:
    rows, terms, minutes, source = places
    for cut in each_row(rows.size):
        came_from = curves.came_from[rows[cut]]
        up_px = curves.up_px[rows[cut]]
        line_inked = inked[rows[cut]]
        terms_of = terms[cut]
        sources, out, states = source[minutes[cut]], paper_um[minutes[cut]], state[minutes[cut]]
        piece, place = max(cut - len(state), -1), (terms_of[0], terms_of[1], terms_of[2], terms_of[3])
        for sample in each(SAMPLES):
            if sources[sample] == piece:
                x_px = min(max(column_of(came_from, place, sample), 0.0), line_inked.size - 1.0)
                out[sample] = np.rint(um_px[cut] * lanczos(up_px, x_px, table))
                if not line_inked[int(x_px + 0.5)] and states[sample] == READ:
                    states[sample] = BRIDGED
