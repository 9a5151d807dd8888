"""Follow each line's baseline across the sheet, wherever it drifts, bunches or crosses another.

The ink is counted in strips, by height, so a line shows as a ridge that runs through the strips. Warped or torn paper
moves all ridges alike, and that is taken out first. What is left of a baseline is slow, as the tilt of a pier is, so it
is close to a parabola. Hough voting finds the strongest parabolas. Each explains one line's worth of ink, which is
removed, and the next are sought in what is left. Last, every baseline is drawn on to its ridge.

Wind can swing the lines so slowly and so far that they leave no ridges. Then the carriage's even advance places them.

Heights here are in bins, and counts are in lines: a strip that one line crosses sums to about 1.
"""

import cv2
import numpy as np
from scipy import ndimage

from gpuseis.backend.kernel import F, inlined, kernel, on_host
from gpuseis.series import quantile

# Lengths are in line spacings.
RIDGE_BLUR = 1 / 9  # a ridge is the counts blurred by this...
BACKGROUND_BLUR = 1 / 2  # ...less the counts blurred by this
MAX_SHIFT = 0.45  # of all ridges, from one strip to the next: a larger step would pass for one to the next line
MIN_MATCH = 0.02  # of a strip with the pattern so far, for its shift to be believed; a blank margin has less
RENEWAL = 0.2  # the share of that pattern that each strip replaces
SHIFT_BLUR_STRIPS = 1.0  # smooths the steps of whole bins out of that shift
MAX_TILT = 3.3  # from the middle of a baseline to its end, against the others; crossing lines reach 3
MAX_BOW = 0.9  # of its end, beyond what its tilt gives
SHAPE_STEP = 0.15  # between the tilts and bows that are tried: about a ridge's half width
SHAPE_COST = 0.15  # the share of its votes that a parabola loses for each spacing of tilt or bow
VOTING_STRIPS = 16  # neighbouring strips vote together until there are about this many
LINE_REACH = 0.55  # a line explains no ink further from its baseline than this
LINE_INK = 0.9  # and no more than this much: marks and crossings take the rest from the counts
MIN_VOTES = 0.14  # of a usual line's. A shorter or fainter line gets a spare baseline
USUAL_QUANTILE = 0.7  # of the votes, or the ridges: above those of short lines, and below those of ruled ones
ROUND_SHARE = 0.6  # of a round's best votes, for a parabola to be taken in the same round
MIN_RIDGE = 0.3  # of a usual line's, along the best third of a line
SURPLUS_LINES = 1.5  # beyond these, the ridges were the crests of slow waves
NEAR = 0.2  # from its baseline, within which...
MIN_HELD = 0.6  # ...a line has this much of its ink, unless it swings far
COMB_SPACINGS = 0.95, 1.05, 41  # the least, the most and the count of those that an even comb is tried with
COMB_TILTS = -0.5, 0.5, 21  # and of its tilts, which levelling may have left
OUTER_SPARES = 3  # baselines beyond the outermost lines, for a first or last line that is short or has large waves
DRAW_REACH = 0.35  # a baseline is drawn towards a ridge this near
DRAW_ROUNDS = 3  # after which the baselines hardly move
DRAW_BLUR_STRIPS = 3.0  # over which the pull is smoothed, so that no single wave bends a baseline
DRAW_INERTIA = 0.4  # of a usual ridge, which holds a baseline where it has none


def follow_baselines(counts: np.ndarray, spacing: float) -> np.ndarray:
    """The baselines as (lines, strips) from the top down, given `counts` (strips, bins) and the usual line spacing.

    Spare baselines are added wherever there is room for a line. They are no claim that a turn of the drum lies there.
    """
    ridges = _ridges(counts, spacing)
    shifts = _common_shifts(ridges, spacing)
    margin = int(np.abs(shifts).max()) + 1
    bins = np.arange(-margin, counts.shape[1] + margin)
    aligned = np.array(
        [
            np.interp(bins + shift, np.arange(strip.size), strip, 0, 0)
            for strip, shift in zip(counts, shifts, strict=True)
        ]
    )
    found = _strongest_parabolas(aligned, spacing)
    if not len(found):
        return np.full((1, len(counts)), counts.shape[1] / 2)
    found = _on_ridges(found, _ridges(aligned, spacing))
    if _outnumber_lines(found, aligned, spacing):
        return _with_spares(_even_comb(counts, spacing), spacing, counts.shape[1])
    baselines = _with_spares(found, spacing, bins.size)
    return _drawn_to_ridges(baselines - margin + shifts, ridges, spacing)


def _outnumber_lines(found: np.ndarray, counts: np.ndarray, spacing: float) -> bool:
    """Whether there are more baselines than the carriage leaves room for, each with little of a line's ink."""
    reach = round(NEAR * spacing)
    near = ndimage.uniform_filter1d(counts, 2 * reach + 1, axis=1, mode="constant") * (2 * reach + 1)
    held = near[np.arange(len(counts)), np.round(found).astype(int).clip(0, counts.shape[1] - 1)].mean(axis=1)
    room = np.ptp(found.mean(axis=1)) / spacing + 1
    return bool(len(found) > room + SURPLUS_LINES and quantile(held, USUAL_QUANTILE) < MIN_HELD)


def _even_comb(counts: np.ndarray, spacing: float) -> np.ndarray:
    """The straight, evenly spaced baselines that best suit all of the ink, as (lines, strips)."""
    (strips, bins), along = counts.shape, np.linspace(-1, 1, len(counts))
    spacings, tilts = spacing * np.linspace(*COMB_SPACINGS), np.linspace(*COMB_TILTS)
    by_strip = counts @ np.exp(2j * np.pi * np.arange(bins)[:, None] / spacings)
    sums = np.exp(-2j * np.pi * np.outer(tilts, along)) @ by_strip
    tilt, best = np.unravel_index(np.abs(sums).argmax(), sums.shape)
    levels = spacings[best] * (np.angle(sums[tilt, best]) / (2 * np.pi) + np.arange(-1, bins / spacings[best] + 1))
    ink = np.diff(
        np.interp([*levels - spacing / 2, levels[-1] + spacing / 2], np.arange(bins), counts.sum(axis=0).cumsum())
    )
    lined = np.flatnonzero(ink > MIN_VOTES * min(strips, ink.max()))
    return levels[lined[0] : lined[-1] + 1, None] + spacings[best] * tilts[tilt] * along


def _ridges(counts: np.ndarray, spacing: float) -> np.ndarray:
    size = 2 * round(4 * BACKGROUND_BLUR * spacing) + 1
    sharp, background = (cv2.getGaussianKernel(size, blur * spacing) for blur in (RIDGE_BLUR, BACKGROUND_BLUR))
    return cv2.filter2D(counts.astype(np.float32), -1, (sharp - background).T, borderType=cv2.BORDER_CONSTANT)


def _common_shifts(ridges: np.ndarray, spacing: float) -> np.ndarray:
    """The shift that all lines share in each strip, by matching it with the strips before it, from the clearest."""
    start = int(np.argmax(ndimage.uniform_filter1d((ridges**2).sum(axis=1), 5)))
    shifts = np.zeros(len(ridges))
    for way in (1, -1):
        _follow_shifts(np.hstack([ridges, ridges]), start, way, int(MAX_SHIFT * spacing), ridges[start].copy(), shifts)
    return ndimage.gaussian_filter1d(shifts, SHIFT_BLUR_STRIPS, mode="nearest")


@kernel
def _follow_shifts(twice: np.ndarray, start: int, way: int, reach: int, pattern: np.ndarray, out: np.ndarray) -> None:
    """Match each strip from `start` on with the `pattern` so far. The ridges are given `twice`, so that they wrap."""
    shift, bins = 0, pattern.size
    for strip in range(start + way, len(out) if way > 0 else -1, way):
        best, moved = MIN_MATCH * _dot(pattern, pattern, 0), False
        for trial in range(2 * reach + 1):  # of equal matches, the smallest step wins
            tried = int(out[strip - way]) + (trial + 1) // 2 * (-1 if trial % 2 else 1)
            match = _dot(pattern, twice[strip], tried % bins)
            if match > best:
                best, shift, moved = match, tried, True
        out[strip], first = shift, shift % bins
        for at in range(bins * moved):
            pattern[at] = F(1 - RENEWAL) * pattern[at] + F(RENEWAL) * twice[strip, first + at]


@inlined
def _dot(values: np.ndarray, others: np.ndarray, first: int) -> F:
    total = F(0)
    for at in range(values.size):
        total += values[at] * others[first + at]
    return total


def _shapes(along: np.ndarray, spacing: float, strips: int) -> tuple[np.ndarray, np.ndarray]:
    """Every parabola that is tried, at places `along` the sheet from -1 to 1, and the share of its votes that it keeps.

    A narrow crop is too short for its lines to drift apart.
    """
    width = min(strips / (2 * VOTING_STRIPS), 1)
    steps = [round(limit * width**power / SHAPE_STEP) for power, limit in ((1, MAX_TILT), (2, MAX_BOW))]
    tilt, bow = (SHAPE_STEP * grid.ravel() for grid in np.meshgrid(*(np.arange(-step, step + 1) for step in steps)))
    heights = spacing * (np.outer(tilt, along) + np.outer(bow, along**2 - 1 / 3))
    return heights, 1 / (1 + SHAPE_COST * (np.abs(tilt) + np.abs(bow)))


def _strongest_parabolas(counts: np.ndarray, spacing: float) -> np.ndarray:
    """Matching pursuit: take the best parabolas that do not compete for ink, remove their ink, and vote again."""
    strips, left, found = len(counts), counts.copy(), list[np.ndarray]()
    firsts = np.arange(0, strips, max(round(strips / VOTING_STRIPS), 1))
    along = (2 * np.arange(strips) + 1) / strips - 1
    shapes, kept = _shapes(along, spacing, strips)
    voting = np.round(np.add.reduceat(shapes, firsts, axis=1) / np.diff(firsts, append=strips)).astype(np.int64)
    ridges, min_votes = _ridges(counts, spacing), None
    while True:
        votes, shape = _hough(np.add.reduceat(ridges, firsts).astype(np.float32), voting, kept.astype(np.float32))
        tops = np.flatnonzero(
            (votes == ndimage.maximum_filter1d(votes, 2 * int(LINE_REACH * spacing) + 1)) & (votes > 0)
        )
        if min_votes is None and tops.size:
            min_votes = MIN_VOTES * quantile(votes[tops], USUAL_QUANTILE)
        tops = tops[votes[tops] > (min_votes or 0)]
        if not tops.size:
            return np.reshape(sorted(found, key=np.mean), (-1, strips))
        tops = tops[votes[tops] >= ROUND_SHARE * quantile(votes[tops], USUAL_QUANTILE)]
        paths = (tops[:, None] + shapes[shape[tops]])[np.argsort(-votes[tops])]
        found += list(paths[_remove_ink(left, paths, LINE_REACH * spacing)])
        ridges = _ridges(left, spacing)


@on_host
def _hough(ridges: np.ndarray, shapes: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each height, the most votes that a parabola about it gets, and which one that is."""
    bins = ridges.shape[1]
    best, chosen, votes = np.zeros(bins, np.float32), np.zeros(bins, np.int32), np.empty(bins, np.float32)
    for shape in range(len(shapes)):
        for at in range(bins):
            votes[at] = 0
        for strip in range(len(ridges)):
            shift = shapes[shape, strip]
            ridge, into = ridges[strip][max(shift, 0) :], votes[max(-shift, 0) :]
            for at in range(bins - abs(shift)):
                into[at] += ridge[at]
        for at in range(bins):
            better = votes[at] * kept[shape] > best[at]
            best[at], chosen[at] = max(best[at], votes[at] * kept[shape]), shape if better else chosen[at]
    return best, chosen


@on_host
def _remove_ink(counts: np.ndarray, paths: np.ndarray, reach: float) -> np.ndarray:
    """Take one line's ink from about each path, in place. A path that runs with an earlier one waits for a new vote."""
    taken = np.zeros(len(paths), np.bool_)
    for path in range(len(paths)):
        max_shared = 0
        for other in range(path):
            shared = 0
            for strip in range(len(counts)):
                shared += taken[other] and abs(paths[other, strip] - paths[path, strip]) < reach
            max_shared = max(max_shared, shared)
        taken[path] = 4 * max_shared < len(counts)
        for strip in range(len(counts) if taken[path] else 0):
            wanted, middle = LINE_INK, int(paths[path, strip] + 0.5)
            for step in range(2 * int(reach) + 1):  # outwards, to each side in turn
                at = middle + (step + 1) // 2 * (1 if step % 2 else -1)
                if 0 <= at < counts.shape[1]:
                    ink = min(counts[strip, at], wanted)
                    counts[strip, at], wanted = counts[strip, at] - ink, wanted - ink
    return taken


def _on_ridges(found: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """Drop the inner baselines that follow no ridge anywhere. Large waves do not show where their baseline is."""
    heights = ridges[np.arange(len(ridges)), np.round(found).astype(int).clip(0, ridges.shape[1] - 1)]
    best = np.quantile(heights, USUAL_QUANTILE, axis=1)
    sharp = best > MIN_RIDGE * quantile(best, USUAL_QUANTILE)
    sharp[[0, -1]] = True
    return found[sharp]


def _with_spares(found: np.ndarray, spacing: float, bins: int) -> np.ndarray:
    """Evenly between any two lines that leave room for more, and beyond the outermost as far as the sheet reaches."""
    room = np.maximum(np.round(np.diff(found, axis=0).min(axis=1, initial=np.inf) / spacing), 1).astype(int)
    places = np.append(0, np.cumsum(room))
    inner = np.column_stack([np.interp(np.arange(places[-1] + 1), places, strip) for strip in found.T])
    beyond = spacing * np.arange(1, OUTER_SPARES + 1)[:, None]
    baselines = np.vstack([found.min(axis=0) - beyond[::-1], inner, found.max(axis=0) + beyond])
    middles = baselines.mean(axis=1)
    return baselines[(middles > -RIDGE_BLUR * 2 * spacing) & (middles < bins + RIDGE_BLUR * 2 * spacing)]


def _drawn_to_ridges(baselines: np.ndarray, ridges: np.ndarray, spacing: float) -> np.ndarray:
    """Let each baseline move smoothly towards the ridge that is nearer to it than to any other."""
    for _ in range(DRAW_ROUNDS):
        pulls = _pulls(baselines, nearest_other(baselines), ridges, int(DRAW_REACH * spacing))
        total, moment = ndimage.gaussian_filter1d(pulls, DRAW_BLUR_STRIPS, axis=2)
        baselines = baselines + moment / (total + DRAW_INERTIA * quantile(total, USUAL_QUANTILE) + 1e-9)
    return baselines


@on_host
def _pulls(baselines: np.ndarray, apart: np.ndarray, ridges: np.ndarray, reach: int) -> np.ndarray:
    """The sum of the ridge about each baseline in each strip, and its moment."""
    pulls = np.zeros((2, *baselines.shape))
    for (line, strip), height in np.ndenumerate(baselines):
        for at in range(max(round(height) - reach, 0), min(round(height) + reach + 1, ridges.shape[1])):
            weight = max(ridges[strip, at], 0) * (2 * abs(at - height) < apart[line, strip])
            pulls[0, line, strip] += weight
            pulls[1, line, strip] += weight * (at - height)
    return pulls


def nearest_other(baselines: np.ndarray) -> np.ndarray:
    """How far each baseline of (lines, places) is from the nearest other one, at each place."""
    order = np.argsort(baselines, axis=0)
    gaps = np.diff(np.take_along_axis(baselines, order, 0), axis=0, prepend=-np.inf, append=np.inf)
    return np.take_along_axis(np.minimum(gaps[1:], gaps[:-1]), np.argsort(order, axis=0), 0)
