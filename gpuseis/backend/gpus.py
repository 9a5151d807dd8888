"""Which GPUs there are. This loads no kernels, so a client can ask quickly."""

from gpuseis.errors import DeviceError
from gpuseis.files import describe


def list_gpus() -> list[str]:
    """The GPUs that this process can use. Raises DeviceError, with the cause, if there is none."""
    try:
        import cucim.skimage  # noqa: F401
        import cupy

        runtime = cupy.cuda.runtime
        found = [runtime.getDeviceProperties(index) for index in range(runtime.getDeviceCount())]
    except ImportError as error:
        raise DeviceError(f"{error.name or 'CuPy'} cannot be imported: install the cuda12 or cuda13 extra") from None
    except Exception as error:  # the driver and its loaders raise several unrelated kinds
        raise DeviceError(f"CUDA does not start: {describe(error)}") from None
    if not found:
        raise DeviceError("CUDA finds no GPU")
    return [f"{gpu['name'].decode()} ({gpu['totalGlobalMem'] / 2**30:.0f} GiB)" for gpu in found]
