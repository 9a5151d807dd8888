"""Correct each mark's place for the wave that it sits on.

A mark on a rising flank merges with the line on one side and parts from it on the other, so it looks early or late.
How much depends on the spot and the waves, but the sheet can be asked: the drum runs smoothly, so whatever part of the
marks' jitter the lopsidedness of their ink predicts is error. A mark with no lopsidedness is left where it is.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from gpuseis.digitize.marks.chains import OUTLIER, Chain, by_chain, places_of
from gpuseis.digitize.marks.evidence import windows_of
from gpuseis.series import median

REACH_WIDTHS = 1.5  # of the stroke: this far beyond a mark's ends, the ink still tells how it was drawn
MAX_LAGS = 12  # on each side, for each kind of reading. It takes six marks to learn the weight of one
MIN_WEIGHT = 0.03  # of a mark that counts as seen
RIDGE = 0.02  # keeps the rule tame where the readings are alike


def placed(chains: list[Chain], readings: list[np.ndarray], mark_px: float, width_px: float) -> list[Chain]:
    """The chains with their places corrected, from `readings` (rows, columns) about each mark.

    What error is left grows with the waves, so marks on larger waves than usual count for less.
    """
    (row, x_px), minute = places_of(chains), np.concatenate([chain.count for chain in chains])
    middle = np.flatnonzero((np.diff(minute)[1:] == 1) & (np.diff(minute)[:-1] == 1)) + 1
    reach_px = mark_px / 2 + REACH_WIDTHS * width_px
    count = min(MAX_LAGS, round(reach_px), middle.size // (MAX_LAGS // 2 * len(readings)))
    if count < 3:
        return chains
    lags_px = np.outer([1, -1], reach_px * np.arange(1, count + 1) / count).ravel()
    for _ in range(2):  # the second time, the ink is read about better places
        odd = _lopsidedness(np.array([windows_of(values, row, x_px, lags_px) for values in readings]))
        x_px, size = _corrected(_in_usual_sizes(odd, count), x_px, middle)
    surety = 1 / np.maximum(ndimage.median_filter(size, 3, mode="nearest"), 1) ** 2
    surety = np.maximum(surety, 2 * MIN_WEIGHT)
    parts = zip(chains, by_chain(chains, x_px), by_chain(chains, surety), strict=True)
    return [replace(chain, x_px=placed_px, weight=chain.weight * weight) for chain, placed_px, weight in parts]


def _corrected(odd: np.ndarray, x_px: np.ndarray, middle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places, and their lopsidedness against the usual. The marks at `middle` have a neighbour on each side."""
    size = np.linalg.norm(odd, axis=1)
    odd /= np.maximum(size / (OUTLIER * median(size) + 1e-9), 1)[:, None]
    bend_px, bends = (values[middle - 1] - 2 * values[middle] + values[middle + 1] for values in (x_px, odd))
    residual_px = bend_px
    for _ in range(3):
        weighted = bends.T / (1 + (residual_px / (OUTLIER * median(np.abs(residual_px)) + 1e-9)) ** 2) ** 2
        rule = np.linalg.solve(weighted @ bends + RIDGE * middle.size * np.eye(odd.shape[1]), weighted @ bend_px)
        residual_px = bend_px - bends @ rule
    return x_px - odd @ rule, size / (median(size) + 1e-9)


def _lopsidedness(windows: np.ndarray) -> np.ndarray:
    """What is read after each mark less what is read as far before it. What all marks share says nothing of any one."""
    after, before = np.split(windows, 2, axis=2)
    odd = np.hstack([*(after - before)])
    odd[np.isnan(odd)] = 0
    return odd - np.median(odd, axis=0)


def _in_usual_sizes(odd: np.ndarray, count: int) -> np.ndarray:
    """Scale each kind of reading, which has `count` columns, by its usual size."""
    sizes = np.sqrt((odd**2).reshape(len(odd), -1, count).mean(axis=2))
    return odd / np.repeat([median(column) + 1e-6 for column in sizes.T], count)
