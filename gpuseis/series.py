"""Small operations on series."""

import numpy as np

MAD_TO_SIGMA = 1.4826  # the standard deviation of a normal law, over its median absolute deviation


def runs_of(chosen: np.ndarray) -> np.ndarray:
    """Rows of the first index of each unbroken run of True, and one past its last."""
    padded = np.zeros(chosen.size + 2, bool)
    padded[1:-1] = chosen
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def quantile(values: np.ndarray, share: float) -> float:
    """NumPy's quantile of all the values, by a vectorized sort, which is several times quicker and frees the GIL."""
    ordered = np.sort(values, axis=None)
    return float(of_ordered(ordered, share)) if ordered.size and ordered[-1] == ordered[-1] else np.nan


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


def running_median(values: np.ndarray, size: int) -> np.ndarray:
    """The median of an odd number of values about each, with the series mirrored at its ends.

    SciPy's own mirror is wrong for a series that is half as long as the window.
    """
    from scipy import ndimage  # which a client that only plans need not load

    padded = np.pad(values, size // 2, "reflect") if values.size else values
    return ndimage.median_filter(padded, size)[size // 2 : size // 2 + values.size]


def of_ordered(ordered: np.ndarray, share: float) -> np.ndarray:
    """The quantile of each row of sorted values."""
    low, part = divmod(share * (ordered.shape[-1] - 1), 1)
    return ordered[..., int(low)] * (1 - part) + ordered[..., int(low) + 1] * part if part else ordered[..., int(low)]
