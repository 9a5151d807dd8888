"""The CUDA path on the real CuPy and cuCIM, with their kernels run as C."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from gpuseis.paper.parity import TOLERANCES

pytestmark = pytest.mark.cuda


def test_the_real_libraries_give_the_cpus_minutes_and_a_further_sheet_compiles_nothing(shared):
    done = subprocess.run(
        [sys.executable, "-m", "tests.cuda.emulated"],
        env=os.environ | {"PYTHONPATH": str(shared / "nogpu")},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    start, calm, *others = map(json.loads, done.stdout.splitlines())
    assert not start["belied"] and 0 < start["modules"] <= 130, start
    assert 0 < calm["waits"] < 75 and len(others) == 2
    for sheet in (calm, *others):
        assert sheet["device"] == "cuda" and not sheet["compiled at"], sheet
        assert all(value <= TOLERANCES[name] for name, value in sheet["differences"].items()), sheet
