"""Tapers."""

import numpy as np


def cosine_taper(size: int, ramp: int) -> np.ndarray:
    """One in the middle, rising and falling over `ramp` samples."""
    edge = np.minimum(np.arange(size), np.arange(size)[::-1])
    return (0.5 - 0.5 * np.cos(np.pi * np.minimum(edge / ramp, 1))).astype(np.float32)
