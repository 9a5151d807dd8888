"""The cpu and cuda devices behind one small interface."""

from functools import cache

from gpuseis.backend.base import Backend, DeviceArray, RunArrays
from gpuseis.errors import DeviceError

__all__ = ["Backend", "DeviceArray", "RunArrays", "get_backend"]


@cache
def get_backend(name: str) -> Backend:
    """This process's backend for "cpu", "cuda" or a further GPU, such as "cuda:1".

    CUDA libraries load here, so never before a worker has its GPU.
    """
    if name == "cpu":
        from gpuseis.backend.cpu import CpuBackend

        return CpuBackend()
    if name.partition(":")[0] == "cuda":
        from gpuseis.backend.cuda import CudaBackend

        return CudaBackend(int(name.partition(":")[2] or 0))
    raise DeviceError(f"unknown device {name!r}: use auto, cpu or cuda")
