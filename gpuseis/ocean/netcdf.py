"""What all of WAVEWATCH III's NetCDF files need: opening with clear errors, and their time axes."""

import datetime as dt
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from gpuseis.errors import InputError
from gpuseis.files import TEMPORARY_PREFIX, Location, describe, is_url
from gpuseis.locks import NOT_THREAD_SAFE, heard_warnings
from gpuseis.timebase import seconds

TIME_UNITS = "days since 1990-01-01 00:00:00"
PACKING = ("_FillValue", "missing_value", "_Unsigned", "scale_factor", "add_offset")
HERTZ = {"|hz|s-1|1/s": 1.0, "mhz": 1e-3, "rad(ians?)?(/s|s-1)": 1 / (2 * np.pi)}
DEGREES = {"|deg.*": 1.0, "rad(ians?)?": 180 / np.pi}
EPOCH_S = seconds(dt.datetime(1990, 1, 1))


def _local(path: Location) -> Path:
    if is_url(path):
        raise InputError(f"{path}: NetCDF files must be on a local or mounted disk")
    return Path(path)


@contextmanager
def reading(path: Location) -> Iterator[Any]:
    """Open a NetCDF file unmasked and unscaled: its valid ranges are often wrong, and would mask the largest storms."""
    try:
        with NOT_THREAD_SAFE, netCDF4.Dataset(_local(path)) as data:
            if (
                data.data_model.startswith("NETCDF3")
                and (lacking := _classic_bytes(data) - Path(path).stat().st_size) > 0
            ):
                raise InputError(f"{path}: is truncated: it lacks {lacking} bytes that its header promises")
            data.set_auto_maskandscale(False)
            yield data
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {describe(error)}") from None


def _classic_bytes(data: Any) -> int:
    """The least size of a whole NetCDF-3 file with this header. The library would give zeros for what is missing."""
    count = 8 if data.data_model == "NETCDF3_64BIT_DATA" else 4  # the bytes of each length in the header

    def padded(value: Any) -> int:
        return count + -(-(len(value.encode()) if isinstance(value, str) else np.asarray(value).nbytes) // 4) * 4

    def attributes(owner: Any) -> int:
        return 4 + count + sum(padded(name) + 4 + padded(owner.getncattr(name)) for name in owner.ncattrs())

    size = 12 + 3 * count + sum(padded(name) + count for name in data.dimensions) + attributes(data)
    for name, stored in data.variables.items():
        size += (
            padded(name) + count * (2 + stored.ndim) + attributes(stored) + 8 + int(stored.size) * stored.dtype.itemsize
        )
    return size


@contextmanager
def creating(path: Location) -> Iterator[Any]:
    """Create a NetCDF file that appears whole or not at all."""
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
    """A variable's stored values with its scale and offset applied, and NaN for its fill values."""
    import xarray as xr

    packing = {name: stored.getncattr(name) for name in PACKING if name in stored.ncattrs()}
    packing = {"_FillValue": values.dtype.type(netCDF4.default_fillvals[stored.dtype.str[1:]])} | packing
    packing |= {name: float(packing[name]) for name in ("scale_factor", "add_offset") if name in packing}
    with heard_warnings():  # of a variable that has two kinds of fill
        decoded = xr.decode_cf(xr.Dataset({"values": ("each", values.ravel(), packing)}))
        return decoded["values"].to_numpy().reshape(values.shape)


def plain_units(stored: Any, default: str = "") -> str:
    """A variable's units in a plain form, such as "pa2m2s", whichever of their spellings the file has."""
    return re.sub(r"[\s^*_]|(?<!\d)\.|\.(?!\d)", "", str(getattr(stored, "units", default)).lower().replace("²", "2"))


def read_scaled(stored: Any, factors: dict[str, float]) -> np.ndarray:
    """An axis, in the first of the units that it may have."""
    return unpack(np.atleast_1d(stored[:]), stored).astype(float) * factor_of(stored, factors)


def factor_of(stored: Any, factors: dict[str, float]) -> float:
    units = plain_units(stored)
    if (factor := next((factors[known] for known in factors if re.fullmatch(known, units)), None)) is None:
        raise InputError(f"{stored.group().filepath()}: {stored.name} is in {stored.units!r}, which is not understood")
    return factor


def read_time_s(data: Any) -> np.ndarray:
    """Whole seconds since 1970, from any epoch, unit and calendar whose days are real ones."""
    time = variable(data, "time")
    calendar, values = str(getattr(time, "calendar", "standard")).lower(), unpack(np.atleast_1d(time[:]), time)
    try:
        if calendar == "360_day" or not np.isfinite(values).all():
            raise ValueError("a 360-day calendar has no real dates" if calendar == "360_day" else "a step has none")
        with heard_warnings():
            dates: Any = netCDF4.num2date(values.astype(float), time.units, calendar)  # type: ignore[arg-type]
        dates = [date.change_calendar("proleptic_gregorian") for date in dates] if calendar == "julian" else dates
        return np.round(np.array([seconds(dt.datetime.fromisoformat(date.isoformat())) for date in dates]))
    except (AttributeError, OverflowError, ValueError) as error:
        raise InputError(f"{data.filepath()}: its time cannot be read ({error})") from None


def add(data: Any, name: str, dimensions: tuple[str, ...], values: np.ndarray, **attributes: str) -> None:
    """A variable, and its dimension if it is an axis."""
    if dimensions == (name,):
        data.createDimension(name, len(values))
    created = data.createVariable(name, values.dtype, dimensions)
    created.setncatts(attributes)
    created[:] = values


def add_time(data: Any, time_s: np.ndarray) -> None:
    add(data, "time", ("time",), (time_s - EPOCH_S) / 86400, units=TIME_UNITS, standard_name="time", axis="T")
