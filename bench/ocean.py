"""A global month (248 × 22 × 323 × 720) through `gpuseis model`, against only reading and unpacking it."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import netCDF4
import numpy as np
import psutil

from tests.ocean.waves import write_depth, write_p2l


def _unpack_s(path: Path) -> float:
    began = time.perf_counter()
    with netCDF4.Dataset(path) as data:
        data.set_auto_maskandscale(False)
        for step in data["p2l"]:
            np.where(step == -32767, np.float32(0), np.float32(10) ** (np.float32(0.0004) * step) - np.float32(1e-12))
    return time.perf_counter() - began


def _watched(*arguments: object) -> dict:
    began, peak_gb = time.perf_counter(), 0.0
    process = psutil.Popen(
        [sys.executable, "-m", "gpuseis", *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            peak_gb = max(
                peak_gb, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))) / 1e9
            )
        time.sleep(0.1)
    assert process.returncode == 0
    return {"seconds": time.perf_counter() - began, "all_processes_gb": peak_gb}


def measure(folder: Path, device: str) -> dict:
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch, field = Path(name), rng.integers(-5000, 22_000, (22, 323, 720), dtype=np.int16)
        month = write_p2l(
            scratch / "p2l.nc",
            (field + np.int16(step) for step in range(248)),
            latitude=np.arange(-78, 83.1, 0.5),
            longitude=np.arange(-180, 180, 0.5),
        )
        command = (
            "model",
            month,
            "--depth",
            write_depth(scratch / "depth.nc"),
            "--lat",
            50.8,
            "--lon",
            4.4,
            "--q",
            200,
            "--device",
            device,
        )
        unpack_s = min(_unpack_s(month) for _ in range(2))
        rows = [
            {"workers": workers, **_watched(*command, "--workers", workers, "--out", scratch / "out.nc")}
            for workers in (1, 2)
        ]
    return {
        f"reading and unpacking alone takes {unpack_s:.1f} s; the targets are a ratio of 2, and 1 GB": [
            {**row, "ratio": row["seconds"] / unpack_s} for row in rows
        ]
    }
