"""A station-year, 1,095 full sheets: does time or memory grow as the archive does?"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

import gpuseis
from bench.sheets import dated_copies, full_sheet

DAYS, PARTS = 365, 5


def _command_s(*arguments: object) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "gpuseis", *map(str, arguments)], capture_output=True, check=True)
    return time.perf_counter() - began


def measure(folder: Path, device: str) -> dict:
    rows, last = [], [0, 0.0]

    def progress(done: int, total: int) -> None:
        now, me = time.perf_counter(), psutil.Process()
        if done >= total * (len(rows) + 1) // PARTS:
            worker_gb = max(child.memory_info().rss for child in me.children(recursive=True)) / 1e9
            rows.append(
                {
                    "sheets": done,
                    "s_a_sheet": (now - last[1]) / (done - last[0]),
                    "client_gb": me.memory_info().rss / 1e9,
                    "worker_gb": worker_gb,
                }
            )
        if not done or (rows and rows[-1]["sheets"] == done):
            last[:] = done, now

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        scans = dated_copies(scratch / "scans", [full_sheet(folder, kind) for kind in ("calm", "storm")], DAYS, "ZNE")
        archive = scratch / "archive"
        outcome = gpuseis.run(scans, archive, device=device, progress=progress)
        assert outcome.done == 3 * DAYS, outcome.failures
        after = {
            "run (s)": outcome.seconds,
            "run again, nothing new (s)": _command_s("run", scans, "--out", archive),
            "summary (s; the target is 5)": min(
                _command_s("summary", archive, "--out", scratch / "a.csv") for _ in range(3)
            ),
            "status (s)": _command_s("status", archive),
            "archive (GB)": sum(path.stat().st_size for path in archive.rglob("*")) / 1e9,
        }
    return {"as it goes": rows, "the whole": [{"measure": name, "value": value} for name, value in after.items()]}
