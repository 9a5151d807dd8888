"""WAVEWATCH III files, written as its manual lays them out, and sheets drawn from a modelled spectrum."""

import datetime as dt

import cv2
import netCDF4
import numpy as np
import xarray as xr

from gpuseis.instruments import Catalog
from gpuseis.simulate import Look, simulate_sheet

WAVE_HZ = 0.04103 * 1.1 ** np.arange(22)
LATITUDE, LONGITUDE = np.arange(40, 60.1, 0.5), np.arange(-40, 10, 0.5)
LOG_UNITS = "log10(Pa2 m2 s+1E-12)"


def pack(pressure):
    return np.where(np.isnan(pressure), -32767, np.round(np.log10(pressure + 1e-12) / 0.0004)).astype(np.int16)


def write_p2l(
    path, steps, first_day=-13514, units=LOG_UNITS, name="p2l", in_seconds=False, latitude=LATITUDE, longitude=LONGITUDE
):
    """`steps` are arrays of (f, latitude, longitude): in Pa² m² s with NaN for no data, or packed already."""
    with netCDF4.Dataset(path, "w") as data:
        for axis, values in (("time", None), ("f", WAVE_HZ), ("latitude", latitude), ("longitude", longitude)):
            data.createDimension(axis, None if values is None else len(values))
            data.createVariable(axis, "f8" if values is None else "f4", (axis,))[:] = [] if values is None else values
        data["time"].units = "seconds since 1990-01-02 00:00:00" if in_seconds else "days since 1990-01-01 00:00:00"
        packed = units.startswith("log")
        stored = data.createVariable(
            name, "i2" if packed else "f4", tuple(data.dimensions), fill_value=-32767 if packed else 9.96921e36
        )
        stored.setncatts(
            {"units": units}
            | ({"scale_factor": np.float32(0.0004), "valid_min": -30000, "valid_max": 30000} if packed else {})
        )
        stored.set_auto_maskandscale(False)
        for index, step in enumerate(steps):
            data["time"][index] = (first_day - 1 + index / 8) * 86400 if in_seconds else first_day + index / 8
            stored[index] = (
                step if step.dtype == np.int16 else pack(step) if packed else np.nan_to_num(step, nan=9.96921e36)
            )
    return path


def write_depth(path, depth_m=4000.0, name="dpt"):
    """A global grid from 0 to 360° east, unlike the sources', so that the two must be matched by coordinates."""
    axes = {"latitude": np.arange(-78, 83.1, 0.5), "longitude": np.arange(0, 360, 0.5)}
    xr.Dataset({name: (tuple(axes), np.full((323, 720), depth_m, np.float32))}, axes).to_netcdf(path)
    return path


def one_source(pressure=1e8):
    """The cell at 50°N 20°W, at a seismic frequency of 0.16 Hz."""
    step = np.zeros((22, LATITUDE.size, LONGITUDE.size))
    step[7, 20, 40], step[:, -3:, -3:] = pressure, np.nan
    return step


def draw_from_model(edzf, folder, first_day, days, component="Z", dpi=200):
    """Uccle sheets, named so that they need no log. The model is read with xarray and not by gpuseis."""
    psd = xr.load_dataset(edzf).edzf.isel(station=0).astype(float)
    folder.mkdir(exist_ok=True)
    for day in range(days):
        start = first_day + dt.timedelta(days=day, hours=7, minutes=40)

        def spectrum(time_s, hz, start=start):
            own = psd.interp(time=np.datetime64(start + dt.timedelta(seconds=time_s), "ns"))
            return np.exp(np.interp(hz, own.frequency, np.log(own), -np.inf, -np.inf))

        instrument = Catalog().resolve("ucc-galitzin", "UCC", component, start.date(), {}, "test")
        look = Look(dpi=dpi, clock_correction_s=12, skew_deg=day % 5 - 2, wear=0.2)
        image = simulate_sheet(instrument, start, 23.8, spectrum, look, day).image
        cv2.imwrite(str(folder / f"UCC{start:%Y%m%d}Gal_{component}_0740.jpg"), image)
    return folder
