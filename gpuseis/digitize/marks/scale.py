"""The length of a minute: which ones the marks suggest, and which of them is the minute."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gpuseis.backend.kernel import on_host
from gpuseis.digitize.laps import lap
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.chains import FULL_CLARITY, Chain, Chained, by_chain, chain_marks, places_of
from gpuseis.digitize.marks.evidence import MarkEvidence, Peaks, window_sums, windows_of
from gpuseis.digitize.marks.kind import MarkKind
from gpuseis.digitize.marks.shape import PLAINLY_LONGER
from gpuseis.instruments import Drum
from gpuseis.series import quantile

MM_AN_INCH = 25.4
INKED_SHARE = 0.3  # a column is part of the record if it has this share of the most lines that any has
MIN_MINUTE_WIDTHS = 8  # of the stroke
MAX_TURNS = 2.3  # minutes are tried down to so many turns to the scan's width, so that a wrong line_minutes shows
MAX_MARK_PX = 150  # a longer mark means a scan that is mostly one mark
LAG_STEP = 0.01  # a drum's speed wanders by a share of itself, so pairs of peaks are summed at lags of equal ratio
BACKGROUND_STEPS = 19  # over which the count of pairs that chance gives is taken
STRONG_SHARE = 0.3  # of the highest peak in the count of pairs, or of the usual mark's score; less may be nothing
MIN_SHARE = 0.12  # of the odds that flawless marks would give. Chance gave up to 0.14, with little odds
MIN_ODDS = 7.0  # times that share. Chance gave up to 2.5; the Weston half gives 210
EXPLAINED = 0.8  # of the clear peaks on three lines or more, which chance does not put at one distance
FILLED = 0.85  # of a turn that a whole sheet shows at least, as the clamp and the scan's edges hide some
TAG_ERROR = 0.04  # of a dpi tag that is right
CLUE = 1.35  # a length gains this for each clue that suits it. The marks favour the minute over its double by 2


@dataclass(frozen=True)
class Extent:
    """Where the record lies on the level sheet."""

    left_px: int
    right_px: int
    by_row: np.ndarray  # the length of each line

    @property
    def followed_px(self) -> int:
        return int(self.by_row.sum())

    @property
    def span_px(self) -> int:
        return self.right_px - self.left_px

    @property
    def rows(self) -> np.ndarray:
        """The rows that have a fair amount of line."""
        return np.flatnonzero(self.by_row >= INKED_SHARE * self.by_row.max())


class Trial(NamedTuple):
    """What one length makes of one kind of evidence."""

    found: Chained  # of every mark, lesser ones too
    evidence: MarkEvidence
    peaks: Peaks
    parts: int = 1  # into which lesser marks divide a minute

    @property
    def minute_px(self) -> float:
        return self.found.period_px * self.parts


def measure_extent(tracing: Tracing) -> Extent:
    followed = tracing.followed.view(np.uint8)
    by_column, by_row = followed.sum(axis=0, dtype=np.int16), followed.sum(axis=1, dtype=np.int32)
    columns = np.flatnonzero(by_column >= INKED_SHARE * by_column.max())
    return Extent(int(columns[0]), int(columns[-1]), by_row)


def helix_shear(tracing: Tracing, minute_px: float, drum: Drum) -> float:
    """Columns that a point moves along for each pixel of deflection.

    Levelling the helix turns the sheet by one line spacing a turn, which tilts the direction of deflection as much.
    """
    return -drum.onwards * tracing.rows.line_spacing_px / (drum.line_minutes * minute_px)


def likeliest_minute(
    kind: MarkKind, extent: Extent, drum: Drum, tag_px_mm: float | None, hinted_px: float | None, is_turn_given: bool
) -> Trial | None:
    """Choose the minute's length by the marks' odds, the scan's width and its dpi tag. A hint with marks stands."""

    def merit(trial: Trial) -> float:
        fills = FILLED < extent.span_px / trial.minute_px / drum.line_minutes < 1 + TAG_ERROR
        tagged = tag_px_mm is not None and abs(trial.minute_px / drum.speed_mm_min / tag_px_mm - 1) < TAG_ERROR
        return trial.found.odds * CLUE ** (fills + tagged)

    if hinted_px and (trials := [*filter(_is_clear, _trials_of(kind, extent, drum, hinted_px, None))]):
        return max(trials, key=merit)
    trials = []
    for trial in filter(_is_clear, _trials(kind, extent, drum)):
        if _skips_marks(trial, extent, drum, kind.tracing):
            continue
        trials.append(trial)
        if trial.parts > 1 and is_turn_given:  # marks may alternate in size by chance, as they beat with the pixels
            trials.append(trial._replace(parts=1))
        if trial.found.share > 1 / 2:  # no longer minute can beat that
            break
    return max(trials, key=merit, default=None)


def _skips_marks(trial: Trial, extent: Extent, drum: Drum, tracing: Tracing) -> bool:
    """Whether a weak chain takes every second or third mark of a whole sheet, which has a margin on either side.

    A storm hides so many marks that such a chain can be the only one.
    """
    times, margin_px = trial.minute_px * drum.line_minutes / extent.span_px, tracing.rows.line_spacing_px / 2
    whole = margin_px < extent.left_px and extent.right_px < tracing.frame.width_px - margin_px
    return whole and trial.found.share < STRONG_SHARE and any(abs(times / each - 1) < TAG_ERROR for each in (2, 3))


def _is_clear(trial: Trial) -> bool:
    """Whether a trial's marks are plain: by their odds, or on a scrap by explaining their lines' clear peaks."""
    found, sizes = trial.found, [chain.count.size for chain in trial.found.chains]
    on_chained = np.isin(trial.peaks.row, [chain.row for chain in found.chains])
    clear = np.count_nonzero(found.side * trial.peaks.score[on_chained] > FULL_CLARITY * found.height)
    explains = len(sizes) > 2 and sum(sizes) > EXPLAINED * clear and found.odds > len(sizes)
    return found.share > MIN_SHARE and (explains or found.share * found.odds > MIN_ODDS)


def _trials(kind: MarkKind, extent: Extent, drum: Drum) -> Iterator[Trial]:
    """Try each length of minute that the marks suggest, shortest first.

    A mark's own length depends on it, so it goes by octaves.
    """
    shortest_px = max(extent.span_px / (MAX_TURNS * drum.line_minutes), MIN_MINUTE_WIDTHS * kind.width_px)
    middle_px = max(extent.span_px / drum.line_minutes, shortest_px)  # the first octave is that of a whole sheet
    longest_px = extent.span_px / np.sqrt(2)
    while shortest_px < longest_px and middle_px * drum.minute_mark_s / 60 <= MAX_MARK_PX:
        end_px = min(np.sqrt(2) * middle_px, longest_px)
        yield from _trials_of(kind, extent, drum, middle_px, (shortest_px, end_px))
        shortest_px, middle_px = end_px, 2 * middle_px


def _trials_of(
    kind: MarkKind, extent: Extent, drum: Drum, minute_px: float, between_px: tuple[float, float] | None
) -> Iterator[Trial]:
    """Try the lengths of minute `between` two, or else just this one, with the evidence for about this length."""
    for on_device in kind.evidence(min(minute_px * drum.minute_mark_s / 60, MAX_MARK_PX)):
        evidence, peaks = kind.peaks(on_device)
        if not peaks.row.size:
            continue
        for period_px in candidates_px(peaks, extent, *between_px) if between_px else [minute_px]:
            trial = Trial(chain_marks(peaks, period_px, extent.followed_px), evidence, peaks)
            lap("chains")
            if trial.found.odds > MIN_ODDS or _is_clear(trial):
                trial = _divided(trial, extent)
                yield trial._replace(parts=_parts(trial.found.chains, _sizes(trial)))


def candidates_px(peaks: Peaks, extent: Extent, shortest_px: float, longest_px: float) -> list[float]:
    """The strong peaks in the autocorrelation of the likely marks, shortest first."""
    likely = np.argsort(-np.abs(peaks.score))[: int(1.5 * extent.followed_px / shortest_px) + 2]
    row, x_px, score = peaks.row[likely], peaks.x_px[likely], np.abs(peaks.score[likely])
    bin_px, margin = max(shortest_px * LAG_STEP, 1.0), np.exp(LAG_STEP * BACKGROUND_STEPS)
    size = int(margin * longest_px / bin_px) + 3
    weight = np.minimum(score / quantile(score, 0.75), 1) ** 2
    crowd = np.bincount(row, weight)  # one row full of peaks would otherwise outweigh all the others
    weight /= np.maximum(crowd / quantile(crowd[crowd > 0], 0.75), 1)[row]
    order = np.argsort(likely)
    pairs = _count_pairs(row[order], np.round(x_px[order] / bin_px).astype(int), weight[order], size)
    edges_px = np.exp(np.arange(np.log(shortest_px / margin), np.log(longest_px * margin), LAG_STEP / 3))
    lags_px = np.sqrt(edges_px[1:] * edges_px[:-1])
    sharp = ndimage.gaussian_filter1d(np.diff(np.interp(edges_px / bin_px, np.arange(size) + 0.5, np.cumsum(pairs))), 3)
    sharp -= ndimage.median_filter(sharp, 3 * BACKGROUND_STEPS)
    tops = sharp == ndimage.maximum_filter1d(sharp, 2 * BACKGROUND_STEPS + 1)
    tops &= (lags_px >= shortest_px) & (lags_px <= longest_px)
    return lags_px[tops & (sharp > STRONG_SHARE * sharp[tops].max(initial=0))].tolist()


@on_host
def _count_pairs(row: np.ndarray, place: np.ndarray, weight: np.ndarray, size: int) -> np.ndarray:
    """The summed products of the weights of peaks on one row, by how far apart they are. Peaks are in order."""
    pairs = np.zeros(size)
    for first in range(row.size):
        for second in range(first + 1, row.size):
            if row[second] != row[first] or place[second] - place[first] >= size:
                break
            pairs[place[second] - place[first]] += weight[first] * weight[second]
    return pairs


def _divided(trial: Trial, extent: Extent) -> Trial:
    """The trial with its period divided, if there are marks between its own: every second mark makes a chain too."""
    found, (row, x_px), divisors = trial.found, places_of(trial.found.chains), (2, 3, 5, 7)
    shares = np.concatenate([np.arange(1, divisor) / divisor for divisor in divisors])
    slack = np.arange(-(reach := round(LAG_STEP * found.period_px)), reach + 1)
    some, lags = slice(None, None, row.size // 200 + 1), np.add.outer(found.period_px * shares, slack)
    scores = found.side * windows_of(trial.evidence.score, row[some].copy(), x_px[some].copy(), lags.ravel())
    highest = scores.reshape(-1, *lags.shape).max(axis=2).T
    shown = np.split(np.median(highest, axis=1), np.cumsum(np.array(divisors[:-1]) - 1))
    for divisor, between in zip(divisors, shown, strict=True):
        if between.min() > STRONG_SHARE * found.height and found.period_px / divisor > 2 * trial.evidence.reach:
            shorter = chain_marks(trial.peaks, found.period_px / divisor, extent.followed_px)
            if shorter.odds > found.odds:
                return _divided(trial._replace(found=shorter), extent)
    return trial


def _sizes(trial: Trial) -> list[np.ndarray]:
    """How much there is of each mark, chain by chain. A gap's score alone cannot tell a long one from a short one."""
    (row, x_px), (score, shape, reach) = places_of(trial.found.chains), trial.evidence
    sizes = window_sums(score if shape is None else shape, row, x_px - reach, x_px + reach)
    return by_chain(trial.found.chains, np.abs(sizes))


def _by_part(chain: Chain, sizes: np.ndarray, parts: int, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
    """The mean size of the `chosen` marks at each part of a minute."""
    part = chain.count[chosen] % parts
    return np.bincount(part, sizes[chosen], parts) / np.maximum(np.bincount(part, minlength=parts), 1)


def _parts(chains: list[Chain], sizes: list[np.ndarray]) -> int:
    """Into how many parts lesser marks divide a minute: every so many marks, one is then plainly the largest.

    It is chosen on half of each chain's minutes and measured on the others, so that chance gains nothing.
    """
    some = sorted(zip(chains, sizes, strict=True), key=lambda pair: -pair[0].count.size)[:12]
    for parts in (6, 4, 3, 2):
        ratios = []
        for chain, size in some:
            if chain.count.size >= 4 * parts:
                even = chain.count // parts % 2 == 0
                first, second = (_by_part(chain, size, parts, half) for half in (even, ~even))
                ratios.append(np.delete(second, first.argmax()).max() / (second[first.argmax()] + 1e-9))
        if len(ratios) > 2 and quantile(np.array(ratios), 0.75) < 1 / PLAINLY_LONGER:
            return parts
    return 1


def minute_chains(trial: Trial) -> list[Chain]:
    """The chains without their lesser marks."""
    if trial.parts == 1:
        return trial.found.chains
    chains = []
    for chain, sizes in zip(trial.found.chains, _sizes(trial), strict=True):
        kept = chain.count % trial.parts == _by_part(chain, sizes, trial.parts).argmax()
        if kept.sum() > 1:
            count = (chain.count[kept] - chain.count[kept][0]) // trial.parts
            chains.append(replace(chain, count=count, x_px=chain.x_px[kept], weight=chain.weight[kept]))
    return chains
