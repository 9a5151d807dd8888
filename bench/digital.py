"""A month at 20 Hz through `gpuseis ingest` and `ppsd`, against ObsPy's PPSD, both held to one core."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy
import psutil
from obspy.signal import PPSD

import gpuseis
from tests.digital.records import DAY, counts, ingest_here, trace, write

DAYS, RATE_HZ, CHANNEL = 30, 20, "GR.FUR..BHZ"  # ObsPy's example metadata have this STS-2


def _obspy(folder: Path) -> np.ndarray:
    files = sorted((folder / "sds").iterdir())
    ppsd = PPSD(obspy.read(str(files[0]), headonly=True)[0].stats, obspy.read_inventory(str(folder / "inventory.xml")))
    for path in files:
        ppsd.add(obspy.read(str(path)))
    return np.median(ppsd.psd_values, axis=0)


def _ours(folder: Path, device: str, files: str = "sds") -> np.ndarray:
    with tempfile.TemporaryDirectory(dir=folder) as out:
        ingest_here(folder / files, folder / "inventory.xml", out, device)
        return gpuseis.ppsd(out).median_db.to_numpy()


def _commands(folder: Path, device: str) -> None:
    where = "--out", "archive", "--workers", "1", "--device", device
    for words in (("ingest", "sds", "--inventory", "inventory.xml", *where), ("ppsd", "archive", "--out", "ppsd.csv")):
        subprocess.run([sys.executable, "-m", "gpuseis", *words], cwd=folder, check=True, capture_output=True)


def measure(folder: Path, device: str) -> dict:
    cores, seconds, medians = psutil.Process().cpu_affinity(), [], []
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name)
        obspy.read_inventory().select(station="FUR", channel="BHZ").write(str(scratch / "inventory.xml"), "STATIONXML")
        for day in range(DAYS):
            write(scratch / f"sds/{day:02d}", trace(counts(86400, RATE_HZ, day), CHANNEL, DAY + 86400 * day, RATE_HZ))
        _ours(scratch, device, "sds/00")  # so that neither side is timed importing or compiling
        ways = {
            "ObsPy's PPSD, from files to medians": lambda: _obspy(scratch),
            "gpuseis, from files through an archive to medians": lambda: _ours(scratch, device),
            "the same as two commands, which also start Python and Dask": lambda: _commands(scratch, device),
        }
        psutil.Process().cpu_affinity(cores[:1])
        for way in ways.values():
            began = time.perf_counter()
            medians.append(way())
            seconds.append(time.perf_counter() - began)
        psutil.Process().cpu_affinity(cores)
    return {
        f"the target is 3 times ObsPy's speed; the medians differ by {np.abs(medians[0] - medians[1]).max():.2f} dB": [
            {"what": what, "seconds": time_s, "speed": seconds[0] / time_s}
            for what, time_s in zip(ways, seconds, strict=True)
        ]
    }
