"""The CUDA path on the real CuPy and cuCIM, with their kernels run as C."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpuseis
from bench.gpu import RATES, REAL_SCANS
from gpuseis.paper.parity import TOLERANCES, differences
from tests.helpers import cli

pytestmark = pytest.mark.cuda
ROOT = Path(__file__).parents[2]


def test_the_real_libraries_give_the_cpus_minutes_and_a_further_sheet_compiles_nothing(shared):
    done = subprocess.run(
        [sys.executable, "-m", "tests.cuda.emulated"],
        env=os.environ | {"PYTHONPATH": str(shared / "nogpu")},
        cwd=ROOT,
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


def test_run_gives_the_cpus_minutes_of_real_scans(emulated, shared, tmp_path):
    scans = [shared / name for name in REAL_SCANS]
    for device in ("cpu", "cuda"):
        done = cli("run", *scans, "--out", tmp_path / device, "--device", device, "--workers", 2)
        assert done.returncode == 0, done.stderr
    cpu, gpu = (gpuseis.Archive(tmp_path / device) for device in ("cpu", "cuda"))
    assert gpu.sheets().device.tolist() == ["cuda"] * 3
    for ours, theirs in zip(cpu.rows(), gpu.rows(), strict=True):
        found = differences(cpu.record(ours), gpu.record(theirs))
        assert all(value <= TOLERANCES[name] for name, value in found.items()), (ours["source"], found)


def test_the_measurement_of_a_node_takes_every_step(emulated, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "bench", "gpu", "--small", "--out", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    tables = json.loads((tmp_path / "gpu.json").read_text())["tables"]
    assert [row["agree"] for row in tables["differences between the devices"]] == [True]
    assert [(row["on_gpus"] > 0, row["sheets_s"] > 0) for row in tables[RATES]] == [(False, True), *[(True, True)] * 2]
    assert all(any(title.startswith(words) for title in tables) for words in ("time by stage", "the device's time"))
