"""Which GPUs there are. This loads no kernels, so a client can ask quickly."""

from typing import Any, NamedTuple

from gpuseis.errors import DeviceError
from gpuseis.files import describe

UUID_GROUPS = (slice(0, 4), slice(4, 6), slice(6, 8), slice(8, 10), slice(10, 16))  # bytes, between the hyphens
CUDA_13 = 13_000  # as the runtime gives its version
OLDEST_FOR_CUDA_13 = (7, 5)  # compute capability; a V100 has 7.0


class Gpu(NamedTuple):
    name: str
    memory: int  # bytes
    processors: int
    uuid: str  # as CUDA_VISIBLE_DEVICES takes it. Unlike a number, it means the same to CUDA, NVML and MPS
    driver: int

    def __str__(self) -> str:
        return f"{self.name} ({self.memory / 2**30:.0f} GiB)"


def list_gpus() -> list[Gpu]:
    """The GPUs that this process can use. Raises DeviceError, with the cause, if there is none."""
    try:
        import cucim.skimage  # noqa: F401
        import cupy

        runtime = cupy.cuda.runtime
        found = [runtime.getDeviceProperties(index) for index in range(runtime.getDeviceCount())]
        driver = runtime.driverGetVersion()
        is_cuda_13 = runtime.runtimeGetVersion() >= CUDA_13
    except ImportError as error:
        raise DeviceError(f"{error.name or 'CuPy'} cannot be imported: install the cuda12 or cuda13 extra") from None
    except Exception as error:  # the driver and its loaders raise several unrelated kinds
        raise DeviceError(f"CUDA does not start: {describe(error)}") from None
    if not found:
        raise DeviceError("CUDA finds no GPU")
    for properties in found:
        if is_cuda_13 and (properties["major"], properties["minor"]) < OLDEST_FOR_CUDA_13:
            name = properties["name"].decode()
            raise DeviceError(f"CUDA 13 cannot compile for a {name}: install the cuda12 extra in place of cuda13")
    return [_described(properties, driver) for properties in found]


def _described(properties: dict[str, Any], driver: int) -> Gpu:
    name = properties["name"].decode()
    kind = "MIG" if " MIG " in name else "GPU"
    groups = filter(None, (properties["uuid"][group].hex() for group in UUID_GROUPS))
    return Gpu(name, properties["totalGlobalMem"], properties["multiProcessorCount"], "-".join([kind, *groups]), driver)
