"""Filters that are matched to a mark, and whitened by the sheet's own waves.

The waves are narrow in frequency and a mark is not, so such a filter gives the mark's height and little else.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from gpuseis.digitize.marks.evidence import windows_of
from gpuseis.series import median

SAMPLES = 1000  # stretches of the waves: several for each coefficient of a filter
EDGE_BLUR = 0.2  # the standard deviation, in widths of the stroke, with which the spot smears a mark's edge
ROUGHNESS = 0.1  # marks vary by this share of their height, so must not be matched too finely


def box(width_px: float, lags: np.ndarray, begin_px: np.ndarray | float, end_px: np.ndarray | float) -> np.ndarray:
    """A mark of unit height between two lags, as a spot of this width draws it."""
    sigma_px = EDGE_BLUR * width_px
    return special.ndtr((lags - begin_px) / sigma_px) - special.ndtr((lags - end_px) / sigma_px)


@lru_cache(maxsize=16)
def slow_shapes(size: int) -> np.ndarray:
    """Orthonormal polynomials up to the cubic, as columns. Over a filter's reach, earthquakes and drift are these."""
    return np.linalg.qr(np.vander(np.linspace(-1, 1, size), 4))[0]


def matched(covariance: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The quietest filter that gives 1 for `shape`, and 0 for slow waves."""
    wanted = np.column_stack([shape, slow_shapes(shape.size)])
    whitened = np.linalg.solve(covariance, wanted)
    return whitened @ np.linalg.pinv(wanted.T @ whitened)[:, 0]


class WaveSamples:
    """The heights of some lines as (rows, columns), sampled at random where they are `followed`."""

    def __init__(self, up_px: np.ndarray, followed: np.ndarray) -> None:
        self._up_px = up_px
        row, column = np.divmod(np.random.default_rng(0).choice(np.flatnonzero(followed), SAMPLES), followed.shape[1])
        self._samples = row, column.astype(float)

    def _windows(self, row: np.ndarray, x_px: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Stretches of the lines, less their slow part; and the power of each."""
        windows, slow = windows_of(self._up_px, row, x_px, lags), slow_shapes(lags.size)
        windows -= windows @ slow @ slow.T
        return windows, np.einsum("ij,ij->i", windows, windows) / lags.size + 1e-6

    def rms_px(self, lags: np.ndarray) -> float:
        return float(np.sqrt(median(self._windows(*self._samples, lags)[1])))

    def covariance(self, lags: np.ndarray, height_px: float, noise: float = ROUGHNESS**2 / 2) -> np.ndarray:
        """The waves' covariance over their usual power, with white `noise` and the roughness of a mark added.

        No stretch counts for more than a usual one, so that crossings and earthquakes do not take over.
        """
        windows, power = self._windows(*self._samples, lags)
        usual = median(power)
        windows /= np.sqrt(np.maximum(power, usual))[:, None]
        covariance = windows.T @ windows / SAMPLES
        white = noise + (ROUGHNESS * height_px) ** 2 / usual
        return (covariance + covariance[::-1, ::-1]) / 2 + white * np.eye(lags.size)

    def stack(self, row: np.ndarray, x_px: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The usual mark at these places, the same backwards as forwards."""
        windows, power = self._windows(row, x_px, lags)
        weight = 1 / np.maximum(power, median(power))
        stack = weight / weight.sum() @ windows
        return (stack + stack[::-1]) / 2
