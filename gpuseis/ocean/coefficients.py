"""Longuet-Higgins's coefficients: how strongly pressure at the sea surface drives each Rayleigh mode of the sea floor.

A water layer lies on an elastic half-space with shear speed β. Sound goes at β/2, P waves at √3 β, and the water is
0.4 times as dense as the rock. With s = β / phase speed, x = ωh/β, a = √(s² - 1/3), b = √(s² - 1), q = √(4 - s²):

    D(s, x) = ((2s² - 1)² - 4s²ab) cos(qx) / a + 0.4 sin(qx) / q

A mode is a root of D, and its coefficient is √s / |∂D/∂s|. D = 0 gives x in closed form for any s, so each mode is
traced along s and no root is searched for.
"""

from functools import cache

import numpy as np
from scipy.optimize import brentq

MODES = 4  # of Rayleigh waves, as in Longuet-Higgins (1950)
DENSITY_RATIO = 0.4  # of water to rock


def _rock(s: np.ndarray) -> np.ndarray:
    """The half-space's part of D; its root is the Rayleigh wave of dry land."""
    a = np.sqrt(s**2 - 1 / 3)
    return ((2 * s**2 - 1) ** 2 - 4 * s**2 * a * np.sqrt(s**2 - 1)) / a


def _dispersion(s: np.ndarray, x: np.ndarray) -> np.ndarray:
    q = np.sqrt(4 - s**2 + 0j)
    return (_rock(s) * np.cos(q * x) + DENSITY_RATIO * np.sin(q * x) / q).real


@cache
def _mode(mode: int) -> tuple[np.ndarray, np.ndarray]:
    """x and the coefficient along one mode. Both change fastest at the ends of its range of s, where samples crowd."""
    low, high = 1.0, 2.0
    if mode == 1:  # from the Rayleigh wave to the wave that runs along the floor of an endlessly deep sea
        low = brentq(_rock, 1, 1.5)
        high = brentq(lambda s: _rock(s) * np.sqrt(s**2 - 4) + DENSITY_RATIO, 2, 2.5)
    s = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 8002)[1:-1]) ** 2
    q = np.sqrt(4 - s**2 + 0j)
    x = ((np.arctan(-_rock(s) * q / DENSITY_RATIO) + (mode - 1) * np.pi) / q).real
    step = np.minimum(1e-7, (s - 1) / 100)
    return x, np.sqrt(s) * 2 * step / np.abs(_dispersion(s + step, x) - _dispersion(s - step, x))


def coefficient(mode: int, x: np.ndarray) -> np.ndarray:
    """The site coefficient c of Rayleigh mode 1, 2, ... at x = ωh/β; 0 in water too shallow for that mode."""
    return np.interp(x, *_mode(mode), left=None if mode == 1 else 0)


def coupling(x: np.ndarray) -> np.ndarray:
    """C(x), the sum of the first four modes' squares."""
    grid = np.arange(0, np.max(x, initial=0) + 0.002, 0.001)
    table = np.sum([coefficient(mode, grid) ** 2 for mode in range(1, MODES + 1)], axis=0)
    below = (np.asarray(x) * 1000).astype(int)
    return table[below] + (x * 1000 - below) * (table[below + 1] - table[below])
