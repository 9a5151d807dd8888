"""Small operations on series."""

import numpy as np

MAD_TO_SIGMA = 1.4826  # the standard deviation of a normal law, over its median absolute deviation


def runs_of(chosen: np.ndarray) -> np.ndarray:
    """Rows of the first index of each unbroken run of True, and one past its last."""
    padded = np.zeros(chosen.size + 2, bool)
    padded[1:-1] = chosen
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def quantile(values: np.ndarray, share: float) -> float:
    """NumPy's quantile of all the values, as a plain number; NaN if there are none."""
    return float(np.quantile(values, share)) if np.size(values) else np.nan


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of an odd number of values about each, with the series mirrored at its ends.

    SciPy's own mirror is wrong for a series that is half as long as the window.
    """
    from scipy import ndimage  # which a client that only plans need not load

    padded = np.pad(values, size // 2, "reflect") if values.size else values
    return ndimage.median_filter(padded, size)[size // 2 : size // 2 + values.size]
