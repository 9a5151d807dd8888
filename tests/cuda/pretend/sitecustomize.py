"""On PYTHONPATH, gives every process a pretend NVML, and a pretend GPU once gpuseis asks for one.

That GPU is the stand-ins of a `tests.cuda.node`; or, with PRETEND_NODE=emulator, the real CuPy on an emulated driver.
"""

import os
import sys
import time
import types
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder


def _nvml(module):
    """NVML heeds neither CUDA_VISIBLE_DEVICES nor MPS. Each of its GPUs lies beside one core."""
    from tests.cuda.node import UUIDS

    def unsupported(*_):
        raise module.NVMLError(module.NVML_ERROR_NOT_SUPPORTED)

    def by_uuid(uuid):
        if (text := uuid.decode() if isinstance(uuid, bytes) else uuid) not in UUIDS:
            raise module.NVMLError(module.NVML_ERROR_NOT_FOUND)
        return UUIDS.index(text)

    vars(module).update(
        nvmlInit=lambda: None,
        nvmlSystemGetDriverVersion=lambda: "580.0",
        nvmlDeviceGetCount=lambda: len(UUIDS),
        nvmlDeviceGetHandleByIndex=int,
        nvmlDeviceGetHandleByUUID=by_uuid,
        nvmlDeviceIsMigDeviceHandle=lambda _: False,
        nvmlDeviceGetIndex=int,
        nvmlDeviceGetName=lambda _: "stand-in",
        nvmlDeviceGetUUID=UUIDS.__getitem__,
        nvmlDeviceGetCpuAffinity=lambda _, words: [1] + [0] * (words - 1),
        nvmlDeviceGetMemoryInfo=lambda _: types.SimpleNamespace(total=2**34, used=0, free=2**34),
        nvmlDeviceGetUtilizationRates=lambda _: types.SimpleNamespace(gpu=0),
        nvmlDeviceGetComputeRunningProcesses=lambda _: [],
        nvmlDeviceGetComputeRunningProcesses_v2=lambda _: [],
        nvmlDeviceGetMigMode=unsupported,
    )


@cache
def _stand_ins():
    import pytest

    from tests.cuda import stand_ins

    stand_ins.install(pytest.MonkeyPatch())


@cache
def _emulator():
    nogpu = import_module("nogpu")
    from tests.cuda.node import UUIDS

    class Event:
        def record(self):
            self.time_s = time.perf_counter()

        def synchronize(self):
            pass

    properties = nogpu.runtime.getDeviceProperties(0) | {"uuid": bytes.fromhex(UUIDS[0][4:].replace("-", ""))}
    nogpu.cupy.cuda.runtime.getDeviceProperties = lambda _: properties
    nogpu.cupy.cuda.Event = Event
    nogpu.cupy.cuda.get_elapsed_time = lambda before, after: 1e3 * (after.time_s - before.time_s)
    # The emulator's callbacks must outlive CuPy's arrays, which call them as the interpreter ends.
    nogpu.api.Py_IncRef(nogpu.C.py_object(vars(nogpu).copy()))


def _gpus(module):
    real = module.list_gpus

    def list_gpus():
        _emulator() if os.environ["PRETEND_NODE"] == "emulator" else _stand_ins()
        return real()

    module.list_gpus = list_gpus


class _Patcher:
    @staticmethod
    def find_spec(name, path, target=None):
        if name in ("dask_cuda", "zarr") and os.environ["PRETEND_NODE"] == "emulator":  # which import CuPy
            _emulator()
        patch = {"pynvml": _nvml, "gpuseis.backend.gpus": _gpus}.get(name)
        if not patch or not (spec := PathFinder.find_spec(name, path)):
            return None
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (load(module), patch(module))
        return spec


sys.meta_path.insert(0, _Patcher)
