"""Small jobs from command to prompt, against a bare import of what any such program needs."""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench.commands import command_s, seconds_of
from bench.sheets import full_sheet

REPEATS = 7
BARE = "import numba, scipy.ndimage, pyarrow.parquet, zarr, cv2"


def measure(folder: Path, device: str) -> dict:
    scan, number = full_sheet(folder, "calm"), itertools.count()
    with tempfile.TemporaryDirectory() as scratch:
        ways = {
            "the bare import": lambda: seconds_of(sys.executable, "-c", BARE),
            "run, one sheet (the target is 3.5)": lambda: command_s("run", scan, "--out", f"{scratch}/{next(number)}"),
            "run, with nothing new": lambda: command_s("run", scan, "--out", f"{scratch}/0"),
            "--help": lambda: command_s("--help"),
        }
        seconds = np.median([[way() for way in ways.values()] for _ in range(REPEATS + 1)][1:], axis=0)
    rows = zip(ways, seconds, strict=True)
    return {"whole commands": [{"what": what, "seconds": own, "ratio": own / seconds[0]} for what, own in rows]}
