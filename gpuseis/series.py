"""Small operations on series."""

import numpy as np


def runs_of(chosen: np.ndarray) -> np.ndarray:
    """Rows of the first index of each unbroken run of True, and one past its last."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
