"""From WAVEWATCH III's pressure spectra to the displacement spectrum at a station, a day at a time on Dask."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import asdict, dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from gpuseis import __version__
from gpuseis.backend import Backend, DeviceArray, get_backend
from gpuseis.batch.cluster import connect
from gpuseis.batch.devices import on_chosen_device, with_cpu_fallback
from gpuseis.batch.jobs import run_jobs
from gpuseis.batch.outcome import Progress
from gpuseis.batch.placement import place
from gpuseis.batch.required_paths import RequiredPaths
from gpuseis.errors import DeviceError, InputError
from gpuseis.files import Location, absolute, expanded
from gpuseis.locks import NOT_THREAD_SAFE
from gpuseis.notice import Say, say_nothing
from gpuseis.ocean.attenuation import REFERENCE_HZ, Attenuation, read_qs
from gpuseis.ocean.edzf import Modelled, write_edzf
from gpuseis.ocean.netcdf import add, add_time, creating, reading, unpack, variable
from gpuseis.ocean.p2l import NAMES, WaveGrid, check_step, read_depth_m, read_layout, to_pressure
from gpuseis.ocean.propagation import Medium, cell_weights
from gpuseis.spectra.band import drms_um
from gpuseis.spectra.physical import check_drms

Step = tuple[WaveGrid, str, int]  # where one run keeps one time: its grid, its file and the index there

DAY_SHEETS = 0.5  # a day of a global wave model is about as much work as this many sheets


@dataclass(frozen=True)
class ModelSetup:
    depth: str
    depth_stamp: int  # so that a long-lived worker does not reuse weights from a file that has changed
    station: tuple[float, float]
    qs: tuple[Attenuation, ...]
    medium: Medium
    maps: bool
    device: str


@dataclass(frozen=True)
class ModelDay:
    number: int
    time_s: tuple[float, ...]
    runs: tuple[tuple[float, tuple[Step, ...]], ...]  # each run's share in the blend, and its step for each time


def model(
    p2l: Location | Iterable[Location],
    depth: Location,
    lat: float,
    lon: float,
    q: float | Location | Iterable[float | Location],
    out: Location,
    *,
    station: str = "",
    q_exponent: float = 0.0,
    reflected: Location | Iterable[Location] = (),
    reflection: float | None = None,
    maps: Location | None = None,
    medium: Medium | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    say: Say = say_nothing,
) -> list[str]:
    """Model the vertical displacement spectrum at a station from the pressure spectra of WAVEWATCH III.

    Parameters
    ----------
    p2l : path or list of paths
        NetCDF files of p2l, in Pa² m² s.
    depth : path
        A NetCDF grid of the depth of the sea.
    lat : float
        The station's latitude, in degrees north.
    lon : float
        The station's longitude, in degrees east.
    q : float, path, or a list of them
        The quality factor of Rayleigh waves, or a table of `frequency_hz` and `q`. Several give a file each.
    out : path
        The NetCDF file to write.
    station : str
        The station's code, by which `compare` finds it.
    q_exponent : float
        Makes a number stand for Q (f / 0.15 Hz) to this power.
    reflected : path or list of paths, optional
        The same months from a run with coastal reflection.
    reflection : float, optional
        The share R of that run in the result, which is F + R (F_reflected − F).
    maps : path, optional
        A file for each day's mean pressure, summed over frequency and not corrected for coupling.
    medium : Medium, optional
        The crust, and how waves travel in it.
    device : {"auto", "cpu", "cuda"}
        Where to compute.
    workers : int, optional
        How many processes to start. The default is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to use in place of local processes.
    progress : callable, optional
        Is called with the number of inputs that are done, and their total.
    say : callable, optional
        Is called with each message that the command would print.

    Returns
    -------
    list of str
        The files that were written, in Ifremer's edzf layout and in m²/Hz.

    References
    ----------
    Ardhuin, Stutzmann, Schimmel and Mangeney (2011), Journal of Geophysical Research 116, C09004.

    Examples
    --------
    >>> gpuseis.model("demo/waves/p2l.nc", "demo/waves/depth.nc", 50.8, 4.36, [200, 300], "SIM.nc")
    ['SIM_Q0200.nc', 'SIM_Q0300.nc']
    """
    qs, medium = read_qs(q, q_exponent), medium or Medium()
    _check_numbers(lat, lon, medium, reflection, expanded(reflected))
    runs = [(1 - (reflection or 0), _index(expanded(p2l)))]
    if reflection is not None:
        runs.append((reflection, _index(expanded(reflected))))
    grid, days = _plan(runs, maps is not None)
    doubts = _check_files([step for _, steps in runs for step in steps.values()], depth)
    paths = [str(out)] if len(qs) == 1 else [str(Path(out).with_stem(f"{Path(out).stem}_{q.label}")) for q in qs]
    inputs = {absolute(path) for path in (depth, *expanded(p2l), *expanded(reflected))}
    if clash := next((path for path in (*paths, maps) if path and absolute(path) in inputs), None):
        raise InputError(f"{clash}: is one of the inputs, and would be overwritten")
    placement = place(device, workers, scheduler, DAY_SHEETS * len(days))
    say(f"Device: {placement.why}")
    setting = ModelSetup(
        depth=absolute(depth),
        depth_stamp=Path(depth).stat().st_mtime_ns,
        station=(lat, lon),
        qs=qs,
        medium=medium,
        maps=maps is not None,
        device=placement.device,
    )
    spectra = {}
    with ExitStack() as stack:
        sources = _start_maps(stack.enter_context(creating(maps)), grid, days, (lat, lon)) if maps is not None else None
        # Reading is most of the work, so unless told otherwise a file gets one worker and no more.
        client = stack.enter_context(connect(placement, len(days) if workers else len(expanded(p2l))))
        for number, spectrum, source in _stream(client, setting, days, progress, say):
            spectra[number] = spectrum
            if sources is not None:
                with NOT_THREAD_SAFE:
                    sources[number] = source
    psd, time_s = np.concatenate([spectra[day.number] for day in days]), np.concatenate([day.time_s for day in days])
    if (empty := ~np.isfinite(psd).all(axis=(1, 2))).all():
        raise InputError(f"{expanded(p2l)[0]}: has no usable pressures at any time")
    if empty.any():
        psd[empty] = np.nan
        say(f"warning: {empty.sum()} of {empty.size} times have no usable pressures, and are left empty")
    about = {
        "source": f"gpuseis {__version__}",
        "reflection": reflection or 0,
        **{name: float(value) for name, value in asdict(medium).items()},
    }
    for index, path in enumerate(paths):
        seismic_hz, frequency_qs = 2 * np.array(grid.wave_hz), qs[index]
        modelled = Modelled("", station, float(frequency_qs.at(REFERENCE_HZ)), time_s, seismic_hz, psd[..., index])
        flags = [
            *doubts,
            *map(str, check_drms(drms_um(modelled.frequency_hz, modelled.psd_m2_hz), "the sources, depths and Q")),
        ]
        write_edzf(path, replace(modelled, flag="; ".join(flags)), (lat, lon), about, frequency_qs.at(seismic_hz))
        for flag in flags:
            say(f"warning: {path}: {flag}")
    return paths + ([str(maps)] if maps is not None else [])


def _check_numbers(lat: float, lon: float, medium: Medium, reflection: float | None, reflected: list[Location]) -> None:
    if not (-90 <= lat <= 90 and -180 <= lon <= 360):
        raise InputError(f"latitude {lat}, longitude {lon} is no place on Earth")
    positive = (medium.density_kg_m3, medium.shear_speed_m_s, medium.group_speed_m_s, medium.site_factor)
    if not all(0 < value < np.inf for value in positive):
        raise InputError("the density, the speeds and the site factor must all be above zero")
    if (reflection is None) == bool(reflected) or not 0 <= (reflection or 0) < np.inf:
        raise InputError("a blend needs both the reflected run's files and its share, the reflection, of 0 or more")


def _check_files(steps: list[Step], depth: Location) -> list[str]:
    """Check the middle time step of each file, since a wrong unit or sign spoils them all. Returns the first doubt."""
    depths_m, doubts = {grid: read_depth_m(depth, grid) for grid in {step[0] for step in steps}}, []
    for _, group in groupby(steps, lambda step: step[1]):
        day_steps = list(group)
        grid, path, index = day_steps[len(day_steps) // 2]
        doubts += check_step(path, index, depth, depths_m[grid])
    return doubts[:1]


def _index(paths: list[Location]) -> dict[float, Step]:
    """The file and index of each time step. Months may share their boundary; a longer overlap is two runs mixed."""
    steps: dict[float, Step] = {}
    grids: dict[WaveGrid, WaveGrid] = {}
    for path in sorted({absolute(path) for path in paths}):
        grid, time_s = read_layout(path)
        grid, doubled = grids.setdefault(grid, grid), [time for time in time_s.tolist() if time in steps]
        if len(doubled) > 1:
            raise InputError(
                f"{path}: covers the same times as {steps[doubled[0]][1]}; give a second run as the reflected one"
            )
        steps |= {time: (grid, path, index) for index, time in enumerate(time_s.tolist())}
    if not steps:
        raise InputError("the p2l files hold no time steps")
    return steps


def _plan(runs: list[tuple[float, dict[float, Step]]], maps: bool) -> tuple[WaveGrid, list[ModelDay]]:
    if unmatched := runs[0][1].keys() ^ runs[-1][1].keys():
        raise InputError(f"only one of the two runs covers {np.datetime64(int(min(unmatched)), 's')}")
    grid, first, _ = next(iter(runs[0][1].values()))
    for file_grid, path in {
        path: (step_grid, path) for _, steps in runs for step_grid, path, _ in steps.values()
    }.values():
        if len(file_grid.wave_hz) != len(grid.wave_hz) or not np.allclose(file_grid.wave_hz, grid.wave_hz, rtol=1e-4):
            raise InputError(f"{path}: has other frequencies than {first}")
        if maps and (file_grid.latitude, file_grid.longitude) != (grid.latitude, grid.longitude):
            raise InputError(f"{path}: has another grid than {first}, so they cannot share a file of maps")
    dates = defaultdict(list)
    for time in sorted(runs[0][1]):
        dates[time // 86400].append(time)
    return grid, [
        ModelDay(number, tuple(times), tuple((share, tuple(steps[time] for time in times)) for share, steps in runs))
        for number, times in enumerate(dates.values())
    ]


def _start_maps(data: Any, grid: WaveGrid, days: list[ModelDay], station: tuple[float, float]) -> Any:
    data.setncatts({"station_latitude": station[0], "station_longitude": station[1]})
    add_time(data, np.array([day.time_s[0] // 86400 * 86400 for day in days]))
    add(data, "latitude", ("latitude",), np.array(grid.latitude, np.float32), units="degree_north")
    add(data, "longitude", ("longitude",), np.array(grid.longitude, np.float32), units="degree_east")
    sources = data.createVariable(
        "source",
        "f4",
        ("time", "latitude", "longitude"),
        zlib=True,
        complevel=1,
        chunksizes=(1, len(grid.latitude), len(grid.longitude)),
    )
    sources.setncatts(
        {"units": "Pa2 m2", "long_name": "daily mean of equivalent surface pressure, summed over frequency"}
    )
    return sources


def _stream(
    client: Any, setting: ModelSetup, days: list[ModelDay], progress: Progress | None, say: Say
) -> Iterator[Any]:
    def give_up(day: ModelDay) -> NoReturn:
        raise DeviceError(f"{day.runs[0][1][0][1]}: kills the worker that reads it")

    finished = 0
    if progress:
        progress(0, len(days))
    sight = RequiredPaths(None, "", setting.depth)
    for results in run_jobs(client, partial(model_day, setting=setting), days, give_up, sight, say):
        yield from results
        finished += len(results)
        if progress:
            progress(finished, len(days))


@lru_cache(maxsize=2)
def _weights(grid: WaveGrid, setting: ModelSetup, device: str) -> tuple[list[DeviceArray], np.ndarray, np.ndarray]:
    """For each frequency, float32 weights on the device and their scales; and which cells are sea."""
    depth_m, weights, scales = read_depth_m(setting.depth, grid), [], []
    for wave_hz in grid.wave_hz:
        qs = tuple(float(q.at(2 * wave_hz)) for q in setting.qs)
        cells = cell_weights(grid, depth_m, setting.station, wave_hz, qs, setting.medium)
        scales.append(np.maximum(cells.max(axis=1), 1e-300))
        cells /= scales[-1][:, None]
        # Denormals are slow.
        weights.append(get_backend(device).upload(np.where(cells > 1e-20, cells, 0).astype(np.float32)))
    return weights, np.array(scales), depth_m > 0


def model_day(day: ModelDay, setting: ModelSetup) -> tuple[int, np.ndarray, np.ndarray | None]:
    """The day's number, its spectra (time, frequency, Q) and its map. A time with no data at all is NaN, not calm."""
    work = partial(_model_day, day=day, setting=setting)
    return on_chosen_device(setting.device, lambda backend: with_cpu_fallback(backend, work)[0])[0]


def _model_day(backend: Backend, day: ModelDay, setting: ModelSetup) -> tuple[int, np.ndarray, np.ndarray | None]:
    spectra, source = np.zeros(1), None
    for share, steps in day.runs:
        shares, total = [], 0
        for grid, pressure in _pressures(backend.name, steps):
            weights, scales, sea = _weights(grid, setting, backend.name)
            sums = []
            for cells, weight, width_hz in zip(pressure or (), weights, grid.widths_hz.tolist(), strict=False):
                sums.append(weight @ cells)
                total = total + cells * width_hz if setting.maps else 0
            shares.append(backend.download(backend.xp.stack(sums)) * scales if sums else np.nan * scales)
        spectra = spectra + share * np.array(shares)
        if setting.maps:
            present = np.isfinite(np.array(shares)[:, 0, 0]).sum()
            mean = backend.download(total).reshape(sea.shape) / present if present else np.nan
            source = share * np.where(sea, mean, np.nan) + (0 if source is None else source)
    return day.number, np.maximum(spectra, 0), source


def _pressures(device: str, steps: tuple[Step, ...]) -> Iterator[tuple[WaveGrid, Iterator[DeviceArray] | None]]:
    """Each step's cells, one frequency at a time so that they stay in cache; None for a step that is all fill.

    Packed values go to the device as they are, and a table of all 65,536 of them unpacks them there.
    """
    backend = get_backend(device)
    for path, group in groupby(steps, lambda step: step[1]):
        with reading(path) as data:
            stored = variable(data, *NAMES)
            packed = stored.dtype.str[1:] == "i2"
            table = (
                backend.upload(to_pressure(np.arange(2**16, dtype=np.uint16).view(np.int16), stored))
                if packed
                else None
            )
            for grid, _, index in group:
                values = stored[index].reshape(len(grid.wave_hz), -1)
                if np.isnan(unpack(np.array([np.fmin.reduce(values[0]), np.fmax.reduce(values[0])]), stored)).all():
                    yield grid, None
                elif packed:
                    on_device = backend.upload(values.astype(np.int16, copy=False).view(np.uint16))
                    yield grid, (backend.xp.take(table, on_device[row]) for row in range(len(values)))
                else:
                    yield grid, (backend.upload(to_pressure(row, stored)) for row in values)
