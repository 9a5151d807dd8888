"""Modelled displacement spectra at a station, in Ifremer's `edzf` layout."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.ocean.attenuation import REFERENCE_HZ
from gpuseis.ocean.netcdf import (
    HERTZ,
    add,
    add_time,
    creating,
    plain_units,
    read_scaled,
    read_time_s,
    reading,
    unpack,
    variable,
)

NAME_LENGTH = 16  # of a station, as the layout has it


@dataclass(frozen=True)
class Modelled:
    name: str
    station: str
    q: float  # at REFERENCE_HZ, if it varies
    time_s: np.ndarray
    frequency_hz: np.ndarray  # seismic, although Ifremer's files call it wave frequency
    psd_m2_hz: np.ndarray  # (time, frequency)
    flag: str = ""  # why it deserves doubt


def read_edzf(path: Location) -> list[Modelled]:
    """The modelled spectra of each station in an EDZF file."""
    with reading(path) as data:
        stored, time_s = variable(data, "edzf"), read_time_s(data)
        frequency_hz = read_scaled(variable(data, "frequency", "f"), HERTZ)
        if (
            stored.shape[:1] + stored.shape[-1:] != (time_s.size, frequency_hz.size)
            or min(stored.shape[0], stored.shape[-1]) < 1
        ):
            raise InputError(f"{path}: edzf has dimensions {stored.dimensions}, not (time, station, frequency)")
        if plain_units(stored, "m2s") not in ("m2s", "m2/hz", "m2hz-1"):
            raise InputError(f"{path}: edzf is in {stored.units!r}, not m2 s")
        flag = str(getattr(data, "flag", ""))
        psd = unpack(stored[:], stored).reshape(time_s.size, -1, frequency_hz.size)
        names = [""] * psd.shape[1]
        if "station_name" in data.variables:
            data["station_name"].set_auto_chartostring(False)
            names = [row.tobytes().decode(errors="replace").strip("\0 ") for row in data["station_name"][:]]
        qs = unpack(data["Q"][:], data["Q"]) if "Q" in data.variables else np.array([np.nan])
    varies = np.shape(qs) == frequency_hz.shape and np.ptp(qs) > 0
    q = float(np.interp(REFERENCE_HZ, frequency_hz, qs) if varies else np.median(qs))
    time_s, order = np.unique(time_s, return_index=True)
    return [
        Modelled(
            name=Path(path).stem,
            station=name.upper(),
            q=q,
            time_s=time_s,
            frequency_hz=frequency_hz,
            psd_m2_hz=psd[order, index].astype(float),
            flag=flag,
        )
        for index, name in enumerate(names)
    ]


def write_edzf(
    path: Location, model: Modelled, place: tuple[float, float], attributes: dict[str, Any], q: np.ndarray | None = None
) -> None:
    frequency_hz = model.frequency_hz.astype(np.float32)
    ratio = frequency_hz[1] / frequency_hz[0] if frequency_hz.size > 1 else np.float32(1.1)
    with creating(path) as data:
        data.setncatts(attributes | ({"flag": model.flag} if model.flag else {}))
        add_time(data, model.time_s)
        add(data, "station", ("station",), np.ones(1, np.int32), long_name="station id")
        data.createDimension("string16", NAME_LENGTH)
        name = np.frombuffer(model.station.encode()[:NAME_LENGTH].ljust(NAME_LENGTH, b"\0"), "S1")
        add(data, "station_name", ("station", "string16"), name[None], long_name="station name")
        for axis, degrees, units in (("latitude", place[0], "degree_north"), ("longitude", place[1], "degree_east")):
            add(data, axis, ("time", "station"), np.full((model.time_s.size, 1), degrees, np.float32), units=units)
        add(data, "frequency", ("frequency",), frequency_hz, units="s-1", long_name="seismic frequency")
        add(
            data,
            "frequency1",
            ("frequency",),
            frequency_hz * (1 + 1 / ratio) / 2,
            units="s-1",
            long_name="lower band edge",
        )
        add(
            data, "frequency2", ("frequency",), frequency_hz * (1 + ratio) / 2, units="s-1", long_name="upper band edge"
        )
        add(data, "Q", ("frequency",), np.full(frequency_hz.size, model.q if q is None else q, np.float32), units="1")
        add(
            data,
            "edzf",
            ("time", "station", "frequency"),
            model.psd_m2_hz[:, None].astype(np.float32),
            units="m2 s",
            long_name="ground surface vertical displacement power spectral density",
        )
