"""Time a real batch: how soon all its workers read, and how fast they then go."""

import json
import os
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from unittest import mock

import psutil

import gpuseis
from bench.sheets import dated_copies
from gpuseis.batch.placement import core_workers
from gpuseis.digitize.laps import listening

SHEETS_A_WORKER = 300  # more than one reads in its start and its spell; the batch is stopped when that is over
MPS_ENABLED = 133  # CUDA's number for that attribute of a device


class _Enough(Exception):
    pass


def _noted_work(notes: Path, job, **options):
    """A worker's usual work, with a note of when its first scan was decoded and when it was done."""
    from gpuseis.backend import get_backend
    from gpuseis.paper.task import work_on_sheet

    laps = {}
    with listening(lambda stage: laps.setdefault(stage, time.time())):
        result = work_on_sheet(job, **options)
    if not (path := notes / f"{os.getpid()}.json").exists():
        on_gpu = result.staged.row.get("device") == "cuda"
        mps = on_gpu and bool(get_backend("cuda").xp.cuda.runtime.deviceGetAttribute(MPS_ENABLED, 0))
        note = {"reading": laps["decode"], "read": time.time(), "on_gpu": on_gpu, "mps": mps}
        path.with_suffix(".part").write_text(json.dumps(note))
        path.with_suffix(".part").replace(path)
    return result


def timed_batch(scan: Path, device: str, workers: int | None, spell_s: float) -> dict:
    """Run copies of a scan until `spell_s` after each worker has read one. Times count from this process's start."""
    workers, steady = workers or core_workers(), []
    with tempfile.TemporaryDirectory() as folder:
        began = time.time()
        scans = dated_copies(Path(folder, "scans"), [scan], SHEETS_A_WORKER * workers, "Z")
        command_s = psutil.Process().create_time() + time.time() - began  # making the copies does not count
        (notes := Path(folder, "notes")).mkdir()

        def progress(done: int, _: int) -> None:
            if steady or len([*notes.glob("*.json")]) >= workers:
                steady.append((time.time(), done))
                if steady[-1][0] - steady[0][0] >= spell_s:
                    raise _Enough

        with mock.patch("gpuseis.paper.run._work", partial(_noted_work, notes)), suppress(_Enough):
            gpuseis.run(scans, Path(folder, "archive"), device=device, workers=workers, progress=progress)
        noted = [json.loads(path.read_text()) for path in notes.glob("*.json")]
    (first_s, first), (last_s, last) = steady[0], steady[-1]
    return {
        "workers": workers,
        "on_gpus": sum(note["on_gpu"] for note in noted),
        "under_mps": sum(note["mps"] for note in noted),
        "all_reading_s": max(note["reading"] for note in noted) - command_s,
        "each_has_read_one_s": max(note["read"] for note in noted) - command_s,
        "sheets_s": (last - first) / (last_s - first_s) if spell_s else None,
    }
