"""Choose a device, and make a GPU prove itself before it is trusted with a sheet."""

import threading
from functools import cache

from gpuseis.backend import Backend, get_backend
from gpuseis.backend.gpus import list_gpus
from gpuseis.errors import DeviceError
from gpuseis.files import describe

DEVICES = ("auto", "cpu", "cuda")
_CHECKING = threading.Lock()


def check_device(device: str) -> None:
    if device not in DEVICES:
        raise DeviceError(f"unknown device {device!r}: use auto, cpu or cuda")


def worker_backend(device: str) -> Backend:
    """The backend for this process. "auto" is its GPU if it has one; a GPU that disagrees with the CPU is an error."""
    check_device(device)
    with _CHECKING:
        name, fault = _vetted(device)
    if fault:
        raise DeviceError(fault)
    return get_backend(name)


@cache
def _vetted(device: str) -> tuple[str, str | None]:
    if device == "cpu":
        return "cpu", None
    try:
        gpu = list_gpus()[0]
    except DeviceError as error:
        return "cpu", f"no usable GPU: {error}" if device == "cuda" else None
    from gpuseis.batch.parity import TOLERANCES, compare_devices

    try:
        excess = [
            f"{name} differs by {value:.3g}"
            for name, value in compare_devices().items()
            if not value <= TOLERANCES[name]
        ]
    except Exception as error:  # whatever it is, this GPU has not shown that it can be trusted
        excess = [describe(error)]
    return "cuda", f"{gpu} failed its check against the CPU ({'; '.join(excess)}); use --device cpu" if excess else None
