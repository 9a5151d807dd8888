import os
import sys
from pathlib import Path

import pytest

from gpuseis.backend import get_backend
from gpuseis.batch import devices
from tests.cuda import node, stand_ins

ROOT = Path(__file__).parents[2]


@pytest.fixture
def simulated(monkeypatch, tmp_path):
    """The cuda backend over the stand-ins, and their count of its traffic."""
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "cupy"))
    monkeypatch.setattr(devices, "_PROCESS", devices._Process())
    stand_ins.install(monkeypatch)
    yield stand_ins.TRAFFIC
    get_backend.cache_clear()
    devices._taken_seat.cache_clear()


@pytest.fixture
def cuda(request):
    """The cuda backend on a real GPU if there is one, and otherwise over the stand-ins."""
    import cupy

    if not cupy.is_available():
        request.getfixturevalue("simulated")
    yield get_backend("cuda")
    get_backend.cache_clear()


@pytest.fixture
def pretend(tmp_path, tmp_path_factory, monkeypatch):
    """The processes that a test starts are on a pretend node, with MPS. Gives the folder of that node's state."""
    (folder := tmp_path / "node").mkdir()
    monkeypatch.setenv("PATH", os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    node.install_control(folder, monkeypatch)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, (ROOT / "tests/cuda/pretend", ROOT))))
    monkeypatch.setenv("PRETEND_NODE", "stand-ins")
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path_factory.getbasetemp() / "cupy"))  # one check serves all tests
    if cache := os.environ.get("NUMBA_CACHE_DIR"):
        monkeypatch.setenv("NUMBA_CACHE_DIR", os.path.abspath(cache))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "0")
    return folder


@pytest.fixture
def emulated(pretend, shared, monkeypatch):
    """As `pretend`, but with the real CuPy and cuCIM over the emulated driver of the reference data."""
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([os.environ["PYTHONPATH"], str(shared / "nogpu")]))
    monkeypatch.setenv("PRETEND_NODE", "emulator")
    monkeypatch.setenv("EMU_SMS", "4")  # so that a launch has few idle threads to run
    monkeypatch.delenv("CUPY_CACHE_DIR")
