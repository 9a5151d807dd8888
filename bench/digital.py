"""A month at 20 Hz through `gpuseis ingest`, against ObsPy's PPSD: two whole commands, both held to one core."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import obspy
import psutil

import gpuseis
from bench.commands import command_s, seconds_of
from tests.digital.records import DAY, counts, trace, write

DAYS, RATE_HZ, CHANNEL = 30, 20, "GR.FUR..BHZ"  # ObsPy's example metadata have this STS-2
REPEATS = 3
OBSPY = """
import glob, numpy, obspy, obspy.signal
files = sorted(glob.glob("sds/*"))
ppsd = obspy.signal.PPSD(obspy.read(files[0], headonly=True)[0].stats, obspy.read_inventory("inventory.xml"))
for path in files:
    ppsd.add(obspy.read(path))
numpy.save("medians", numpy.median(ppsd.psd_values, axis=0))
"""


def measure(folder: Path, device: str) -> dict:
    cores, seconds = psutil.Process().cpu_affinity(), []
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name)
        obspy.read_inventory().select(station="FUR", channel="BHZ").write(str(scratch / "inventory.xml"), "STATIONXML")
        for day in range(DAYS):
            write(scratch / f"sds/{day:02d}", trace(counts(86400, RATE_HZ, day), CHANNEL, DAY + 86400 * day, RATE_HZ))
        ingest = "ingest", "sds", "--inventory", "inventory.xml", "--out", "archive", "--device", device
        command_s(*ingest, cwd=scratch)  # which compiles
        ways = {
            "ObsPy's PPSD": lambda: seconds_of(sys.executable, "-c", OBSPY, cwd=scratch),
            "gpuseis ingest": lambda: command_s(*ingest, cwd=scratch),
            "gpuseis ingest, with nothing new": lambda: command_s(*ingest, cwd=scratch),
            "gpuseis ppsd, after that": lambda: command_s("ppsd", "archive", "--out", "ppsd.csv", cwd=scratch),
        }
        psutil.Process().cpu_affinity(cores[:1])
        for _ in range(REPEATS):
            shutil.rmtree(scratch / "archive")
            seconds.append([way() for way in ways.values()])
        psutil.Process().cpu_affinity(cores)
        apart_db = np.abs(np.load(scratch / "medians.npy") - gpuseis.ppsd(scratch / "archive").median_db).max()
    seconds = np.median(seconds, axis=0)
    rows = [{"what": what, "seconds": own, "speed": seconds[0] / own} for what, own in zip(ways, seconds, strict=True)]
    return {f"the target is 3 times ObsPy's speed; the medians differ by {apart_db:.2f} dB": rows}
