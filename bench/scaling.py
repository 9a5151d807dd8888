"""One worker against two."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import gpuseis
from bench.sheets import dated_copies, full_sheet

SHEETS, WARM_UP = 120, 6


def rates(scans: Path, out: Path, workers: int | None, device: str, sheets: int = SHEETS) -> dict:
    ticks = []
    outcome = gpuseis.run(
        scans, out, device=device, workers=workers, progress=lambda done, _: ticks.append((done, time.perf_counter()))
    )
    assert outcome.done == sheets, outcome.failures
    done, began = next(tick for tick in ticks if tick[0] >= WARM_UP)
    return {"workers": workers, "sheets_s": (sheets - done) / (ticks[-1][1] - began), "whole_run_s": outcome.seconds}


def _machine_speedup(image: Path) -> float:
    """What a second process gains at bare decoding. Two virtual cores may be the two threads of one."""
    loop = "import cv2, sys, timeit; print(timeit.timeit(lambda: cv2.imread(sys.argv[1], 0), number=30))"
    seconds = []
    for count in (1, 2):
        running = [subprocess.Popen([sys.executable, "-c", loop, image], stdout=subprocess.PIPE) for _ in range(count)]
        seconds.append(max(float(process.communicate()[0]) for process in running))
    return 2 * seconds[0] / seconds[1]


def measure(folder: Path, device: str) -> dict:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        scans = dated_copies(scratch / "scans", [full_sheet(folder, kind) for kind in ("calm", "storm")], SHEETS, "Z")
        rows = [rates(scans, scratch / str(workers), workers, device) for workers in (1, 2)]
    for row in rows:
        row.update(
            speedup=row["sheets_s"] / rows[0]["sheets_s"], with_start_up=rows[0]["whole_run_s"] / row["whole_run_s"]
        )
    bare = _machine_speedup(full_sheet(folder, "calm"))
    return {f"{SHEETS} sheets; the target is a speed-up of 1.7, and bare decoding gains {bare:.2f} here": rows}
