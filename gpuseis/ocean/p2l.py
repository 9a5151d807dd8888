"""WAVEWATCH III's `p2l` files of second-order surface pressure, and the depth grid that goes with them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.findings import Code
from gpuseis.ocean.netcdf import (
    DEGREES,
    HERTZ,
    factor_of,
    plain_units,
    read_scaled,
    read_time_s,
    reading,
    unpack,
    variable,
)

NAMES = ("p2l", "Fp3D")
# The largest pressure on any sea, in Pa² m² s. Storms reach 1e11, and logarithms that were taken for pressures 12.
PEAK = (30.0, 1e14)
METRES = {"|m|met(er|re)s?": 1.0, "km|kilomet(er|re)s?": 1e3, "cm": 0.01, "ft|feet|foot": 0.3048, "fathoms?": 1.8288}
EVEN = 0.05  # the share by which a grid's steps may differ, for rounding
DEEPEST_M = 11_500  # beyond any trench
MIN_WET = 0.3  # of the cells that have waves; a coarse depth grid loses only those along coasts


@dataclass(frozen=True)
class WaveGrid:
    """The axes of a wave model, as tuples so that a grid can key a cache."""

    wave_hz: tuple[float, ...]  # of the ocean waves; the ground moves at twice this
    latitude: tuple[float, ...]
    longitude: tuple[float, ...]

    @property
    def widths_hz(self) -> np.ndarray:
        """The widths of geometric bins: f (r - 1/r) / 2."""
        wave_hz = np.array(self.wave_hz)
        ratio = (wave_hz[-1] / wave_hz[0]) ** (1 / (wave_hz.size - 1)) if wave_hz.size > 1 else 1.1
        return wave_hz * (ratio - 1 / ratio) / 2


def read_layout(path: Location) -> tuple[WaveGrid, np.ndarray]:
    """The grid and the times of one file, which is checked."""
    with reading(path) as data:
        stored = variable(data, *NAMES)
        axes = [variable(data, *names) for names in (("f", "frequency"), ("latitude", "lat"), ("longitude", "lon"))]
        if stored.dimensions != ("time", *(axis.dimensions[0] for axis in axes)):
            raise InputError(f"{path}: p2l has dimensions {stored.dimensions}, not (time, f, latitude, longitude)")
        if min(axes[1].size, axes[2].size) < 2:
            raise InputError(f"{path}: needs two latitudes and two longitudes to give the size of a cell")
        to_pressure(np.zeros(1, stored.dtype), stored)
        values = [read_scaled(axis, units) for axis, units in zip(axes, (HERTZ, DEGREES, DEGREES), strict=True)]
        if not (values[0][0] > 0 and (np.diff(values[0]) > 0).all() and values[0][0] < 1):
            raise InputError(f"{path}: its frequencies are not those of ocean waves, in rising order")
        for name, axis in (("latitudes", values[1]), ("longitudes", np.unwrap(values[2], period=360))):
            if np.ptp(np.diff(axis)) > EVEN * np.abs(np.diff(axis)).max():
                raise InputError(f"{path}: its {name} are not evenly spaced, so its cells' areas are not known")
        return WaveGrid(*(tuple(axis.tolist()) for axis in values)), read_time_s(data)


def check_step(path: str, index: int, depth: Location, depth_m: np.ndarray) -> list[str]:
    """Hold one step against the depths, and warn if its pressures cannot be real."""
    with reading(path) as data:
        stored = variable(data, *NAMES)
        peaks = np.max([to_pressure(values, stored) for values in stored[index]], axis=0)
    if peaks.any() and np.mean(depth_m[peaks > 0] > 0) < MIN_WET:
        raise InputError(
            f"{depth}: has land where {path} has waves; if its sign is reversed, say so in its `positive` attribute"
        )
    if not peaks.any() or PEAK[0] < peaks.max() < PEAK[1]:
        return []
    return [str(Code.UNPHYSICAL_PRESSURE(path=str(path), peak=peaks.max()))]


def to_pressure(values: np.ndarray, stored: Any) -> np.ndarray:
    """Stored values as float32 Pa² m² s, for each hertz of ocean-wave frequency; 0 where there is no data."""
    units, path, typed = plain_units(stored), stored.group().filepath(), getattr(stored, "units", "")
    plain, linear = unpack(values, stored), units in ("pa2m2s", "pa2m2/hz", "pa2m2hz-1")
    if units.startswith("log10(pa2m2s") or (linear and _holds_logarithms(stored)):
        plain = 10 ** np.minimum(plain, 30) - 1e-12
    elif "m4s" in units:
        raise InputError(f"{path}: the old units {typed!r} are refused, as their factor of 2 is not confirmed")
    elif not linear:
        raise InputError(f"{path}: unknown p2l units {typed!r}")
    return np.where(plain > 1e-15, plain, 0).astype(np.float32)


def _holds_logarithms(stored: Any) -> bool:
    """Whether integers pack logarithms under linear units, as WAVEWATCH III's do by default: no pressure would fit."""
    return (
        stored.dtype.kind == "i"
        and unpack(np.array([np.iinfo(stored.dtype).max - 1], stored.dtype), stored)[0] < PEAK[0]
    )


def read_depth_m(path: Location, grid: WaveGrid) -> np.ndarray:
    """Water depth at the nearest point to each cell, and 0 on land. ETOPO's or GEBCO's elevations do as well."""
    with reading(path) as data:
        stored = variable(data, "dpt", "depth", "elevation", "z")
        axes = variable(data, "latitude", "lat", "y"), variable(data, "longitude", "lon", "x")
        if stored.dimensions[-2:] != tuple(axis.dimensions[0] for axis in axes):
            raise InputError(f"{path}: depth has dimensions {stored.dimensions}, not (latitude, longitude)")
        rows, columns = (
            _nearest(read_scaled(axis, DEGREES), np.array(wanted), path)
            for axis, wanted in zip(axes, (grid.latitude, grid.longitude), strict=True)
        )
        values = np.array([stored[(*[0] * (stored.ndim - 2), row)][columns] for row in rows])
        usual = "down" if stored.name in ("dpt", "depth") else "up"
        sign = 1 if str(getattr(stored, "positive", usual)).strip().lower() == "down" else -1
        depth_m = np.fmax(unpack(values, stored) * sign * factor_of(stored, METRES), 0)
    if depth_m.max() > DEEPEST_M:
        raise InputError(f"{path}: its deepest sea is {depth_m.max():g} m; check its `units` and fill value")
    return depth_m


def _nearest(axis_deg: np.ndarray, wanted_deg: np.ndarray, path: Location) -> np.ndarray:
    """The index of the nearest coordinate to each one wanted, since grids differ in rows and in range of longitude."""
    nearest = np.array([np.abs((axis_deg - degrees + 180) % 360 - 180).argmin() for degrees in wanted_deg])
    residual_deg = np.abs((axis_deg[nearest] - wanted_deg + 180) % 360 - 180)
    if residual_deg.max() > 1.01 * np.median(np.abs(np.diff(axis_deg))):
        raise InputError(
            f"{path}: the depth grid does not cover the wave model's, "
            f"which reaches {wanted_deg[residual_deg.argmax()]:g}°"
        )
    return nearest
