"""Each stage of a full 300 dpi sheet on one core, from file to archive, beside the baseline and a bare decode."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from bench import baseline
from bench.sheets import GALITZIN, START, WWSSN, chip_sheet, full_sheet
from bench.stopwatch import Stopwatch
from gpuseis.archive.writer import writing
from gpuseis.batch.devices import worker_backend
from gpuseis.digitize.laps import listening
from gpuseis.instruments import Catalog
from gpuseis.paper.plan import SheetJob
from gpuseis.paper.task import work_on_sheet
from gpuseis.sheets.decode import decode_jpeg
from gpuseis.sheets.log import Sheet, describe_sheet

REPEATS, SPY_S = 9, 20
TIFFS = {"plain TIFF": "raw", "LZW TIFF": "tiff_lzw", "Deflate TIFF": "tiff_adobe_deflate"}
# The search for paths, the clock, and reading and writing. A GPU runs the other stages.
HOST_STAGES = ("read", "rows", "paths", "large paths", "chains", "timing", "record", "write")


def _once(path, writer, device):
    watch = Stopwatch(worker_backend(device))
    chip = Sheet(str(path), "CHIP", "Z", START.replace(second=0), WWSSN)
    job = SheetJob(chip if path.stem == "chip" else describe_sheet(str(path), None, Catalog()), "", None)
    with listening(watch):
        result = work_on_sheet(job, writer.store.url, device, "full")
    writer.commit([result.staged])
    watch("write")
    assert result.action == "done", result.staged.row["reason"]
    return watch.seconds, result.staged.row["accepted"]


def _timed(call):
    began = time.perf_counter()
    call()
    return time.perf_counter() - began


def _medians(runs):
    return {stage: float(np.median([run[stage] for run in runs])) for stage in runs[0]}


def measure(folder: Path, device: str) -> dict:
    paths = {kind: full_sheet(folder, kind) for kind in ("calm", "storm")} | {"chip": chip_sheet(folder)}
    cases = [(kind, name) for name in dict.fromkeys(["cpu", worker_backend(device).name]) for kind in paths]
    runs, minutes, decodes = {case: [] for case in cases}, {}, {"calm": [], "chip": []}
    with tempfile.TemporaryDirectory() as scratch, writing(scratch) as writer:
        for _ in range(REPEATS + 1):  # in turn, so that a busy spell slows all alike; the first round only warms up
            for kind, times in decodes.items():
                times.append(_timed(partial(cv2.imdecode, np.fromfile(paths[kind], np.uint8), cv2.IMREAD_GRAYSCALE)))
            for kind, name in cases:
                seconds, minutes[f"{kind} {name}"] = _once(paths[kind], writer, name)
                runs[kind, name].append(seconds)
    columns = {f"{kind} {name}": _medians(found[1:]) for (kind, name), found in runs.items()}
    watches = []
    for _ in range(3):
        watches.append(Stopwatch())
        minutes["calm baseline"] = len(baseline.digitize(str(paths["calm"]), GALITZIN, watches[-1]))
    columns["calm baseline"] = _medians([watch.seconds for watch in watches])
    totals = {name: sum(stages.values()) for name, stages in columns.items()}
    stages = [
        {
            "stage": stage + " (host)" * (stage in HOST_STAGES),
            **{name: column.get(stage) for name, column in columns.items()},
        }
        for stage in columns["chip cpu"]
    ]
    decode_s = {kind: float(np.median(times[1:])) for kind, times in decodes.items()}
    ratios = [
        ("bare JPEG decode of calm (s)", decode_s["calm"], ""),
        ("calm / bare decode", totals["calm cpu"] / decode_s["calm"], "at most 4"),
        ("chip / bare decode", totals["chip cpu"] / decode_s["chip"], "at most 7"),
        ("baseline / calm", totals["calm baseline"] / totals["calm cpu"], "at least 28"),
        ("storm / calm", totals["storm cpu"] / totals["calm cpu"], "at most 2"),
    ]
    for kind in decodes:
        ratios += _bounds(kind, paths[kind], columns[f"{kind} cpu"])
    ratios += [
        (f"{kind}: cpu / cuda", totals[f"{kind} cpu"] / totals[f"{kind} cuda"], "")
        for kind, name in cases
        if name == "cuda"
    ]
    return {
        "seconds a stage": [*stages, {"stage": "total", **totals}, {"stage": "minutes read", **minutes}],
        "the calm sheet in other files": _formats(paths["calm"]),
        "ratios": [dict(zip(("measure", "value", "target"), ratio, strict=True)) for ratio in ratios],
    }


def _formats(jpeg: Path) -> list[dict]:
    grey, runs = Image.open(jpeg).convert("L"), {name: [] for name in ("JPEG", *TIFFS)}
    with tempfile.TemporaryDirectory() as scratch, writing(f"{scratch}/archive") as writer:
        paths = {"JPEG": jpeg} | {name: Path(scratch, name, jpeg.stem + ".tif") for name in TIFFS}
        for name, compression in TIFFS.items():
            paths[name].parent.mkdir()
            grey.save(paths[name], compression=compression, dpi=(300, 300))
        for _ in range(REPEATS + 1):
            for name, path in paths.items():
                bare_s = _timed(partial(cv2.imdecode, np.fromfile(path, np.uint8), cv2.IMREAD_GRAYSCALE))
                seconds = _once(path, writer, "cpu")[0]
                runs[name].append({"bare decode": bare_s, "decode": seconds["decode"], "total": sum(seconds.values())})
    found = {name: _medians(own[1:]) for name, own in runs.items()}
    return [{"file": name, **own, "over JPEG": own["total"] / found["JPEG"]["total"]} for name, own in found.items()]


def _bounds(kind: str, path: Path, seconds: dict) -> list[tuple]:
    """A GPU's worker also has the host check each JPEG, which a worker on the CPU does by decoding it."""
    total, host = sum(seconds.values()), sum(seconds.get(stage, 0) for stage in HOST_STAGES)
    data, times = path.read_bytes(), []
    for _ in range(REPEATS):
        times.append(_timed(partial(decode_jpeg, data, min_width=1, min_height=1)) / _timed(partial(decode_jpeg, data)))
    check = float(np.median(times)) * seconds["decode"]
    return [
        (f"{kind}: share of stages that a GPU runs", 1 - host / total, "at least 0.75"),
        (f"{kind}: share that holds the GIL", gil_share(path), "under 0.1"),
        (f"{kind}: most that a GPU could gain a core (derived)", total / host, ""),
        (f"{kind}: the same, with the check of its JPEG (derived)", total / (host + check), ""),
    ]


def gil_share(path: Path) -> float:
    """py-spy's samples in which the GIL is held, over all its samples, while a worker reads the same sheet again."""
    command = [sys.executable, "-m", "bench.speed", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as worker, tempfile.TemporaryDirectory() as scratch:
        worker.stdout.readline()
        spy = [Path(sys.executable).with_name("py-spy"), "record", "--nonblocking", "--format=raw", "--rate=250"]
        spy += [f"--pid={worker.pid}", f"--duration={SPY_S}"]
        spies = [
            subprocess.Popen([*spy, own, "--output", Path(scratch, own)], stdout=subprocess.DEVNULL)
            for own in ("--gil", "--idle")
        ]
        failed = sum(one.wait() for one in spies)
        worker.kill()
        if failed:  # as where one process may not look into another
            return np.nan
        held, every = (
            sum(int(line.split()[-1]) for line in Path(scratch, own).read_text().splitlines() if "_once" in line)
            for own in ("--gil", "--idle")
        )
    return held / every


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as archive, writing(archive) as own_writer:
        while True:
            _once(Path(sys.argv[1]), own_writer, "cpu")
            print(flush=True)
