"""Choose the devices and the number of workers for a batch."""

import math
from dataclasses import dataclass
from importlib.util import find_spec

from gpuseis.backend.gpus import Gpu, list_gpus
from gpuseis.batch.slots import slots_in_turn
from gpuseis.errors import DeviceError, InputError

DEVICES = ("auto", "cpu", "cuda")
WORKER_BYTES = 1.5 * 2**30  # by which the default count of workers is bounded
CLUSTER_SHEETS = 4  # full sheets that could be read while a cluster starts and stops
GPU_SHEETS = 400  # full sheets a worker, from which loading CUDA and dask-cuda costs under a twentieth of the batch


@dataclass(frozen=True)
class Placement:
    """Where work will run."""

    device: str  # what each worker is asked for
    workers: int | None
    scheduler: str | None
    why: str
    on_gpus: tuple[str, ...] = ()  # the UUID of its GPU, for each worker that has one


def check_device(device: str) -> None:
    if device not in DEVICES:
        raise DeviceError(f"unknown device {device!r}: use auto, cpu or cuda")


def core_workers() -> int:
    """How many workers to start: one for each core that has memory for it."""
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    return max(min(CPU_COUNT, int(MEMORY_LIMIT / WORKER_BYTES)), 1)


def place(
    device: str, workers: int | None, scheduler: str | None, sheets: float = math.inf, size_share: float = 1.0
) -> Placement:
    """Choose devices and workers for work that would take one core as long as so many full `sheets`.

    If the sheets may be only a `size_share` of full ones, `auto` wants as many more before it loads CUDA.
    """
    check_device(device)
    if workers is not None and workers < 1:
        raise InputError(f"--workers {workers}: there must be at least one")
    if scheduler:
        what = "each worker uses a GPU if that pays" if device == "auto" else f"every worker uses {device}"
        return Placement(device, None, scheduler, f"the cluster at {scheduler}: {what}")
    # Asking how many cores there are loads Dask.
    alone = workers is None and (sheets <= CLUSTER_SHEETS or sheets * (1 - 1 / core_workers()) <= CLUSTER_SHEETS)
    count = 1 if alone else workers
    if device == "cpu":
        return Placement("cpu", count, None, "cpu, as asked")
    if device == "auto" and find_spec("cucim") and sheets * size_share < GPU_SHEETS * (count or core_workers()):
        return Placement("cpu", count, None, "cpu, because so little work would not repay loading CUDA")
    try:
        gpus = list_gpus()
        if not find_spec("dask_cuda"):
            raise DeviceError("dask-cuda cannot be imported: install the cuda12 or cuda13 extra")
    except DeviceError as error:
        if device == "cuda":
            raise DeviceError(f"--device cuda: no usable GPU: {error}") from None
        return Placement("cpu", count, None, f"cpu, because {error}")
    return _on_gpus(device, count or core_workers(), gpus)


def _on_gpus(device: str, workers: int, gpus: list[Gpu]) -> Placement:
    uuids = tuple(gpus[index].uuid for _, index in slots_in_turn(gpus)[:workers])
    why = f"cuda, because CUDA finds {', '.join(map(str, gpus))}"
    why += f"; workers: {len(uuids)} there, and {workers - len(uuids)} on the CPU"
    return Placement(device, workers, None, why, uuids)
