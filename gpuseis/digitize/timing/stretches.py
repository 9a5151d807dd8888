"""Cut the chains of marks into stretches along which the drum ran smoothly, and measure how it ran."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpuseis.backend import get_backend
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks import Marks
from gpuseis.digitize.marks.chains import HINTED_WEIGHT, Chain, by_chain, longest, places_of
from gpuseis.digitize.marks.evidence import window_sums
from gpuseis.digitize.marks.placing import MIN_WEIGHT
from gpuseis.digitize.timing.drive import FRESH, Drive, Series, likeliest_drive, measure_drive
from gpuseis.digitize.timing.paper import Paper
from gpuseis.errors import SheetError
from gpuseis.findings import Code
from gpuseis.series import median, runs_of

JUMP_SIGMAS = 5.0  # of its own errors, and...
MIN_JUMP_RADIANS = 0.5  # ...so much of the usual wave, a step in the marks is a break. A smaller one spoils none
MAX_UNCUT_S = 0.5  # however slow the waves
CROWDED = 1.45  # lines, by the count of the ink about a baseline: from there on, its marks may be another line's
ASTRAY_SPACINGS = 0.4  # a line whose median height is this far from its baseline has passed to another line's ink
LOUD_SPACINGS = 0.1  # a line is loud where its mean deflection passes this...
LOUDER = 2.5  # ...and this many times the usual
DRIVE_CHAINS = 16  # by which the wander is measured; with 8, trimming a real scan moved it by a factor of five


class End(NamedTuple):
    """The drum at the first or the last mark of a stretch."""

    along: float  # in minutes of paper from the sheet's left edge
    variance: float
    speed: float  # over the even drum's, less 1


@dataclass(frozen=True)
class Stretch:
    row: int
    count: np.ndarray  # minutes since its first mark
    along: np.ndarray  # each mark's place, in minutes of paper from the sheet's left edge
    weight: np.ndarray
    first: End
    last: End

    @property
    def is_hinted(self) -> bool:
        return bool(self.weight.max() >= HINTED_WEIGHT)

    def since(self, count: int) -> tuple["Stretch", int]:
        """The stretch without its marks before that count, but for its last; and the count of the first one left."""
        kept = slice(min(int(np.searchsorted(self.count, count)), self.count.size - 1), None)
        skipped = int(self.count[kept][0])
        return replace(
            self, count=self.count[kept] - skipped, along=self.along[kept], weight=self.weight[kept]
        ), skipped


def find_stretches(tracing: Tracing, marks: Marks, paper: Paper, uneven: bool) -> tuple[list[Stretch], Drive]:
    """Cut the chains into stretches where the marks jump, as at a tear or a stall. Each ends on sound marks."""
    chains = _upright_calm_chains(tracing, marks, paper, uneven)
    if not any(chain.weight.any() for chain in chains):
        raise SheetError(Code.TOO_FEW_MARKS())
    drive = measure_drive(_series(longest(chains, DRIVE_CHAINS), marks=30)[0])
    if not marks.supposed:
        min_jump = min(MIN_JUMP_RADIANS / tracing.skeleton.wavenumber / paper.minute_px, MAX_UNCUT_S / 60)
        chains = _cut_at_jumps([part for chain in chains for part in _weighted_parts(chain)], drive, min_jump)
    # The first drum allowed for jumps and pairs of false marks by wandering more than it does.
    drive = likeliest_drive(_series(longest(chains, 2 * DRIVE_CHAINS), marks=30)[0], drive)
    series, places = _series(chains)
    trusted, smoothed = drive.without_false_marks(series)
    stretches = []
    for chain, at in zip(chains, places, strict=True):
        if (sound := np.flatnonzero(trusted.weight[at] > np.maximum(chain.weight / 2, MIN_WEIGHT))).size:
            along = chain.x_px[0] + chain.count + smoothed.lead[at]
            first, last = (
                End(along[end], smoothed.variance[at[end]], smoothed.speed[at[end]]) for end in sound[[0, -1]]
            )
            count = chain.count[sound] - chain.count[sound[0]]
            stretches.append(Stretch(chain.row, count, chain.x_px[sound], trusted.weight[at[sound]], first, last))
    return stretches, drive


def _upright_calm_chains(tracing: Tracing, marks: Marks, paper: Paper, uneven: bool) -> list[Chain]:
    """The chains, with places in minutes of paper, as if the line had no deflection under each mark.

    Marks on an earthquake's waves may be false however well they chain, so they are left to `carry`. Where the lines
    of an `uneven` helix lie on one another, there is no telling whose a mark is.
    """
    row, x_px = places_of(marks.chains)
    along = paper.scale.along(row, x_px - paper.mark_displaced_px(row, x_px))
    weight = np.concatenate([chain.weight for chain in marks.chains])
    if uneven and not marks.supposed:
        columns, rows = np.clip(x_px, 0, tracing.frame.width_px - 1).astype(int), tracing.rows
        strip = np.minimum(columns // (2 * rows.knots_px[0]), rows.knots_px.size - 1).astype(int)
        away = (paper.baselines.at(row, columns) - rows.baseline_px[row, strip]) / rows.line_spacing_px
        apart = (rows.crowding(row, x_px) < CROWDED) & (np.abs(away) < ASTRAY_SPACINGS)
        weight = weight * (apart | (weight >= HINTED_WEIGHT))
    if tracing.large_waves and not marks.supposed:
        step = int(np.ceil(paper.minute_px / 60))  # a second's columns: no wave is shorter
        y_px, minute = tracing.y_px[:, ::step], paper.minute_px / step
        deflections_px = np.fmax(np.abs(y_px - get_backend("cpu").gaussian(y_px, minute / 4)), 0)
        deflection_px = window_sums(deflections_px, row, x_px / step - minute, x_px / step + minute) / (2 * minute)
        loud_px = max(LOUD_SPACINGS * tracing.rows.line_spacing_px, LOUDER * median(deflection_px))
        weight = np.where((deflection_px < loud_px) | (weight >= HINTED_WEIGHT), weight, 0)
    parts = zip(marks.chains, by_chain(marks.chains, along), by_chain(marks.chains, weight), strict=True)
    return [Chain(chain.row, chain.count, along, weight) for chain, along, weight in parts]


def _weighted_parts(chain: Chain) -> list[Chain]:
    """Cut a chain where marks were set aside, as it may have passed to another line there."""
    return [_part(chain, begin, end) for begin, end in runs_of(chain.weight > 0).tolist()]


def _part(chain: Chain, begin: int, end: int) -> Chain:
    return Chain(chain.row, chain.count[begin:end] - chain.count[begin], chain.x_px[begin:end], chain.weight[begin:end])


def _series(chains: list[Chain], marks: int | None = None) -> tuple[Series, list[np.ndarray]]:
    """The first so many `marks` of the chains laid end to end, each afresh; and where each chain's marks lie."""
    firsts = np.cumsum([0, *(chain.count[:marks][-1] + 1 for chain in chains)])
    series, places = Series(*np.zeros((3, firsts[-1]))), []
    series.jump_variance[firsts[:-1]] = FRESH
    for chain, first in zip(chains, firsts, strict=False):
        places.append(at := first + chain.count[:marks])
        series.lead[at], series.weight[at] = (chain.x_px - chain.x_px[0] - chain.count)[:marks], chain.weight[:marks]
    return series, places


def _cut_at_jumps(chains: list[Chain], drive: Drive, min_jump: float) -> list[Chain]:
    """Cut a chain wherever one step explains the marks nearby better than any one false mark does."""
    series, places = _series(chains)
    smoothed = drive.smooth(series)
    false_sigmas = smoothed.residual / np.sqrt(smoothed.residual_variance + drive.jitter**2 / (series.weight + 1e-9))
    sigmas = np.abs(smoothed.jump_sigmas)
    best = sigmas >= ndimage.maximum_filter1d(np.maximum(sigmas, 1.001 * np.abs(false_sigmas)), 9) * (1 - 1e-6)
    jumps = np.cumsum(best & (sigmas > JUMP_SIGMAS) & (np.abs(smoothed.jump) > min_jump))
    pieces = []
    for chain, at in zip(chains, places, strict=True):
        hinted = chain.weight >= HINTED_WEIGHT  # a person's mark stands wherever it is
        cuts = np.flatnonzero((np.diff(jumps[at]) > 0) & ~hinted[1:] & ~hinted[:-1]) + 1
        pieces += [_part(chain, *ends) for ends in pairwise([0, *cuts.tolist(), at.size])]
    return pieces if len(pieces) == len(chains) else _cut_at_jumps(pieces, drive, min_jump)
