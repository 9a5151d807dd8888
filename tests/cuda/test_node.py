"""Whole batches on real Dask and dask-cuda, over a pretend node with MPS."""

import json
import os
import subprocess
import sys

import pytest
from distributed import Client

import gpuseis
from gpuseis.batch.devices import FAULTED
from tests.cuda.node import POISON, UUIDS
from tests.helpers import cli, write_scans
from tests.servers import serve_dask

pytestmark = pytest.mark.cuda
# Prints which GPU each worker of a cluster takes, or "cpu"; and on how many cores it may run.
SEATS = """
import json, os, sys
from gpuseis.batch.cluster import connect
from gpuseis.batch.placement import place

def seat():
    from gpuseis.batch.devices import worker_backend
    backend = worker_backend("auto")
    return "cpu" if backend.name == "cpu" else backend._gpu.uuid, len(os.sched_getaffinity(0))

with connect(place("auto", 5, sys.argv[1] or None), 999) as client:
    client.wait_for_workers(5, 200)
    futures = [client.submit(seat, workers=[one], pure=False) for one in client.nthreads()]
    print(json.dumps(sorted(client.gather(futures))))
"""


def devices_of(archive):
    return gpuseis.Archive(archive).sheets().sort_values("start").device.tolist()


def poisoned_scans(folder, count, day):
    """JPEG allows a comment, which here makes the pretend GPU fault."""
    path = write_scans(folder, count) / f"day{day}.jpg"
    path.write_bytes(b"\xff\xd8\xff\xfe" + (len(POISON) + 2).to_bytes(2) + POISON + path.read_bytes()[2:])
    return folder


@pytest.mark.parametrize("started", ["by gpuseis", "by plain dask worker"])
def test_workers_share_the_gpus_out_on_all_cores_and_the_rest_use_the_cpu(pretend, serve, monkeypatch, started):
    monkeypatch.setenv("GPUSEIS_GPU_WORKERS", "2")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "2,3")
    address = "" if started == "by gpuseis" else serve_dask(serve, "--nworkers", 5, "--nthreads", 1)[1]
    done = subprocess.run([sys.executable, "-c", SEATS, address], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    seats, cores = zip(*json.loads(done.stdout), strict=True)
    assert seats == (UUIDS[2], UUIDS[2], UUIDS[3], UUIDS[3], "cpu") and {*cores} == {len(os.sched_getaffinity(0))}


def test_under_mps_the_second_gpu_is_read_on(pretend, tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "1")
    done = cli("run", write_scans(tmp_path / "scans", 4), "--out", tmp_path / "a", "--device", "cuda", "--workers", 2)
    assert done.returncode == 0 and devices_of(tmp_path / "a") == ["cuda"] * 4, done.stderr
    assert {path.stem for path in pretend.glob("GPU-*")} == {UUIDS[1]}
    assert (pretend / "mps.log").read_text().split() == ["start", "quit"]


@pytest.mark.parametrize(("workers", "sheets"), [(1, 12), (2, 16)])
def test_a_sheet_that_faults_the_gpu_is_read_on_the_cpu_and_its_workers_go_on_with_the_gpu(
    pretend, tmp_path, workers, sheets
):
    scans = poisoned_scans(tmp_path / "scans", sheets, 2)
    done = cli("run", scans, "--out", tmp_path / "a", "--device", "cuda", "--workers", workers)
    devices = devices_of(tmp_path / "a")
    assert done.returncode == 0 and len(devices) == sheets and "day2.jpg: the GPU faulted" in done.stderr, done.stderr
    assert devices[2] == FAULTED and devices.count(FAULTED) <= workers and devices[-2:] == ["cuda"] * 2, devices
    assert len([*pretend.glob("GPU-*")]) <= 2 * workers, "each was restarted once at most"


@pytest.mark.parametrize("may_restart", ["", "1"])
def test_a_users_three_workers_are_still_three_after_a_fault(pretend, tmp_path, serve, monkeypatch, may_restart):
    monkeypatch.setenv("GPUSEIS_MAY_RESTART", may_restart)
    monkeypatch.setattr("gpuseis.batch.jobs.IN_FLIGHT_ON_THEIRS", 1)  # so that jobs are left for after a restart
    _, address = serve_dask(serve, "--nworkers", 3, "--nthreads", 1)
    with Client(address) as client:
        client.wait_for_workers(3, 200)
        before, said = {*client.nthreads()}, []
        scans = poisoned_scans(tmp_path / "scans", 12, 2)
        outcome = gpuseis.run(scans, tmp_path / "a", device="cuda", scheduler=address, say=said.append)
        after = {*client.nthreads()}
    assert outcome.done == 12 and devices_of(tmp_path / "a")[2] == FAULTED
    assert len(after) == 3 and len(before - after) == bool(may_restart)
    assert any(("Restarting" if may_restart else "until you restart them") in message for message in said), said
