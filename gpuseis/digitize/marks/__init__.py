"""Find the minute marks, and with them their kind and the scale: one decision for the whole sheet."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, get_args

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.digitize.guide import Applied, Guide
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.rows import STORM_SPACINGS
from gpuseis.digitize.marks.chains import Chain, by_chain, chain_marks, places_of
from gpuseis.digitize.marks.hinted import HintedMarks, even_chains, hinted_marks, hinted_minute, with_added
from gpuseis.digitize.marks.kind import MarkKind, Size, kind_named
from gpuseis.digitize.marks.placing import placed
from gpuseis.digitize.marks.scale import Extent, Trial, helix_shear, likeliest_minute, measure_extent, minute_chains
from gpuseis.digitize.marks.shape import MIN_MARKS, Shape, measure_shape
from gpuseis.errors import NoRecordError, SheetError, UnsettledError
from gpuseis.findings import Code
from gpuseis.instruments import Drum, StatedDrum, constants
from gpuseis.series import median

MIN_MINUTE_PX = 38  # two columns to a wave at the top of the microseism band, 0.32 Hz
PLAIN_SHARE = 0.7  # of flawless odds: marks this clear, and of their kind's shape, are of no other kind
CALMEST = 1.4  # times the waves of the second calmest line
WHOLE_LINE_SPACINGS = 50  # a longer line is no narrow crop, so with a stroke of under 3 px it is a thumbnail


@dataclass(frozen=True)
class Marks:
    kind: MarkKind
    drum: Drum  # with the kind that was found, and guesses for what is not given
    size: Size
    chains: list[Chain]
    parts: int  # into which lesser marks divide a minute
    score: np.ndarray | None  # of the evidence, as (rows, columns); None if the marks are only supposed
    shape: Shape | None
    extent: Extent
    hinted: HintedMarks
    applied: Applied

    @property
    def supposed(self) -> bool:
        """Whether no marks were seen, so that these are supposed from an even drum."""
        return self.score is None


class _Found(NamedTuple):
    kind: MarkKind
    drum: Drum
    trial: Trial
    chains: list[Chain]
    shape: Shape


def find_marks(tracing: Tracing, stated: StatedDrum, tag_px_mm: float | None, guide: Guide) -> Marks:
    """Find the minute marks of the kind that is stated, or else of the kind that shows best.

    If there are none, a hinted minute supposes them.
    """
    hinted_px, applied = hinted_minute(guide)
    for calm in _calm_lines(tracing):
        extent = measure_extent(calm)
        if found := list(_kinds_found(calm, extent, stated, tag_px_mm, hinted_px) if extent.followed_px else ()):
            break
    best = max(found, key=lambda candidate: candidate.trial.found.share / candidate.trial.found.period_px, default=None)
    barely = bool(best and not hinted_px and best.trial.found.share < PLAIN_SHARE / 4)
    _check_resolution(best.trial.minute_px if best else hinted_px, barely, tracing, extent, _guessed(stated))
    if best:
        return _refined(best, extent, stated, guide, applied + hinted_minute(guide, best.trial.minute_px)[1])
    if hinted_px:
        return _supposed(tracing, _guessed(stated), guide, hinted_px, applied)
    if stated.marks:
        raise NoRecordError(Code.NO_MARKS_FOUND(kind=stated.marks))
    raise UnsettledError.of("marks", "no regular minute marks of any kind were found", {})


def _guessed(stated: StatedDrum, **guesses: object) -> Drum:
    """The drum, with a guess for each constant that is not given.

    With an hour to the turn, the search for the minute reaches from 138 to the scan's width to under two.
    """
    return stated.filled(**{"marks": "spike", "line_minutes": 60, "line_order": "down", **guesses})


def _calm_lines(tracing: Tracing) -> Iterator[Tracing]:
    """The lines on which marks are sought. Every crest of a large wave would pass for one, so such waves are left out.

    A storm may also drown the marks on most other lines. So if those show none, the calmest are tried alone.
    """
    if tracing.large_waves is None and not tracing.tangled.any():
        yield tracing
        return
    backend, lines = tracing.backend, tracing.lines

    def without(loud: DeviceArray) -> Tracing:
        y_px = backend.xp.where(loud, np.float32(np.nan), lines.y_px)
        return replace(tracing, lines=lines._replace(y_px=y_px, followed=lines.followed & ~loud))

    large_waves = tracing.large_waves.where if tracing.large_waves else np.zeros(tracing.followed.shape, bool)
    yield without(tracing.wave_table.where) if tracing.large_waves else tracing
    calm = tracing.followed & ~large_waves
    if (long := np.flatnonzero(calm.sum(axis=1) > calm.shape[1] / 3)).size > 3:
        sizes_px, loud = np.array([tracing.y_px[row, calm[row]].std() for row in long]), np.ones(len(calm), bool)
        loud[long] = sizes_px > CALMEST * np.sort(sizes_px)[1]
        if median(sizes_px) > STORM_SPACINGS * tracing.rows.line_spacing_px:
            yield without(backend.upload(large_waves | loud[:, None]))


def _kinds_found(
    tracing: Tracing, extent: Extent, stated: StatedDrum, tag_px_mm: float | None, hinted_px: float | None
) -> Iterator[_Found]:
    """Try each kind of mark until one is plain, and keep those that make chains and have their proper shape."""
    for name in (stated.marks,) if stated.marks else get_args(constants.MarkKind):
        kind, usual_s = kind_named(name)(tracing), _guessed(stated, marks=name).minute_mark_s
        for mark_s in (None, usual_s / 2) if kind.shorter_too and not stated.mark_s else (None,):
            drum = _guessed(stated, marks=name, mark_s=mark_s)
            if not (trial := likeliest_minute(kind, extent, drum, tag_px_mm, hinted_px, bool(stated.line_minutes))):
                continue
            if not (chains := minute_chains(trial)):
                continue
            shape = measure_shape(tracing, chains, trial.minute_px, trial.found.side)
            if kind.suits(shape) or (stated.marks and shape.marks < MIN_MARKS):
                yield _Found(kind, drum, trial, chains, shape)
                if trial.found.share > PLAIN_SHARE:
                    return
            elif stated.marks:
                raise SheetError(Code.OTHER_KIND(kind=name))


def _refined(first: _Found, extent: Extent, stated: StatedDrum, guide: Guide, applied: Applied) -> Marks:
    """Find the marks again, now that their shape and the drum's steadiness are known, so that faint ones count."""
    kind, drum, trial, chains, shape = first
    tracing, second_px = kind.tracing, trial.minute_px / 60
    size = Size(trial.minute_px, drum.minute_mark_s * second_px, trial.found.side, trial.found.height)
    drum = drum.model_copy(update={"mark_s": stated.mark_s or kind.length_s(shape, size, places_of(chains))})
    if kind.shorter_too and drum.minute_mark_s < first.drum.minute_mark_s:  # too long a filter finds a mark's edge
        trial = likeliest_minute(kind, extent, drum, None, trial.minute_px, False) or trial
        chains = minute_chains(trial) or chains
    size = Size(trial.minute_px, drum.minute_mark_s * second_px, trial.found.side, trial.found.height)
    shear = helix_shear(tracing, size.minute_px, drum)
    kind, mark_px, evidence = kind.refined(size, places_of(chains), shear, trial.evidence)
    hinted = hinted_marks(guide, tracing, size.minute_px)
    evidence, peaks = (evidence, trial.peaks) if evidence is trial.evidence else kind.peaks(evidence)
    peaks = hinted.without_removed(peaks)
    if peaks.row.size and (found := chain_marks(peaks, trial.found.period_px, extent.followed_px, trial.found)).chains:
        trial = Trial(found, evidence, peaks, trial.parts)
        chains = minute_chains(trial) or chains
    size = Size(trial.minute_px, mark_px, trial.found.side, trial.found.height)
    weights = by_chain(chains, kind.weights(size, places_of(chains)))
    chains = [replace(chain, weight=chain.weight * weight) for chain, weight in zip(chains, weights, strict=True)]
    chains = with_added(placed(chains, kind.readings(), mark_px, kind.width_px), hinted)
    lap("chains")
    score = trial.evidence.score
    return Marks(kind, drum, size, chains, trial.parts, score, shape, extent, hinted, applied=applied + hinted.applied)


def _supposed(tracing: Tracing, drum: Drum, guide: Guide, minute_px: float, applied: Applied) -> Marks:
    """The marks of an even drum, for a sheet that shows none."""
    extent, hinted = measure_extent(tracing), hinted_marks(guide, tracing, minute_px)
    # Levelling turned the sheet by a line spacing a turn, which sets each line a little way along from the one before.
    turn_px = drum.onwards * drum.line_minutes * minute_px
    chains = even_chains(guide, tracing, hinted, extent.rows, turn_px - tracing.rows.line_spacing_px**2 / turn_px)
    kind, size = kind_named(drum.marks)(tracing), Size(minute_px, 0.0, 1, 1.0)
    return Marks(
        kind,
        drum,
        size,
        chains,
        parts=1,
        score=None,
        shape=None,
        extent=extent,
        hinted=hinted,
        applied=applied + hinted.applied,
    )


def _check_resolution(minute_px: float | None, barely: bool, tracing: Tracing, extent: Extent, drum: Drum) -> None:
    """Refuse a scan that is too coarse.

    With no marks to give the scale, a thumbnail still shows by its long lines and its thin stroke.

    Its marks may also beat with its pixels, into a chain that is `barely` clearer than chance.
    """
    whole_lines = extent.span_px > WHOLE_LINE_SPACINGS * tracing.rows.line_spacing_px
    if barely or (minute_px is None and whole_lines and tracing.skeleton.stroke_px < 3):
        minute_px = min(minute_px or np.inf, extent.span_px / drum.line_minutes)
    if minute_px is not None and minute_px < MIN_MINUTE_PX:
        raise SheetError(Code.TOO_COARSE(minute_px=minute_px, min_px=MIN_MINUTE_PX))
