"""Find the minute marks, and with them the scale: one decision for the whole sheet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gpuseis.backend import Backend
from gpuseis.digitize.clock.chains import Chain, Chained, by_chain, chain_marks, places_of
from gpuseis.digitize.clock.evidence import (
    Evidence,
    Peaks,
    find_peaks,
    gap_evidence,
    highest_near,
    missing_ink,
    spike_bulk,
    spike_evidence,
)
from gpuseis.digitize.clock.given import Given, even_chains, given_marks, given_minute_px, with_added, without_removed
from gpuseis.digitize.clock.middles import Middles, ink_middles, windows_of
from gpuseis.digitize.clock.offsets import (
    apart_evidence,
    longer_box_px,
    mark_length_px,
    offset_evidence,
    stacked_evidence,
)
from gpuseis.digitize.clock.placing import placed
from gpuseis.digitize.clock.scale import Clues, Extent, candidates_px, helix_shear, measure_extent, merit
from gpuseis.digitize.guide import Guide
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.errors import NoRecordError, SheetError
from gpuseis.instruments import Drum
from gpuseis.series import of_ordered

LEAST_MINUTE_PX = 38  # two columns to a wave at the top of the microseism band, 0.32 Hz
LEAST_MINUTE_WIDTHS = 8
# Minutes are tried down to this many turns to the scan's width, so that a wrong `line_minutes` is seen as such, and
# up to this share of it.
MOST_TURNS, LONGEST_SHARE = 2.3, 0.7
MOST_BOX_PX = 150  # a longer mark means a scan that is mostly one mark
# The share of the odds that flawless marks would give, and that share times the odds. Chance gave up to 0.14 and 2.5
# on scans with no such marks; the Weston half gives 0.3 and 210.
LEAST_SHARE, LEAST_ODDS = 0.12, 7.0
SURE_SHARE = 0.5  # no longer minute can beat this, even with all other evidence on its side
# Marks that show this well, at every place that divides a minute into so many parts, mean that it was several.
DIVISORS, DIVIDING_SCORE, DIVIDING_SLACK = (2, 3, 5, 7), 0.5, 0.01
PLACING_WIDTHS = 1.5  # beyond a mark's ends, the ink still tells how it was drawn
# Another line this near to an offset mark moves it by over twice as much as the waves do.
CROSSING_WIDTHS, CROSSED_WEIGHT = 1.0, 0.15
# A thumbnail: lines of this many spacings, which is far less than any whole one, and a stroke this thin.
WHOLE_LINE_PITCHES, COARSE_STROKE_PX = 50, 3.0


@dataclass(frozen=True)
class Marks:
    minute_px: float
    mark_px: float  # a minute mark's length
    chains: list[Chain]
    side: int  # 1 where marks point to the top of the image, -1 to the bottom
    height: float  # the usual mark's score: for an offset mark, its lift in pixels
    score: np.ndarray  # (rows, columns) on the host, as a share of that
    bulk: np.ndarray  # likewise; tells an hour mark from a minute mark
    extent: Extent
    share: float  # of the odds that flawless marks would give
    given: Given

    @property
    def supposed(self) -> bool:
        """Whether none were seen, and these are an even drum's."""
        return not self.share


class _Trial(NamedTuple):
    found: Chained
    evidence: Evidence
    peaks: Peaks


def without_swings(tracing: Tracing) -> Tracing:
    """Every crest of a large wave would pass for a mark, so marks are first sought on the other lines."""
    if tracing.swung is None:
        return tracing
    lines, swinging = tracing.lines, tracing.swings.where
    y_px = tracing.backend.xp.where(swinging, np.float32(np.nan), lines.y_px)
    return replace(tracing, lines=lines._replace(y_px=y_px, followed=lines.followed & ~swinging))


def find_marks(tracing: Tracing, drum: Drum, clues: Clues) -> Marks:
    backend, extent = tracing.backend, measure_extent(tracing)
    middles = ink_middles(tracing) if drum.marks == "offset" else None
    first, evidence, peaks = _likeliest(tracing, drum, clues, extent, middles)
    mark_px, long_px = (length_s * first.minute_px / 60 for length_s in (drum.minute_mark_s, drum.long_mark_s))
    if middles:
        middles, missing = ink_middles(tracing, helix_shear(tracing, first.minute_px, drum)), missing_ink(tracing)
        mark_px = mark_length_px(middles, missing, mark_px, first.side, first.height, places_of(first.chains))
        evidence = stacked_evidence(middles, mark_px, first.side, first.height, places_of(first.chains))
        peaks = find_peaks(backend, evidence)
    given = given_marks(clues.guide, tracing, first.minute_px)
    peaks = without_removed(peaks, given, first.minute_px)
    # Now that the drum's steadiness is known, a mark must keep to it, and a faint one that does is believed.
    best = chain_marks(peaks, first.minute_px, extent.followed_px, first.spread) if peaks.row.size else first
    chains, unit = best.chains or first.chains, np.float32(best.side / best.height)
    lap("chains")
    if middles:
        bulk, readings = longer_box_px(middles, mark_px, max(long_px, 2 * mark_px)) * unit, [middles.up_px, missing]
        chains = _wary_of_crossings(chains, middles, mark_px / 2 + CROSSING_WIDTHS * middles.width_px)
    elif drum.marks == "spike":
        bulk, readings = spike_bulk(tracing, best.side), [tracing.lines.y_px]
    else:
        bulk, readings = evidence.extent, [evidence.extent]
    chains = placed(backend, chains, readings, mark_px / 2 + PLACING_WIDTHS * tracing.skeleton.width_px)
    score, bulk = backend.fetch(evidence.score * unit, bulk)
    lap("marks")
    chains = with_added(chains, given, best.minute_px)
    return Marks(best.minute_px, mark_px, chains, best.side, best.height, score, bulk, extent, first.share, given)


def supposed_marks(tracing: Tracing, drum: Drum, guide: Guide) -> Marks | None:
    """For a sheet on which none are found, if the length of a minute was given."""
    if not (minute_px := given_minute_px(guide)):
        return None
    extent, nothing = measure_extent(tracing), np.zeros(tracing.y_px.shape, np.float32)
    _check_resolution(minute_px, tracing, extent, drum)
    # Levelling turned the sheet by a pitch a turn, which sets each line a little way along from the one before.
    turn_px = (1 if drum.line_order == "down" else -1) * drum.line_minutes * minute_px
    turn_px -= tracing.rows.pitch_px**2 / turn_px
    chains = even_chains(guide, tracing, extent.rows, minute_px, turn_px)
    return Marks(minute_px, 0.0, chains, 1, 1.0, nothing, nothing, extent, 0.0, given_marks(guide, tracing, minute_px))


def _is_clear(found: Chained) -> bool:
    return found.share > LEAST_SHARE and found.share * found.odds > LEAST_ODDS


def _of_length(tracing: Tracing, drum: Drum, minute_px: float, extent: Extent, middles: Middles | None) -> list[_Trial]:
    trials = []
    for evidence in _evidence(tracing, drum, middles, min(minute_px * drum.minute_mark_s / 60, MOST_BOX_PX)):
        if (peaks := find_peaks(tracing.backend, evidence)).row.size:
            trials.append(_Trial(chain_marks(peaks, minute_px, extent.followed_px), evidence, peaks))
    return [trial for trial in trials if _is_clear(trial.found)]


def _likeliest(tracing: Tracing, drum: Drum, clues: Clues, extent: Extent, middles: Middles | None) -> _Trial:
    given_px = given_minute_px(clues.guide)
    if trials := _of_length(tracing, drum, given_px, extent, middles) if given_px else []:
        _check_resolution(given_px, tracing, extent, drum)
        return max(trials, key=lambda trial: trial.found.odds)
    for trial in _trials(tracing, drum, extent, middles):
        lap("chains")
        trial = _divided(tracing.backend, trial, extent) if trial.found.odds > LEAST_ODDS else trial
        if _is_clear(trial.found):
            trials.append(trial)
            if trial.found.share > SURE_SHARE:
                break
    best = max(trials, key=lambda trial: merit(trial.found, tracing, extent, drum, clues), default=None)
    _check_resolution(best.found.minute_px if best else None, tracing, extent, drum)
    if best is None:
        raise NoRecordError(
            f"no regular minute marks found: is this a seismogram, and does it have {drum.marks} marks?"
        )
    return best


def _divided(backend: Backend, trial: _Trial, extent: Extent) -> _Trial:
    """Every second or third mark makes a fine chain too. What lies between them tells."""
    found, score = trial.found, trial.evidence.score
    row, x_px = places_of(found.chains)
    shares = np.concatenate([np.arange(1, divisor) / divisor for divisor in DIVISORS])
    reach = round(DIVIDING_SLACK * found.minute_px)
    highest = highest_near(backend, score, row, x_px + found.minute_px * shares[:, None], reach, found.side)
    parts = np.split(of_ordered(np.sort(highest), 0.5), np.cumsum(np.array(DIVISORS[:-1]) - 1))
    lap("marks")
    for divisor, shown in zip(DIVISORS, parts, strict=True):
        if shown.min() > DIVIDING_SCORE * found.height and found.minute_px / divisor > 2 * trial.evidence.reach:
            shorter = chain_marks(trial.peaks, found.minute_px / divisor, extent.followed_px)
            if shorter.chains and shorter.odds > found.odds / 2:
                return _divided(backend, trial._replace(found=shorter), extent)
    return trial


def _wary_of_crossings(chains: list[Chain], middles: Middles, reach_px: float) -> list[Chain]:
    (row, x_px), lags = places_of(chains), np.arange(-round(reach_px), round(reach_px) + 1)
    crossed = windows_of(middles.backend, middles.crossed.astype(np.float32), row, np.round(x_px), lags).any(axis=1)
    weights = by_chain(chains, np.where(middles.backend.download(crossed), CROSSED_WEIGHT, 1))
    return [replace(chain, weight=chain.weight * own) for chain, own in zip(chains, weights, strict=True)]


def _trials(tracing: Tracing, drum: Drum, extent: Extent, middles: Middles | None) -> Iterator[_Trial]:
    """Each length that the marks suggest, shortest first. An offset's evidence depends on it, so goes by octaves."""
    shortest_px = max(
        extent.span_px / (MOST_TURNS * drum.line_minutes), LEAST_MINUTE_WIDTHS * tracing.skeleton.width_px
    )
    longest_px = LONGEST_SHARE * extent.span_px
    likeliest_px = max(extent.span_px / drum.line_minutes, shortest_px)  # the first octave is that of a whole sheet
    while shortest_px < longest_px:
        end_px = min(np.sqrt(2) * likeliest_px, longest_px) if middles else longest_px
        if (mark_px := likeliest_px * drum.minute_mark_s / 60) > MOST_BOX_PX:
            return
        for evidence in _evidence(tracing, drum, middles, mark_px):
            peaks = find_peaks(tracing.backend, evidence)
            for minute_px in candidates_px(tracing.backend, peaks, extent.followed_px, shortest_px, end_px):
                yield _Trial(chain_marks(peaks, minute_px, extent.followed_px), evidence, peaks)
        shortest_px, likeliest_px = end_px, 2 * likeliest_px


def _evidence(tracing: Tracing, drum: Drum, middles: Middles | None, mark_px: float) -> Iterator[Evidence]:
    if middles:
        yield offset_evidence(middles, mark_px)
        yield apart_evidence(middles, mark_px)
    else:
        yield (gap_evidence if drum.marks == "gap" else spike_evidence)(tracing)


def _check_resolution(minute_px: float | None, tracing: Tracing, extent: Extent, drum: Drum) -> None:
    """With no marks to give the scale, a thumbnail still shows by its long lines and its thin stroke."""
    whole_lines = extent.span_px > WHOLE_LINE_PITCHES * tracing.rows.pitch_px
    if minute_px is None and whole_lines and tracing.skeleton.stroke_px < COARSE_STROKE_PX:
        minute_px = extent.span_px / drum.line_minutes
    if minute_px is not None and minute_px < LEAST_MINUTE_PX:
        raise SheetError(
            f"the scan is too coarse: a minute is about {minute_px:.0f} pixels long, and microseisms need at least "
            f"{LEAST_MINUTE_PX}. Scan it at a higher resolution"
        )
