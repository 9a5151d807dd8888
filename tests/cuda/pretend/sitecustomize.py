"""On PYTHONPATH, gives every process a pretend NVML, and the stand-ins once gpuseis asks for a GPU."""

import sys
import types
from importlib.machinery import PathFinder


def _nvml(module):
    def unsupported(*_):
        raise module.NVMLError(module.NVML_ERROR_NOT_SUPPORTED)

    vars(module).update(
        nvmlInit=lambda: None,
        nvmlSystemGetDriverVersion=lambda: "580.0",
        nvmlDeviceGetCount=lambda: 2,
        nvmlDeviceGetHandleByIndex=int,
        nvmlDeviceGetIndex=int,
        nvmlDeviceGetName=lambda _: "stand-in",
        nvmlDeviceGetUUID=lambda at: f"GPU-{at}",
        nvmlDeviceGetCpuAffinity=lambda _, words: [2**64 - 1] * words,
        nvmlDeviceGetMemoryInfo=lambda _: types.SimpleNamespace(total=2**34, used=0, free=2**34),
        nvmlDeviceGetUtilizationRates=lambda _: types.SimpleNamespace(gpu=0),
        nvmlDeviceGetComputeRunningProcesses=lambda _: [],
        nvmlDeviceGetComputeRunningProcesses_v2=lambda _: [],
        nvmlDeviceGetMigMode=unsupported,
    )


def _gpus(module):
    real = module.list_gpus

    def list_gpus():
        import pytest

        from tests.cuda import stand_ins

        if not stand_ins.REAL:
            stand_ins.install(pytest.MonkeyPatch())
        return real()

    module.list_gpus = list_gpus


class _Patcher:
    @staticmethod
    def find_spec(name, path, target=None):
        patch = {"pynvml": _nvml, "gpuseis.backend.gpus": _gpus}.get(name)
        if not patch or not (spec := PathFinder.find_spec(name, path)):
            return None
        load = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (load(module), patch(module))
        return spec


sys.meta_path.insert(0, _Patcher)
