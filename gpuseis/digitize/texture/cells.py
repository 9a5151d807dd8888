"""The size and the period of the waves in each cell of a sheet, from the patterns of its ink. No line is followed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from gpuseis.backend import Backend, DeviceArray
from gpuseis.digitize.network import load_network
from gpuseis.digitize.texture.patterns import PLAIN_PATTERNS, CellGrid, pattern_shares, shares_by_chance
from gpuseis.series import median, quantile, runs_of

CONTEXT = 3  # bands on each side of a cell, into which its waves reach
NEAR, FAR = np.array([[0, 0, 1, 2, 1, 0, 0], [1, 1, 0, 0, 0, 1, 1]]) / 4  # the weights by which they are pooled
RARE = 1e-4  # a share of a cell's points that is only a few of them
MIN_SLOW = 0.3  # is added to the share of slow waves before its logarithm is taken, as less cannot be seen
PROBES = 48  # columns that are enough to measure the ink
FULL_INK_QUANTILE = 0.99  # of a column: the core of the thinnest stroke
INKED = 0.3  # of the ink that the record usually has: the edge of a block of lines
CALM_COVER = 0.03  # of the paper: calm thin lines cover more, and dust less
MAX_CELL_ERROR = 0.25  # the network says so of ink that is nearly solid, or that no drum drew
# Of a cell's error, this share is the same all over a sheet, as it comes from the spot and the scanner...
LASTING_SHARE = 0.6
UNSEEN_ERROR = 0.03  # ...and this is added for ink that our simulator did not draw: from real scans and other drawings
# The network's answers. All but the last are logarithms.
RMS, FREQUENCY, BANDWIDTH, SLOW, LINES = range(5)


@dataclass(frozen=True)
class Surface:
    """A level sheet, with what it shows of its own spot."""

    backend: Backend
    columns: DeviceArray  # transposed, with paper 0 and ink bright
    stroke_px: float

    @cached_property
    def _probes(self) -> np.ndarray:
        step = max(len(self.columns) // PROBES, 1)
        return self.backend.download(self.backend.xp.ascontiguousarray(self.columns[step // 2 :: step])).astype(
            np.int32
        )

    @cached_property
    def full(self) -> float:
        """The grey of the darkest ink that most columns have."""
        return max(median(np.quantile(self._probes, FULL_INK_QUANTILE, axis=-1)), 1.0)

    def inked_heights_px(self, line_spacing_px: float, outermost: bool = False) -> np.ndarray:
        """The top and the bottom of the tallest block of ink; or of all large ones, as solid ink may pass for paper."""
        cover = (self._probes > INKED * self.full).mean(axis=0)
        blocks = _inked_blocks(cover, 2 * line_spacing_px, INKED, CALM_COVER)
        return blocks[[0, -1], [0, 1]] if outermost else blocks[np.diff(blocks).argmax()]

    def inked_columns_px(self) -> np.ndarray:
        """The left and the right of the large blocks."""
        probes = self.backend.xp.ascontiguousarray(self.columns[:, :: max(self.columns.shape[1] // (8 * PROBES), 1)])
        cover = (self.backend.download(probes) > INKED * self.full).mean(axis=1)
        return _inked_blocks(cover, len(cover) / 100, 1 / 2)[[0, -1], [0, 1]]


def _inked_blocks(cover: np.ndarray, blur_px: float, share: float, enough: float = 1.0) -> np.ndarray:
    """Where each begins and ends that has this share of the usual cover, or `enough`, and is no title or border."""
    cover = ndimage.uniform_filter1d(cover, round(blur_px) + 1, mode="nearest")
    runs = runs_of(cover >= min(share * quantile(cover, 2 / 3), enough))
    return runs[np.diff(runs)[:, 0] >= INKED * np.diff(runs).max()].astype(float)


@dataclass(frozen=True)
class Cells:
    """Arrays of (strips, bands). Waves are those of the microseism band, as they are on paper."""

    grid: CellGrid
    rms_px: np.ndarray
    error: np.ndarray  # the standard error of one cell's rms, as a share of it
    frequency_hz: np.ndarray  # the geometric mean
    bandwidth: np.ndarray  # the standard deviation of the frequency's logarithm
    slow: np.ndarray  # the rms at longer periods, where earthquakes are, over that in the band
    lines: np.ndarray  # whose baselines lie in the band: 1 within the record, and 0 on anything else

    @property
    def lasting_error(self) -> np.ndarray:
        """The relative error of the rms that does not average away over hours."""
        return np.hypot(LASTING_SHARE * self.error, UNSEEN_ERROR)

    def at(self, x_px: np.ndarray, y_px: np.ndarray, values: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """Values of the cells, between the two nearest bands of the nearest strip; NaN if neither is `among` those."""
        grid, known = self.grid, np.ones(values.shape, bool) if among is None else among
        strip = np.abs(x_px[:, None] - grid.x_px).argmin(axis=1)
        share, above = np.modf(np.interp(y_px, grid.y_px, np.arange(grid.bands)))
        at = strip, np.minimum(above.astype(int) + np.arange(2)[:, None], grid.bands - 1)
        weights = known[at] * np.array([1 - share, share])
        return (weights * values[at]).sum(axis=0) / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)


def cell_features(surface: Surface, grid: CellGrid) -> np.ndarray:
    """What the network is given, as (strips, bands, features)."""
    wider = grid._replace(top_px=grid.top_px - CONTEXT * grid.line_spacing_px, bands=grid.bands + 2 * CONTEXT)
    around = sliding_window_view(pattern_shares(surface.backend, surface.columns, wider, surface.full), NEAR.size, 1)
    parts = [np.sqrt(around[..., :PLAIN_PATTERNS, :])]
    for shares in (around @ NEAR, around @ FAR):
        parts.append(np.log((shares + RARE) / (shares_by_chance(shares) + RARE))[..., 1:])
    scales = np.log([grid.minute_px, grid.line_spacing_px, surface.stroke_px])
    parts.append(np.broadcast_to(scales, (*around.shape[:2], scales.size)))
    return np.concatenate([part.reshape(*around.shape[:2], -1) for part in parts], axis=-1)


def measure_cells(surface: Surface, grid: CellGrid) -> Cells:
    answers, errors = load_network("texture").predict(cell_features(surface, grid))
    return Cells(
        grid=grid,
        rms_px=np.exp(answers[..., RMS]) * grid.line_spacing_px,
        error=errors[..., RMS],
        frequency_hz=np.exp(answers[..., FREQUENCY]),
        bandwidth=np.exp(answers[..., BANDWIDTH]),
        slow=np.exp(answers[..., SLOW]) - MIN_SLOW,
        lines=answers[..., LINES],
    )
