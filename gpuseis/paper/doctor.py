"""Describe this installation, and check its GPU against its CPU."""

import platform
from dataclasses import dataclass
from importlib import metadata

from gpuseis import __version__
from gpuseis.backend.gpus import Gpu, list_gpus
from gpuseis.batch.checks import check_gpu
from gpuseis.batch.devices import backend_for_slot
from gpuseis.batch.parity import compare_spectra
from gpuseis.batch.slots import WorkerSlot, slots_of
from gpuseis.errors import DeviceError
from gpuseis.files import describe
from gpuseis.paper.parity import compare_devices, machine_fault

PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "opencv",
    "dask",
    "distributed",
    "obspy",
    "zarr",
    "pyarrow",
    "xarray",
    "pandas",
    "cupy",
    "cucim",
    "nvidia-nvimgcodec",
)


@dataclass(frozen=True)
class Diagnosis:
    healthy: bool  # False if a small sheet cannot be read, or a GPU fails the comparison
    findings: dict[str, str]


def doctor() -> Diagnosis:
    """Check that this machine can read a small sheet, and that each of its GPUs agrees with the CPU.

    Returns
    -------
    Diagnosis
        `healthy` says whether all is well. `findings` is a dict of the versions, the devices and what each check found.

    Examples
    --------
    >>> gpuseis.doctor().healthy
    True
    """
    from dask.system import CPU_COUNT
    from distributed.system import MEMORY_LIMIT

    installed = {package.name: package.version for package in metadata.distributions()}
    findings = {"gpuseis": __version__, "python": platform.python_version()}
    findings |= {name: installed[name] for name in sorted(installed) if name.lower().startswith(PACKAGES)}
    findings["cpu"] = f"{CPU_COUNT} cores, {MEMORY_LIMIT / 2**30:.0f} GiB"
    if fault := machine_fault():
        return Diagnosis(False, findings | {"a small sheet": f"FAILED: {fault}"})
    findings["a small sheet"] = "read"
    try:
        gpus = list_gpus()
    except DeviceError as error:
        return Diagnosis(
            True, findings | {"gpu": f"none: {error}", "gpu against cpu": "not compared; runs will use the CPU"}
        )
    findings["gpu"] = ", ".join(map(str, gpus))
    checks = [_check(gpu, index) for index, gpu in enumerate(gpus)]
    failed = [str(index) for index, (sound, _) in enumerate(checks) if not sound]
    findings["gpu against cpu"] = f"FAILED on GPU {', '.join(failed)}" if failed else "agrees on every GPU"
    for index, (_, finding) in enumerate(checks):
        findings[f"gpu {index}"] = f"room for {slots_of(gpus[index])} workers; {finding}"
    return Diagnosis(not failed, findings)


def _check(gpu: Gpu, index: int) -> tuple[bool, str]:
    """Check a GPU afresh, for sheets and for spectra. Its verdicts are kept, so the workers of a run need no check."""
    try:
        backend = backend_for_slot(WorkerSlot(index, 1))
    except Exception as error:  # the point is to report it
        return False, f"FAILED: {describe(error)}"
    check_gpu(backend, gpu, compare_spectra)
    found, fault = check_gpu(backend, gpu, compare_devices)
    figures = ", ".join(f"{difference.name} {difference.value:.2g} (limit {difference.limit})" for difference in found)
    return not fault, f"{'FAILED' if fault else 'agrees'}: {figures or fault}"
