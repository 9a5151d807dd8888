"""WAVEWATCH III's `p2l` files of second-order surface pressure, and the depth grid that goes with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.ocean.netcdf import read_time_s, reading, unpack, variable

NAMES = ("p2l", "Fp3D")


@dataclass(frozen=True)
class Grid:
    """Tuples, so that a grid can key a cache."""

    wave_hz: tuple[float, ...]  # of the ocean waves; the ground moves at twice this
    latitude: tuple[float, ...]
    longitude: tuple[float, ...]

    @property
    def widths_hz(self) -> np.ndarray:
        """Of geometric bins: f (r - 1/r) / 2."""
        wave_hz = np.array(self.wave_hz)
        ratio = (wave_hz[-1] / wave_hz[0]) ** (1 / (wave_hz.size - 1)) if wave_hz.size > 1 else 1.1
        return wave_hz * (ratio - 1 / ratio) / 2


def read_layout(path: Location) -> tuple[Grid, np.ndarray]:
    """The grid and the times of one file, which is checked."""
    with reading(path) as data:
        stored = variable(data, *NAMES)
        axes = [variable(data, *names) for names in (("f", "frequency"), ("latitude", "lat"), ("longitude", "lon"))]
        if stored.dimensions != ("time", *(axis.dimensions[0] for axis in axes)):
            raise InputError(f"{path}: p2l has dimensions {stored.dimensions}, not (time, f, latitude, longitude)")
        if min(axes[1].size, axes[2].size) < 2:
            raise InputError(f"{path}: needs two latitudes and two longitudes to give the size of a cell")
        to_pressure(np.zeros(1, stored.dtype), stored)
        return Grid(*(tuple(axis[:].tolist()) for axis in axes)), read_time_s(data)


def to_pressure(values: np.ndarray, stored: Any) -> np.ndarray:
    """Stored values as float32 Pa² m² s, for each hertz of ocean-wave frequency; 0 where there is no data."""
    units, path = getattr(stored, "units", ""), stored.group().filepath()
    plain = unpack(values, stored)
    if units.startswith("log10(Pa2 m2 s"):
        plain = 10 ** np.minimum(plain, 30) - 1e-12
    elif "m4s" in units.replace(" ", ""):
        raise InputError(f"{path}: the old units {units!r} are refused, as their factor of 2 is not confirmed")
    elif units != "Pa2 m2 s":
        raise InputError(f"{path}: unknown p2l units {units!r}")
    return np.where(plain > 1e-15, plain, 0).astype(np.float32)


def read_depth_m(path: Location, grid: Grid) -> np.ndarray:
    """Water depth at the nearest point to each cell, and 0 on land. ETOPO's or GEBCO's elevations do as well."""
    with reading(path) as data:
        stored = variable(data, "dpt", "depth", "elevation", "z")
        axes = variable(data, "latitude", "lat", "y"), variable(data, "longitude", "lon", "x")
        if stored.dimensions[-2:] != tuple(axis.dimensions[0] for axis in axes):
            raise InputError(f"{path}: depth has dimensions {stored.dimensions}, not (latitude, longitude)")
        rows, columns = (
            _nearest(axis[:], np.array(wanted), path)
            for axis, wanted in zip(axes, (grid.latitude, grid.longitude), strict=True)
        )
        values = np.array([stored[(*[0] * (stored.ndim - 2), row)][columns] for row in rows])
        return np.fmax(unpack(values, stored) * (1 if stored.name in ("dpt", "depth") else -1), 0)


def _nearest(axis_deg: np.ndarray, wanted_deg: np.ndarray, path: Location) -> np.ndarray:
    """Grids with 317 and 323 rows, and with either range of longitude, all circulate: so match by coordinates."""
    nearest = np.array([np.abs((axis_deg - degrees + 180) % 360 - 180).argmin() for degrees in wanted_deg])
    miss_deg = np.abs((axis_deg[nearest] - wanted_deg + 180) % 360 - 180)
    if miss_deg.max() > 1.01 * np.median(np.abs(np.diff(axis_deg))):
        raise InputError(
            f"{path}: the depth grid does not cover the wave model's, which reaches {wanted_deg[miss_deg.argmax()]:g}°"
        )
    return nearest
