"""Start or join a Dask cluster."""

import copy
import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from gpuseis.batch.helper import dismiss_ahead, take_helper
from gpuseis.batch.patience import patience_s
from gpuseis.batch.placement import Placement, core_workers
from gpuseis.batch.restarts import MAY_RESTART
from gpuseis.batch.sharing import shared_gpus
from gpuseis.batch.slots import SPARE
from gpuseis.batch.spawning import ENVIRONMENT, restored_environment, sigint_blocked, without_main
from gpuseis.errors import DeviceError, InputError
from gpuseis.files import describe

CLOSE_S = 30  # that each part of a cluster is given to stop
DASK_LOGGERS = ("distributed", "tornado")  # with all those beneath them
LOCAL_CONFIG = {
    "distributed.scheduler.allowed-failures": 0,  # `run_jobs` finds the culprit itself
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.nanny.pre-spawn-environ.DASK_LOGGING__DASK_CUDA": "critical",  # we report a GPU that does not start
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


def _gpu_cluster(placement: Placement, workers: int) -> Any:
    """A dask-cuda cluster with several workers on each GPU, and the rest on the CPU. All start at once."""
    from dask_cuda import LocalCUDACluster

    uuids = placement.on_gpus

    class SharedGpuCluster(LocalCUDACluster):
        def new_worker_spec(self) -> dict[int, Any]:
            """Unlike dask-cuda's own, a worker is not bound to the cores beside its GPU: all cores are to feed it."""
            number, spec = len(self.worker_spec), copy.deepcopy(self.new_spec)
            options = spec["options"]
            if number < len(uuids):
                options["env"] = {"CUDA_VISIBLE_DEVICES": uuids[number], MAY_RESTART: "1"}
            else:
                options["env"] = {"CUDA_VISIBLE_DEVICES": "", SPARE: "1"}
            if number >= len(uuids) or placement.device == "auto":  # it may never want dask-cuda's CUDA context
                options |= {"preload": [], "preload_argv": []}
            return {number: spec}

    options = {"threads_per_worker": 1, "memory_limit": 0, "device_memory_limit": None, **LOOPBACK}
    return SharedGpuCluster([*dict.fromkeys(uuids)], n_workers=workers, **options)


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
        with closing(take_helper()) as helper:
            yield helper
        return
    dismiss_ahead()
    import dask
    from distributed import Client

    patience_s()  # so that a bad setting is refused before anything starts
    with _quiet_dask(), ExitStack() as stack:
        try:
            if placement.scheduler:
                client = stack.enter_context(_closed(Client(placement.scheduler, timeout="15s", set_as_default=False)))
            else:
                for setting in (dask.config.set(LOCAL_CONFIG), without_main(), restored_environment()):
                    stack.enter_context(setting)
                if len(placement.on_gpus) > len({*placement.on_gpus}):
                    stack.enter_context(shared_gpus(placement.on_gpus))
                with sigint_blocked():
                    cluster = stack.enter_context(_closed(_local_cluster(placement, jobs)))
                client = stack.enter_context(_closed(Client(cluster, set_as_default=False)))
        except InputError:
            raise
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

    workers = min(placement.workers or core_workers(), jobs)
    if placement.on_gpus:
        return _gpu_cluster(placement, workers)
    return LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=0, **LOOPBACK)


def settings_file() -> Path:
    """Dask's settings for schedulers and workers that users start: in the package, or beside it in a checkout."""
    package = Path(__file__).parents[1]
    return next(filter(Path.is_file, [package / "dask.yaml"]), package.parent / "cluster" / "dask.yaml")
