"""What a few columns say of a scan: whether its ink is dark or light, how strong it is, and how tall its stroke."""

from dataclasses import dataclass

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.backend.kernel import SPAN, each, inlined, kernel, span_of
from gpuseis.errors import NoRecordError
from gpuseis.series import median, quantile

PROBES = 32  # columns that are enough to measure the stroke
PATCHES = 12  # down a probe; its running median spans one, which holds a line or two
MIN_PATCH_PX = 60  # so that a patch is never all one stroke
INK_QUANTILE = 0.985  # the core of the thinnest stroke, which covers a thirtieth of a column
LINED_QUANTILE = 0.6  # of a scan's patches: above those that are margin, and below those that hold a label
MIN_CONTRAST = 8  # grey levels
CLEAR_RATIO = 2.0  # grain stands out as far on either side, and ink on one
FULL_RUN_PX = 4  # up to which runs count by their length, as grain makes many of one pixel
LEVEL_QUANTILE = 0.35  # of the runs' lengths, that is the level stroke; flanks make the longer ones
MAX_OVER_CRESTS = 1.8  # times the height of its crests that a stroke may be; in a storm most runs are flanks
CREST_QUANTILE = 0.07  # of the lengths of the solid runs, that is a crest's
SOLID = 0.8  # share of the full darkness, from which a run is solid
MANY_MORE = 3.0  # times as many runs as the brightest ink has: then those are the lines, and not a few streaks


@dataclass(frozen=True)
class Probed:
    """What a few columns of the scan say about the trace."""

    dark: bool
    stroke_px: float
    contrast: float  # grey levels


def probe_stroke(backend: Backend, grey: DeviceArray) -> Probed:
    """Measure the ink's polarity, contrast and size: a column departs to the ink's side often and briefly."""
    xp, step = backend.xp, max(grey.shape[1] // PROBES, 1)
    probes = xp.ascontiguousarray(grey[:, step // 2 :: step].T)
    window = max(probes.shape[1] // PATCHES, min(probes.shape[1] // 2, MIN_PATCH_PX)) | 1
    relief = xp.empty(probes.shape, np.float32)
    counts = xp.zeros((len(probes), backend.at_once(probes.shape[1] // SPAN), 256), np.int32)
    backend.launch(_relieve, probes.ravel(), window // 2, counts, relief)
    relief = backend.download(relief)
    contrast, lengths_px, peaks = _runs(relief, *map(median, _tails(relief)))
    # Labels and borders may outshine the lines, but fill only a few of the scan's patches.
    parts = max(relief.shape[1] // window, 1)
    patches = relief[:, : relief.shape[1] // parts * parts].reshape(len(relief) * parts, -1)
    dark, light = (quantile(tail, LINED_QUANTILE) for tail in _tails(patches))
    if max(dark, light) > max(MIN_CONTRAST, CLEAR_RATIO * min(dark, light)):
        fainter = _runs(relief, dark, light)
        if fainter[1].size > MANY_MORE * lengths_px.size:
            contrast, lengths_px, peaks = fainter
    if abs(contrast) < MIN_CONTRAST or not lengths_px.size:
        raise NoRecordError("the image is blank: nothing stands out from the paper")
    ordered_px, solid = np.sort(lengths_px), peaks >= min(SOLID * abs(contrast), median(peaks))
    counted = np.cumsum(np.minimum(ordered_px, FULL_RUN_PX))
    level_px = ordered_px[np.searchsorted(counted, LEVEL_QUANTILE * counted[-1])]
    stroke_px = min(level_px, MAX_OVER_CRESTS * quantile(lengths_px[solid], CREST_QUANTILE))
    return Probed(contrast < 0, max(float(stroke_px), 2.0), abs(contrast))


def _runs(relief: np.ndarray, dark: float, light: float) -> tuple[float, np.ndarray, np.ndarray]:
    """The greater contrast, negative if it is the dark one; and the length and peak of each run above half of it."""
    ink = np.pad(-relief if dark > light else relief, ((0, 0), (1, 1))).ravel()
    edges = np.flatnonzero(np.diff(ink > max(dark, light, 0) / 2)) + 1
    peaks = np.maximum.reduceat(ink, edges)[::2] if edges.size else np.zeros(0)
    return float(-dark if dark > light else light), np.diff(edges)[::2], peaks


def _tails(relief: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far each row's darkest and lightest ink stand out."""
    darkest, lightest = np.quantile(relief, [1 - INK_QUANTILE, INK_QUANTILE], axis=-1)
    return -darkest, lightest


@inlined
def _reflected(values: np.ndarray, at: int) -> int:
    return values[-1 - at if at < 0 else min(at, 2 * values.size - 1 - at)]


@kernel
def _relieve(probes: np.ndarray, half: int, counts: np.ndarray, relief: np.ndarray) -> None:
    """The probes, laid end to end, less their running median: by a histogram that slides along each (Huang 1979)."""
    spans, length = counts.shape[1], relief.shape[1]
    for job in each(len(relief) * spans):
        probe, (begin, end) = job // spans, span_of(job % spans, spans, length)
        count, first, level, below = counts[probe, job % spans], probe * length, 0, 0
        for at in range(first + begin - half, first + begin + half):
            count[_reflected(probes, at)] += 1
        for at in range(first + begin, first + end):
            enters, leaves = _reflected(probes, at + half), _reflected(probes, at - half)
            count[enters] += 1
            below += enters < level
            while below > half:
                level -= 1
                below -= count[level]
            while below + count[level] <= half:
                below += count[level]
                level += 1
            relief[probe, at - first] = np.int64(probes[at]) - level
            count[leaves] -= 1
            below -= leaves < level
