"""Start or join a Dask cluster."""

import copy
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpuseis import __version__
from gpuseis.backend.gpus import list_gpus
from gpuseis.batch.devices import check_device
from gpuseis.batch.helper import Helper, dismiss_ahead
from gpuseis.batch.patience import ANSWER_S, patience_s
from gpuseis.batch.sharing import shared_gpus
from gpuseis.batch.slots import slots_of
from gpuseis.batch.spawning import ENVIRONMENT, deaf_children, restored_environment, without_main
from gpuseis.errors import DeviceError, InputError
from gpuseis.files import describe

WORKER_BYTES = 1.5 * 2**30  # by which the default count of workers is bounded
CLUSTER_SHEETS = 4  # full sheets that could be read while a cluster starts and stops
GPU_SHEETS = 30  # full sheets that could be read while a worker loads CUDA and passes its check; an estimate
CLOSE_S = 30  # that each part of a cluster is given to stop
DASK_LOGGERS = ("distributed", "tornado")  # with all those beneath them
LOCAL_CONFIG = {
    "distributed.scheduler.allowed-failures": 0,  # `run_jobs` finds the culprit itself
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    **{f"distributed.nanny.pre-spawn-environ.{name}": value for name, value in ENVIRONMENT.items()},
}
# Port 0 on loopback: with no address, Dask would serve its status pages on every interface.
LOOPBACK: dict[str, Any] = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "worker_dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}


@dataclass(frozen=True)
class Placement:
    """Where work will run."""

    device: str  # what each worker is asked for
    workers: int | None
    scheduler: str | None
    why: str
    on_gpus: tuple[int, ...] = ()  # how many of the workers each GPU has


def core_workers() -> int:
    """How many workers to start: one for each core that has memory for it."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(min(CPU_COUNT, int(MEMORY_LIMIT / WORKER_BYTES)), 1)


def place(device: str, workers: int | None, scheduler: str | None, sheets: float = math.inf) -> Placement:
    """Choose devices and workers for work that would take one core as long as so many full `sheets`."""
    check_device(device)
    if workers is not None and workers < 1:
        raise InputError(f"--workers {workers}: there must be at least one")
    if scheduler:
        what = "each worker uses a GPU if one has room" if device == "auto" else f"every worker uses {device}"
        return Placement(device, None, scheduler, f"the cluster at {scheduler}: {what}")
    # Asking how many cores there are loads Dask.
    alone = workers is None and (sheets <= CLUSTER_SHEETS or sheets * (1 - 1 / core_workers()) <= CLUSTER_SHEETS)
    count = 1 if alone else workers
    if device == "cpu":
        return Placement("cpu", count, None, "cpu, as asked")
    if device == "auto" and find_spec("cucim") and sheets < GPU_SHEETS * (count or core_workers()):
        return Placement("cpu", count, None, "cpu, because so little work is done before a GPU would be ready")
    try:
        gpus = list_gpus()
        _cuda_cluster_class()
    except DeviceError as error:
        if device == "cuda":
            raise DeviceError(f"--device cuda: no usable GPU: {error}") from None
        return Placement("cpu", count, None, f"cpu, because {error}")
    count, slots = count or core_workers(), [slots_of(gpu) for gpu in gpus]
    taken = [index for _, index in sorted((slot, index) for index, count in enumerate(slots) for slot in range(count))][
        :count
    ]
    count = count if device == "auto" else len(taken)
    why = f"cuda, because CUDA finds {', '.join(map(str, gpus))}"
    why += f"; workers: {len(taken)} there, and {count - len(taken)} on the CPU"
    return Placement(device, count, None, why, tuple(taken.count(index) for index in range(max(taken) + 1)))


def _cuda_cluster_class() -> Any:
    try:
        from dask_cuda import LocalCUDACluster
    except ImportError:
        raise DeviceError("dask-cuda cannot be imported: install the cuda12 or cuda13 extra") from None
    return LocalCUDACluster


def _gpu_cluster(placement: Placement) -> Any:
    """A local cluster that repeats dask-cuda's worker for each GPU, and gives spare cores workers with no GPU."""
    options = {"threads_per_worker": 1, "memory_limit": 0, "device_memory_limit": None, **LOOPBACK}
    cluster = _cuda_cluster_class()(n_workers=len(placement.on_gpus), **options)
    try:
        for name, count in zip(cluster.cuda_visible_devices, placement.on_gpus, strict=False):
            spec = cluster.worker_spec.get(name) or cluster.new_worker_spec()[name]
            cluster.worker_spec |= {f"{name}-{slot}": copy.deepcopy(spec) for slot in range(1, count)}
        plain = {
            name: value
            for name, value in cluster.new_spec["options"].items()
            if not name.startswith(("preload", "data"))
        }
        for spare in range((placement.workers or 0) - sum(placement.on_gpus)):
            hidden = {**copy.deepcopy(plain), "env": {"CUDA_VISIBLE_DEVICES": ""}}
            cluster.worker_spec[f"cpu-{spare}"] = {**cluster.new_spec, "options": hidden}
        cluster.scale(len(cluster.worker_spec))
    except BaseException:
        cluster.close()
        raise
    return cluster


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Silence Dask's loggers in this process.

    They tell, with tracebacks, of each dead worker, lost scheduler and job that is dropped when a batch stops early.
    We report those once, with their cause. Dask gives some of its loggers levels of their own, so each is set.
    """
    with ExitStack() as stack:
        for name in [*logging.root.manager.loggerDict]:
            if name.partition(".")[0] in DASK_LOGGERS:
                logger = logging.getLogger(name)
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL + 1)
        yield


@contextmanager
def connect(placement: Placement, jobs: int) -> Iterator[Any]:
    """A Dask client, with a local cluster behind it if there is no scheduler; or a `Helper`, if one will do."""
    if not placement.scheduler and 1 in (placement.workers, jobs):
        with Helper() as helper:
            yield helper
        return
    dismiss_ahead()
    import dask
    from distributed import Client

    wait_s = patience_s()
    with _quiet_dask(), ExitStack() as stack:
        try:
            if placement.scheduler:
                client = stack.enter_context(_closed(Client(placement.scheduler, timeout="15s", set_as_default=False)))
                client.wait_for_workers(1, wait_s)
                _check_versions(client)
            else:
                for setting in (dask.config.set(LOCAL_CONFIG), without_main(), restored_environment()):
                    stack.enter_context(setting)
                if max(placement.on_gpus, default=0) > 1:
                    stack.enter_context(shared_gpus())
                with deaf_children():
                    cluster = stack.enter_context(_closed(_local_cluster(placement, jobs)))
                client = stack.enter_context(_closed(Client(cluster, set_as_default=False)))
        except Exception as error:  # NVML's errors, for one, derive from nothing narrower
            what = (
                f"use the cluster at {placement.scheduler}"
                if placement.scheduler
                else f"start {placement.device} workers"
            )
            raise DeviceError(f"cannot {what}: {describe(error)}") from None
        yield client


@contextmanager
def _closed(part: Any) -> Iterator[Any]:
    """Close a client or cluster, and ignore its errors.

    By now the work is done or has failed for a cause of its own, and a slow farewell changes neither.
    """
    try:
        yield part
    finally:
        with suppress(Exception):
            part.close(timeout=CLOSE_S)


def _local_cluster(placement: Placement, jobs: int) -> Any:
    from distributed import LocalCluster

    if placement.on_gpus:
        return _gpu_cluster(placement)
    workers = placement.workers or core_workers()
    return LocalCluster(n_workers=min(workers, jobs), threads_per_worker=1, memory_limit=0, **LOOPBACK)


def _check_versions(client: Any) -> None:
    def installed() -> str:  # local, so that it travels whole to a worker that lacks gpuseis
        from importlib import import_module, util

        return import_module("gpuseis").__version__ if util.find_spec("gpuseis") else "none"

    versions = client.sync(lambda: client.run(installed, asynchronous=True), callback_timeout=ANSWER_S)
    for worker, version in versions.items():
        if version != __version__:
            raise DeviceError(f"worker {worker} has gpuseis {version}, and this is {__version__}")


def settings_file() -> Path:
    """Dask's settings for schedulers and workers that users start: in the package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return next(filter(Path.is_file, [package / "dask.yaml"]), package.parent / "cluster" / "dask.yaml")
