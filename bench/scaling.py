"""One worker against two."""

import tempfile
import time
from pathlib import Path

import gpuseis
from bench.sheets import dated_copies, full_sheet

SHEETS, WARM_UP = 120, 6


def _rates(scans: Path, out: Path, workers: int, device: str) -> dict:
    ticks = []
    outcome = gpuseis.run(
        scans, out, device=device, workers=workers, progress=lambda done, _: ticks.append((done, time.perf_counter()))
    )
    assert outcome.done == SHEETS, outcome.failures
    done, began = next(tick for tick in ticks if tick[0] >= WARM_UP)
    return {"workers": workers, "sheets_s": (SHEETS - done) / (ticks[-1][1] - began), "whole_run_s": outcome.seconds}


def measure(folder: Path, device: str) -> dict:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        scans = dated_copies(scratch / "scans", [full_sheet(folder, kind) for kind in ("calm", "storm")], SHEETS, "Z")
        rows = [_rates(scans, scratch / str(workers), workers, device) for workers in (1, 2)]
    for row in rows:
        row.update(
            speedup=row["sheets_s"] / rows[0]["sheets_s"], with_start_up=rows[0]["whole_run_s"] / row["whole_run_s"]
        )
    return {f"{SHEETS} sheets; the target is a speed-up of 1.7": rows}
