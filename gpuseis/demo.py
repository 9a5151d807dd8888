"""The demo: draw a passing storm on three components, digitize it, and compare with the truth."""

import datetime as dt
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

import cv2
import numpy as np
import pandas as pd

from gpuseis.archive.reader import Archive
from gpuseis.archive.spectra import spectrogram
from gpuseis.archive.summary import summary
from gpuseis.batch.outcome import Progress
from gpuseis.errors import SheetError
from gpuseis.files import Location, check_own_folder, write_output
from gpuseis.instruments import Catalog
from gpuseis.notice import Say, say_nothing
from gpuseis.ocean.edzf import Modelled, write_edzf
from gpuseis.ocean.netcdf import add, add_time, creating
from gpuseis.ocean.p2l import WaveGrid
from gpuseis.ocean.propagation import Medium, cell_weights
from gpuseis.paper.run import run
from gpuseis.report.build import write_report
from gpuseis.simulate import Look, compare_minutes, microseism, simulate_sheet
from gpuseis.simulate.ground import Motion, band_rms_um, true_spectrum
from gpuseis.spectra.band import FINE_HZ, dominant_period_s, steadied
from gpuseis.timebase import RATE_HZ, READ, SAMPLES, seconds

STATION = "SIM"
FIRST_START = dt.datetime(1953, 1, 30, 7, 40, 12)
DAYS = 3  # a calm one on each side of the storm
PLACE = (50.8, 4.36)  # that of Uccle
TRUE_Q = 200  # which suits Uccle in Lecocq et al. (2020)
NOTICE = "SIMULATED.txt"


def storm(hours: float, frequency_hz: np.ndarray) -> np.ndarray:
    """The ground's spectrum so many hours after the first start. The second day's peak is too tangled to trace."""
    strength, peak = np.exp(-(((hours - 37) / np.array([13, 3.5])) ** 2))
    return microseism(frequency_hz, 1e-6 * (0.45 + 1.3 * strength + 3.5 * peak), 5.8 + 1.6 * strength)


def run_demo(out: Location = "demo", progress: Progress | None = None, say: Say = say_nothing) -> pd.DataFrame:
    """Simulate three days of sheets with a storm, digitize them, and score the result against the truth.

    Parameters
    ----------
    out : path
        The folder for the scans, the wave model's files, the archive and the report.
    progress : callable, optional
        Is called with the number of inputs that are done, and their total.
    say : callable, optional
        Is called with each message that the command would print.

    Returns
    -------
    pandas.DataFrame
        A row for each component, with the share of good minutes and the errors of δrms and of the period.

    Examples
    --------
    >>> scores = gpuseis.run_demo("demo")
    >>> bool(scores.good_percent.min() > 95)
    True
    """
    folder = Path(out)
    check_own_folder(out, NOTICE, "the demo")
    write_output(folder / NOTICE, b"Everything here is simulated by `gpuseis demo`. None of it is an observation.\n")
    say(f"Drawing {3 * DAYS} simulated sheets in {folder / 'scans'}")
    sheets = [(component, FIRST_START + dt.timedelta(days=day)) for component in "ZNE" for day in range(DAYS)]
    with ThreadPoolExecutor(2) as pool:
        truths = dict(
            zip(sheets, pool.map(lambda seed: _draw(folder, *sheets[seed], seed), range(len(sheets))), strict=True)
        )
    rows = [
        f"{_name(component, start)},{STATION},{component},{start:%Y-%m-%d %H:%M},ucc-galitzin\n"
        for component, start in sheets
    ]
    write_output(folder / "scans/sheets.csv", "".join(["file,station,component,start,instrument\n", *rows]).encode())
    outcome = run(folder / "scans", folder / "archive", progress=progress, say=say)
    if outcome.failures:
        raise SheetError(outcome.failures[0])
    archive = Archive(folder / "archive")
    time_s = seconds(FIRST_START) // 10_800 * 10_800 + 3600 * np.arange(24 * DAYS + 6)
    frequency_hz = 0.08206 * 1.1 ** np.arange(22)
    psd = np.array([storm((time - seconds(FIRST_START)) / 3600, frequency_hz) for time in time_s])
    truth = folder / "simulated_truth.nc"
    write_edzf(truth, Modelled("", STATION, np.nan, time_s, frequency_hz, psd), (0, 0), {"comment": "simulated"})
    _write_waves(folder / "waves", time_s[::3], frequency_hz / 2, psd[::3])
    write_report(archive, folder / "report", truth, worst=len(sheets), title="gpuseis demo: a simulated storm")
    return pd.DataFrame(
        [
            _score(
                archive, component, {start: truths[component, start] for letter, start in sheets if letter == component}
            )
            for component in "ZNE"
        ]
    )


def _write_waves(folder: Path, time_s: np.ndarray, wave_hz: np.ndarray, psd: np.ndarray) -> None:
    """Write the pressures and depths of a patch of sea from which `model` gives this ground spectrum, at TRUE_Q."""
    axes = {"latitude": np.arange(48.0, 61), "longitude": np.arange(-30.0, -11)}
    grid = WaveGrid(tuple(wave_hz), *map(tuple, axes.values()))
    patch = np.exp(-np.add.outer(*(((axis - axis.mean()) / 3) ** 2 for axis in axes.values())))
    depth_m = np.full(patch.shape, 3000.0)
    gains = [cell_weights(grid, depth_m, PLACE, hz, (TRUE_Q,), Medium())[0] @ patch.ravel() for hz in wave_hz]
    with creating(folder / "p2l.nc") as pressures, creating(folder / "depth.nc") as depths:
        for data in (pressures, depths):
            data.comment = "simulated"
            for axis, degrees in axes.items():
                add(data, axis, (axis,), degrees, units="degree")
        add(depths, "dpt", tuple(axes), depth_m, units="m")
        add_time(pressures, time_s)
        add(pressures, "f", ("f",), wave_hz, units="s-1")
        add(pressures, "p2l", ("time", "f", *axes), np.multiply.outer(psd / gains, patch), units="Pa2 m2 s")


def _name(component: str, start: dt.datetime) -> str:
    return f"simulated_{start:%Y%m%d}_{component}.jpg"


def _draw(folder: Path, component: str, start: dt.datetime, seed: int) -> Motion:
    instrument = Catalog().resolve("ucc-galitzin", STATION, component, start.date(), {}, "the demo")
    rng, offset_h = np.random.default_rng(seed), (start - FIRST_START) / dt.timedelta(hours=1)
    look = Look(
        dpi=200, skew_deg=rng.uniform(-1.5, 1.5), first_turn=rng.uniform(0.1, 0.8), clock_correction_s=17.0, wear=0.3
    )
    sheet = simulate_sheet(
        instrument,
        start,
        23.8,
        lambda time_s, hz: storm(offset_h + time_s / 3600, hz),
        look,
        seed,
        earthquake=(9.0, 11.0) if start == FIRST_START else None,
    )
    write_output(
        folder / "scans" / _name(component, start),
        cv2.imencode(".jpg", sheet.image, [cv2.IMWRITE_JPEG_QUALITY, 85])[1].tobytes(),
    )
    return sheet.motion


def _score(archive: Archive, component: str, truths: dict[dt.datetime, Motion]) -> dict[str, object]:
    scores, kept, textured = [], 0, {}
    for row, (start, motion) in zip(archive.rows(component=component), truths.items(), strict=True):
        record = archive.record(row)
        textured[start] = row["textured"]
        accepted = record.table["accepted"].to_numpy()
        begin_s = record.time_s[accepted] - seconds(start)
        scores.append(compare_minutes(motion.paper_m, begin_s, record.arrays["paper"][accepted] * 1e-6))
        kept += int(np.count_nonzero(record.state == READ))
    good, wrong, gain = (
        np.concatenate([getattr(score, name) for score in scores]) for name in ("good", "wrong", "gain")
    )
    samples = sum(motion.paper_m.size for motion in truths.values())
    errors, late_s = np.transpose([*_window_errors(archive, component, truths)])
    return {
        "component": component,
        "minutes": samples // SAMPLES,
        "accepted": good.size,
        "good_percent": 100 * good.mean(),
        "wrong_percent": 100 * wrong.mean(),
        "gain": np.nanmedian(gain),
        "worst_3h_drms_error_percent": 100 * np.abs(errors).max(),
        "seconds_read_percent": 100 * kept / samples,
        "period_bias_s": late_s.mean(),
        "worst_day_spectrum_db": max(
            _spectrum_error_db(archive, component, start, truths[start]) for start in truths if not textured[start]
        ),
        "by_texture": sum(textured.values()),
    }


def _window_errors(
    archive: Archive, component: str, truths: dict[dt.datetime, Motion]
) -> Iterator[tuple[float, float]]:
    """The errors of δrms and period, in each 3 h that lies within one sheet and is mostly free of the earthquake."""
    windows = summary(archive, average="mean", component=component)
    for (start, motion), window in product(truths.items(), windows[windows["count"] > 150].itertuples()):
        first = round((window.time.timestamp() - seconds(start)) * RATE_HZ)
        if 0 <= first <= motion.ground_m.size - 10_800 * RATE_HZ:
            ground_m = motion.ground_m[first : first + 10_800 * RATE_HZ]
            true_s = dominant_period_s(FINE_HZ, steadied(true_spectrum(ground_m, FINE_HZ)[None]))[0]
            yield window.drms_um / band_rms_um(ground_m) - 1, window.period_s - true_s


def _spectrum_error_db(archive: Archive, component: str, start: dt.datetime, motion: Motion) -> float:
    """The largest error of a sheet's spectrum, where the true spectrum is within 20 dB of its peak."""
    end = start + dt.timedelta(seconds=motion.time_s[-1])
    read = spectrogram(archive, "30min", component=component, start=start - dt.timedelta(minutes=2), end=end)
    true = true_spectrum(motion.ground_m, FINE_HZ)
    ratio = np.average(read.psd, axis=0, weights=read.seconds) / true
    return float(np.abs(10 * np.log10(ratio[true > true.max() / 100])).max())
