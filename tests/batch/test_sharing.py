"""Sharing a GPU, checking it once, and choosing between it and the CPU."""

import os
import subprocess
import sys
import threading
import types
from concurrent.futures import ThreadPoolExecutor

import pytest

from bench.gpu import Step, run_step
from gpuseis.backend import bundle, get_backend, kept
from gpuseis.backend.gpus import Gpu
from gpuseis.batch import checks, race
from gpuseis.batch.parity import Difference
from gpuseis.batch.sharing import CONTROL, shared_gpus
from gpuseis.batch.terms import Terms, under
from tests.cuda import node
from tests.servers import wait_for

GPUS = [Gpu("pretend", 2**34, 1, uuid, 12_090) for uuid in node.UUIDS]


@pytest.fixture(autouse=True)
def on_a_node(tmp_path, monkeypatch):
    node.install_control(tmp_path, monkeypatch)
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "cupy"))


def commands():
    log = node.state() / "mps.log"
    return log.read_text().split() if log.exists() else []


@pytest.mark.parametrize("numbers", ["1", "2,3", "3,0"])
def test_under_our_mps_workers_see_the_gpus_that_were_chosen_and_its_log_is_kept(monkeypatch, numbers):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", numbers)
    before, chosen = dict(os.environ), node.visible()
    with shared_gpus(chosen) as shared:
        assert shared and node.under_mps() and node.visible() == chosen
    assert commands() == ["start", "quit"] and os.environ == before and not [*node.state().glob("gpuseis-mps-*")]
    assert len([*kept.kept_folder().glob("mps-*/control.log")]) == 1


def test_the_mock_loses_a_gpu_that_is_named_by_its_number(monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    subprocess.run([CONTROL, "-d"], check=True)
    assert node.visible() == []


def test_a_sites_mps_in_the_default_folder_is_used_and_left_running():
    subprocess.run([CONTROL, "-d"], check=True)
    with shared_gpus(node.UUIDS) as shared:
        assert shared
    assert node.under_mps() and commands() == ["start", "get_server_list"]


def test_mps_can_be_turned_off(monkeypatch):
    monkeypatch.setenv("GPUSEIS_MPS", "0")
    with shared_gpus(node.UUIDS) as shared:
        assert not shared and not commands()


@pytest.mark.parametrize("signal", ["SIGTERM", "SIGKILL"])
def test_our_mps_ends_with_us(signal):
    code = "import os, signal; from gpuseis.batch.sharing import shared_gpus\n"
    code += f"with shared_gpus({node.UUIDS}): os.kill(os.getpid(), signal.{signal})"
    assert subprocess.run([sys.executable, "-c", code]).returncode < 0
    wait_for(lambda: commands() == ["start", "quit"], 20)


def test_each_gpu_is_checked_once_and_side_by_side_with_the_others():
    both_are_checking, made = threading.Barrier(2, timeout=20), []

    def check(backend):
        made.append(both_are_checking.wait())
        return [Difference("nothing", 0, 1)]

    with ThreadPoolExecutor(8) as workers:
        faults = [*workers.map(lambda gpu: checks.fault_of(get_backend("cpu"), gpu, check, True), GPUS[:2] * 4)]
    assert faults == [""] * 8 and len(made) == 2
    assert checks.known_fault(GPUS[0]._replace(driver=13_000), check) is None


def test_a_failed_check_holds_for_this_run_and_is_made_again_in_the_next(monkeypatch):
    def check(backend):
        return [Difference("waves", 2, 1)]

    checks.check_gpu(get_backend("cpu"), GPUS[0], check)
    assert checks.known_fault(GPUS[0], check) == "waves differs by 2"
    monkeypatch.setattr("psutil.Process.create_time", lambda _: 1e12)
    assert checks.known_fault(GPUS[0], check) is None


def test_kernels_are_translated_once_for_each_version(monkeypatch):
    listed, made = bundle.listed_entries.__wrapped__, []
    entries = {"a": bundle.Entry("code", "first", True), "b": bundle.Entry("code", "second", False)}
    monkeypatch.setattr(bundle, "_translated", lambda _: made.append(1) or entries)
    assert listed() == listed() == entries and len(made) == 1
    next(kept.kept_folder().glob("*/kernels.json")).write_text('{"mod')
    assert listed() == entries and len(made) == 2
    monkeypatch.setattr(kept, "_version_digest", lambda: "another")
    assert listed() == entries and len(made) == 3


def raced(monkeypatch, jobs, gpu_s, cpu_s=0.3):
    """The time of a worker's share of a batch over what the CPU alone would take, and its reports."""
    now, contest, gpu, loads = [0.0], race.Race(), types.SimpleNamespace(name="cuda"), [race.LOAD_S]
    monkeypatch.setattr(race, "time", types.SimpleNamespace(perf_counter=lambda: now[0]))

    def work(backend):
        now[0] += gpu_s + (loads.pop() if loads else 0) if backend is gpu else cpu_s

    with under(Terms(16 * jobs, 16)):
        reports = [contest.run(lambda _: gpu, work)[1] for _ in range(jobs)]
    return now[0] / (jobs * cpu_s), [*filter(None, reports)]


@pytest.mark.parametrize("jobs", [1, 5, 40, 300, 340, 1000, 5000])
@pytest.mark.parametrize("gpu_s", [0.15, 0.33, 1, 3])
def test_auto_is_never_a_tenth_slower_than_the_cpu(monkeypatch, jobs, gpu_s):
    assert raced(monkeypatch, jobs, gpu_s)[0] <= 1.1


def test_auto_keeps_a_faster_gpu_and_says_so_once(monkeypatch):
    ratio, (report,) = raced(monkeypatch, 1000, 0.15)
    assert ratio < 0.55 and "0.15 s on the GPU and 0.30 s on the CPU, so the GPU is used" in report


@pytest.mark.slow
@pytest.mark.parametrize(("step", "failure"), [(Step("absent", 60), "AttributeError"), (Step("warm", 0.2), "over 0 s")])
def test_a_step_of_the_nodes_measurement_that_fails_or_overruns_is_reported(tmp_path, step, failure):
    ((title, row),) = run_step(step, {"folder": str(tmp_path), "scans": [], "small": True}, 1, 1e18)
    assert title == "steps" and failure in row["failure"]
