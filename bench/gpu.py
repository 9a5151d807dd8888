"""The one measurement of a GPU node. Each step has its own process and time limit, so no failure stops the rest."""

import json
import os
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

import psutil

LIMIT_S = 510  # for all the steps, so that the command ends within nine minutes
SMALL_PATIENCE = 10  # times the limits, for a small run, which is made on an emulator
REFERENCE_DATA = Path(os.environ.get("GPUSEIS_SHARED", Path(__file__).parents[2] / "shared"))
REAL_SCANS = ("real/more/WES_1971-02-08_right.jpg", "real/scans/WIN_1974-05-15_LPZ.png", "real/scans/gal.jpg")
RATES = "the node's steady rate, through `run`"


class Step(NamedTuple):
    function: str  # of `gpu_steps`
    limit_s: float
    options: tuple = ()


def _rounds(small: bool) -> list[list[Step]]:
    """The steps, in order of worth. Those of one round run side by side, and the first round fills the caches."""
    return [
        [Step("doctor", 220), Step("warm", 220)],
        [Step("agreement", 60)],
        [Step("rate", 40, ("cpu", False))],
        [Step("rate", 50, ("cuda", True))],
        [Step("rate", 50, ("cuda", False))],
        [Step("stages", 50)],
        [Step("kernels", 30)],
        *([Step("start", 40, (workers,))] for workers in ((2,) if small else (1, 2, 16))),
    ]


def measure(folder: Path, device: str, scans: list[Path], small: bool) -> dict:
    scans = scans or [path for name in REAL_SCANS if not small and (path := REFERENCE_DATA / name).exists()]
    given = {"folder": str(folder.resolve()), "scans": [str(scan.resolve()) for scan in scans], "small": small}
    patience = SMALL_PATIENCE if small else 1
    run = partial(run_step, given=given, patience=patience, deadline=time.monotonic() + patience * LIMIT_S)
    tables = defaultdict(list)
    for steps in _rounds(small):
        with ThreadPoolExecutor(len(steps)) as threads:
            for rows in threads.map(run, steps):
                for title, row in rows:
                    tables[title].append(row)
    alone = [row["sheets_s"] for row in tables.get(RATES, ()) if row["device"] == "cpu"]
    for row in tables[RATES] if alone else ():
        row["over_the_cores"] = row["sheets_s"] / alone[0]
    return {**{title: rows for title, rows in tables.items() if title != "steps"}, "steps": tables["steps"]}


def run_step(step: Step, given: dict, patience: float, deadline: float) -> list[tuple[str, dict]]:
    """The rows that a step gave before it ended, each with the title of its table; and a row on how it ended."""
    began, name = time.monotonic(), " ".join(map(str, (step.function, *step.options)))
    limit_s = min(patience * step.limit_s, deadline - began)
    if limit_s <= 0:
        return [("steps", {"step": name, "seconds": 0, "failure": "no time was left"})]
    print(f"gpu: {name}", file=sys.stderr, flush=True)
    with tempfile.NamedTemporaryFile("r") as results:
        request = json.dumps([results.name, step.function, given, step.options])
        process = psutil.Popen([sys.executable, "-m", "bench.gpu_steps", request], stdout=sys.stderr)
        try:
            status = process.wait(limit_s)
            failure = f"its process ended with status {status}" if status else ""
        except psutil.TimeoutExpired:
            failure = f"it took over {limit_s:.0f} s"
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()  # its workers and its MPS end with it
        rows = [tuple(json.loads(line)) for line in results if line.endswith("\n")]
    errors = [row["error"] for _, row in rows if "error" in row]
    ending = {"step": name, "seconds": time.monotonic() - began, "failure": errors[0] if errors else failure}
    return [*((title, row) for title, row in rows if title), ("steps", ending)]
