"""A month at 20 Hz through `gpuseis ingest` and `ppsd`, against ObsPy's PPSD, both held to one core."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import psutil
from obspy.signal import PPSD

from tests.digital.records import DAY, counts, trace, write

DAYS, RATE_HZ, CHANNEL = 30, 20, "GR.FUR..BHZ"  # ObsPy's example metadata have this STS-2


def _obspy(folder: Path) -> np.ndarray:
    files = sorted((folder / "sds").iterdir())
    ppsd = PPSD(obspy.read(str(files[0]), headonly=True)[0].stats, obspy.read_inventory(str(folder / "inventory.xml")))
    for path in files:
        ppsd.add(obspy.read(str(path)))
    return np.median(ppsd.psd_values, axis=0)


def _ours(folder: Path, device: str, name: str) -> np.ndarray:
    where = "--out", name, "--workers", "1", "--device", device
    for command in (("ingest", "sds", "--inventory", "inventory.xml", *where), ("ppsd", name, "--out", "ppsd.csv")):
        subprocess.run([sys.executable, "-m", "gpuseis", *command], cwd=folder, check=True, capture_output=True)
    return pd.read_csv(folder / "ppsd.csv").median_db.to_numpy()


def measure(folder: Path, device: str) -> dict:
    cores = psutil.Process().cpu_affinity()
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch, seconds, medians = Path(name), {}, {}
        obspy.read_inventory().select(station="FUR", channel="BHZ").write(str(scratch / "inventory.xml"), "STATIONXML")
        for day in range(DAYS):
            write(scratch / f"sds/{day:02d}", trace(counts(86400, RATE_HZ, day), CHANNEL, DAY + 86400 * day, RATE_HZ))
        _ours(scratch, device, "warm")  # so that compiling is not timed
        psutil.Process().cpu_affinity(cores[:1])
        for who, work in {"ObsPy": lambda: _obspy(scratch), "gpuseis": lambda: _ours(scratch, device, "a")}.items():
            began = time.perf_counter()
            medians[who], seconds[who] = work(), time.perf_counter() - began
        psutil.Process().cpu_affinity(cores)
        work_s = pd.read_parquet(scratch / "a/sheets").seconds.sum()
    rows = {
        "ObsPy's PPSD, already imported": seconds["ObsPy"],
        "gpuseis ingest and ppsd, as commands": seconds["gpuseis"],
        "of which reading, spectra and writing": work_s,
    }
    apart_db = np.abs(medians["ObsPy"] - medians["gpuseis"]).max()
    return {
        f"the target is 3 times ObsPy's speed; the medians differ by at most {apart_db:.2f} dB": [
            {"what": what, "seconds": time_s, "speed": seconds["ObsPy"] / time_s} for what, time_s in rows.items()
        ]
    }
