"""What all of WAVEWATCH III's NetCDF files need: opening with clear errors, and their time axes."""

import datetime as dt
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from gpuseis.errors import InputError
from gpuseis.files import TEMPORARY_PREFIX, Location, describe, is_url
from gpuseis.timebase import seconds

TIME_UNITS = "days since 1990-01-01 00:00:00"
EPOCH_S = seconds(dt.datetime(1990, 1, 1))


def _local(path: Location) -> Path:
    if is_url(path):
        raise InputError(f"{path}: NetCDF files must be on a local or mounted disk")
    return Path(path)


@contextmanager
def reading(path: Location) -> Iterator[Any]:
    """Values come as stored: valid ranges in these files are wrong often enough to mask the largest storms."""
    try:
        with netCDF4.Dataset(_local(path)) as data:
            data.set_auto_maskandscale(False)
            yield data
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {describe(error)}") from None


@contextmanager
def creating(path: Location) -> Iterator[Any]:
    """A file that appears whole or not at all."""
    target = _local(path)
    temporary = target.with_name(TEMPORARY_PREFIX + target.name)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with netCDF4.Dataset(temporary, "w") as data:
                yield data
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be written: {describe(error)}") from None


def variable(data: Any, *names: str) -> Any:
    for name in names:
        if name in data.variables:
            return data.variables[name]
    raise InputError(f"{data.filepath()}: has no variable {names[0]!r}; it has {', '.join(data.variables) or 'none'}")


def unpack(values: np.ndarray, stored: Any) -> np.ndarray:
    """Scale and offset applied, and NaN for the fill value."""
    fill = getattr(stored, "_FillValue", netCDF4.default_fillvals[stored.dtype.str[1:]])
    scaled = values * float(getattr(stored, "scale_factor", 1)) + float(getattr(stored, "add_offset", 0))
    return np.where(values == fill, np.nan, scaled)


def read_time_s(data: Any) -> np.ndarray:
    """Whole seconds since 1970, from any epoch and unit."""
    time = variable(data, "time")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            steps: Any = netCDF4.num2date([0, 1], time.units, "standard", False, True)  # as Python's own datetimes
            zero, one = steps
    except (AttributeError, ValueError) as error:
        raise InputError(f"{data.filepath()}: its time has no usable units ({error})") from None
    return np.round(seconds(zero) + np.atleast_1d(time[:]).astype(float) * (one - zero).total_seconds())


def add(data: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray, **attributes: str) -> None:
    """A variable, and its dimension if it is an axis."""
    if dimensions == (name,):
        data.createDimension(name, len(values))
    created = data.createVariable(name, values.dtype, dimensions)
    created.setncatts(attributes)
    created[:] = values


def add_time(data: Any, time_s: np.ndarray) -> None:
    add(data, "time", ("time",), (time_s - EPOCH_S) / 86400, units=TIME_UNITS, standard_name="time", axis="T")
