"""A fault of a device or a cluster is blamed on it, and nothing waits for ever."""

import logging
import os
import time
import types

import pytest
from distributed import Client, LocalCluster, get_worker

import gpuseis
from gpuseis.backend import get_backend
from gpuseis.backend.cuda import CudaBackend
from gpuseis.batch import cluster, devices
from gpuseis.batch.devices import FAULTED, FELL_BACK, SECOND_OPINION, with_cpu_fallback
from gpuseis.batch.jobs import run_jobs
from gpuseis.batch.placement import place
from gpuseis.errors import WorkerError
from gpuseis.paper.parity import machine_fault
from tests.helpers import fatal_on_a_gpu, in_this_process, write_scans
from tests.servers import serve_dask


@pytest.fixture
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with LocalCluster(**options, **cluster.LOOPBACK) as local, Client(local) as client:
        yield client


def results(client, work, said=None):
    batches = run_jobs(client, work, range(40), None, say=([] if said is None else said).append)
    return sorted(result for batch in batches for result in batch)


def test_an_unfit_worker_is_left_running_and_its_jobs_go_to_the_other(client):
    def work(job):
        if get_worker().name == 0:
            raise WorkerError("its GPU failed")
        return job

    said = []
    assert results(client, work, said) == [*range(40)] and len(client.nthreads()) == 2
    assert len(said) == 1 and "gets no more work" in said[0]


def test_the_last_sound_worker_stops_the_batch(client):
    def work(job):
        raise WorkerError("its GPU failed")

    with pytest.raises(gpuseis.DeviceError, match="no sound worker is left: its GPU failed"):
        results(client, work)


@pytest.mark.slow
def test_a_cluster_that_loses_all_its_workers_says_so_and_stops(client, monkeypatch):
    monkeypatch.setenv("GPUSEIS_WAIT_S", "3")
    said = []
    with pytest.raises(gpuseis.DeviceError, match="no worker for 3 s"):
        for _ in run_jobs(client, abs, range(400), None, say=said.append):
            client.cluster.scale(0)
    assert "no workers" in said[0]


@pytest.mark.slow
def test_a_cluster_that_adapts_from_no_workers_starts_and_grows():
    def work(job):
        time.sleep(0.3)
        return get_worker().address

    with LocalCluster(
        n_workers=0, threads_per_worker=1, processes=False, protocol="tcp://", **cluster.LOOPBACK
    ) as local:
        local.adapt(maximum=2, interval="200ms")
        with cluster.connect(place("cpu", None, local.scheduler_address), 40) as client:
            workers = results(client, work)
    assert len(workers) == 40 and len({*workers}) >= 2


def test_a_cluster_to_which_no_worker_comes_says_so(monkeypatch):
    monkeypatch.setenv("GPUSEIS_WAIT_S", "0.5")
    with (
        LocalCluster(n_workers=0, processes=False, protocol="tcp://", **cluster.LOOPBACK) as local,
        cluster.connect(place("cpu", None, local.scheduler_address), 40) as client,
        pytest.raises(gpuseis.DeviceError, match=r"no worker for 0\.5 s"),
    ):
        results(client, abs)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_a_job_that_kills_its_worker_by_way_of_the_gpu_is_done_without_it(workers):
    def never(job):
        raise AssertionError(f"{job} was set aside")

    with cluster.connect(place("cpu", workers, None), 4) as client:
        assert sorted(job for batch in run_jobs(client, fatal_on_a_gpu, range(4), never) for job in batch) == [
            0,
            1,
            2,
            3,
        ]


def test_workers_that_hang_stop_the_batch(client, monkeypatch):
    monkeypatch.setenv("GPUSEIS_WAIT_S", "0.2")
    with pytest.raises(gpuseis.DeviceError, match="no worker has finished anything"):
        results(client, lambda job: time.sleep(3))


def test_dask_says_nothing_during_a_batch_on_a_users_cluster_and_may_speak_afterwards(client):
    names = ["distributed.batched", "distributed.client", "distributed.core", "tornado.application"]

    def speaking():
        return [name for name in names if logging.getLogger(name).isEnabledFor(logging.ERROR)]

    with cluster.connect(place("cpu", None, client.scheduler.address), 2):
        assert speaking() == []
    assert speaking() == names


def test_a_slow_shutdown_is_no_failure(monkeypatch):
    def close(self, timeout=None, real=Client.close):
        real(self)
        raise TimeoutError

    with monkeypatch.context() as patch, cluster.connect(place("cpu", 2, None), 2) as client:
        patch.setattr(Client, "close", close)
    assert client.status == "closed"


@pytest.mark.slow
def test_workers_that_see_another_folder_are_refused_before_any_work(tmp_path, serve, monkeypatch):
    """On Linux /proc/self/cwd is one path that is another folder for each process."""
    monkeypatch.chdir(tmp_path)
    _, address = serve_dask(serve, "--nthreads", 1)
    monkeypatch.chdir(write_scans(tmp_path / "scans"))
    monkeypatch.setattr("gpuseis.archive.store.absolute", os.fspath)
    monkeypatch.setattr("gpuseis.files.paths.absolute", os.fspath)
    with pytest.raises(gpuseis.DeviceError, match="sees another folder, or none, under /proc/self/cwd/a"):
        gpuseis.run(tmp_path / "scans", "/proc/self/cwd/a", scheduler=address)
    assert gpuseis.Archive(tmp_path / "scans/a").sheets().empty and not (tmp_path / "a").exists()


def failing_on_the_gpu(error, on_the_cpu=None):
    gpu = CudaBackend.__new__(CudaBackend)
    pool = types.SimpleNamespace(free_all_blocks=lambda: None)
    memory = types.SimpleNamespace(OutOfMemoryError=BufferError)
    gpu.xp = types.SimpleNamespace(cuda=types.SimpleNamespace(memory=memory), get_default_memory_pool=lambda: pool)

    def work(backend):
        if raised := on_the_cpu if backend is get_backend("cpu") else error:
            raise raised
        return "read"

    return with_cpu_fallback(gpu, work)


@pytest.mark.parametrize(
    "text", ["CUBLAS_STATUS_ALLOC_FAILED", "CUSOLVER_STATUS_ALLOC_FAILED", "CUDA_ERROR_OUT_OF_MEMORY"]
)
def test_a_full_gpu_falls_back(text):
    assert failing_on_the_gpu(RuntimeError(text)) == ("read", FELL_BACK)


@pytest.mark.parametrize(
    ("error", "where"),
    [(RuntimeError("cudaErrorIllegalAddress: an illegal memory access"), FAULTED), (IndexError("9"), SECOND_OPINION)],
)
def test_what_fails_on_the_gpu_alone_is_done_on_the_cpu(monkeypatch, error, where):
    monkeypatch.setattr(devices, "_PROCESS", devices._Process())
    assert failing_on_the_gpu(error) == ("read", where) and devices.has_lost_gpu() == (where == FAULTED)


def test_a_scan_is_blamed_only_if_the_cpu_agrees():
    assert failing_on_the_gpu(gpuseis.SheetError("no lines")) == ("read", SECOND_OPINION)
    with pytest.raises(gpuseis.SheetError, match="blank"):
        failing_on_the_gpu(IndexError(), gpuseis.SheetError("blank"))


def test_a_fault_of_the_machine_is_not_blamed_on_a_scan(tmp_path, monkeypatch):
    def broken(*_):
        raise EOFError("Ran out of input")

    in_this_process(monkeypatch)
    assert gpuseis.doctor().findings["a small sheet"] == "read"
    monkeypatch.setattr("gpuseis.digitize.scan.follow_lines", broken)
    machine_fault.cache_clear()
    try:
        assert not gpuseis.doctor().healthy
        with pytest.raises(WorkerError, match="no scan is to blame"):
            gpuseis.run(write_scans(tmp_path / "scans"), tmp_path / "a")
    finally:
        machine_fault.cache_clear()
    assert gpuseis.Archive(tmp_path / "a").sheets().empty
