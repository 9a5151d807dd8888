"""CuPy, cuCIM and nvImageCodec for a machine with no GPU: NumPy, SciPy and scikit-image behind the real signatures.

Arrays refuse every implicit passage to or from the host, and the explicit ones are counted.
"""

import inspect
import operator
import re
import sys
import types
from dataclasses import dataclass, field
from importlib import import_module
from unittest import mock

import numpy as np

from gpuseis.backend import bundle
from tests.cuda import node
from tests.cuda.host_kernels import compile_kernel
from tests.cuda.races import Launch, copied

TWINS = {
    "cupy": "numpy",
    "cupy.fft": "scipy.fft",
    "cucim.skimage.filters": "skimage.filters",
    "cucim.skimage.measure": "skimage.measure",
    "cucim.skimage.morphology": "skimage.morphology",
}


@dataclass
class Traffic:
    """Sizes in bytes."""

    up: list = field(default_factory=list)
    down: list = field(default_factory=list)
    launches: list | None = None  # if a list, it is given a copy of each kernel's first
    gpu: int = 0  # that is in use
    memory: float = np.inf  # the largest array that fits


TRAFFIC = Traffic()
REAL = {}


def inward(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was given to the device")
    if isinstance(value, list | tuple):
        return type(value)(map(inward, value))
    return value.values if isinstance(value, DeviceArray) else value


def outward(value):
    if isinstance(value, tuple):
        return tuple(map(outward, value))
    return DeviceArray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def bind(real, arguments, options):
    """Raises TypeError if the real function would refuse the call."""
    if isinstance(real, REAL["cupy"].ufunc):
        assert len(arguments) == real.nin and options.keys() <= {"out"}
        return
    try:
        signature = inspect.signature(real)
    except ValueError:  # compiled classes and methods give theirs in the first line of the docstring
        listed = re.match(r"[\w.]+\((.*)\)", real.__doc__)[1].split(", ")
        names = [part.split("=")[0].split(":")[0].split()[-1] + ("=None" if "=" in part else "") for part in listed]
        signature = inspect.signature(eval(f"lambda {', '.join(name for name in names if name != 'self')}: None"))
    else:
        arguments = (None, *arguments) if "self" in signature.parameters else arguments
    signature.bind(*arguments, **options)


def bound(real, twin):
    def call(*arguments, **options):
        bind(real, arguments, options)
        return outward(twin(*inward(arguments), **{name: inward(value) for name, value in options.items()}))

    return call


class DeviceArray:
    __array_ufunc__ = None

    def __init__(self, values):
        if values.nbytes > TRAFFIC.memory:
            raise REAL["cupy"].cuda.memory.OutOfMemoryError(values.nbytes, 0)
        self.values = values

    def __getattr__(self, name):
        if name.startswith("_") or name in ("get", "item", "tolist"):
            raise AttributeError(name)
        real, own = getattr(REAL["cupy"].ndarray, name), getattr(self.values, name)
        if callable(own):
            return bound(real, own)
        return DeviceArray(own) if isinstance(own, np.ndarray) else own

    def __getitem__(self, index):
        return outward(self.values[inward(index)])

    def __setitem__(self, index, value):
        self.values[inward(index)] = inward(value)

    def __len__(self):
        return len(self.values)

    def __iter__(self):
        return map(DeviceArray, self.values) if self.values.ndim > 1 else self._refuse()

    def _refuse(self, *arguments, **options):
        raise TypeError("a device array was read on the host without a download")

    __array__ = __bool__ = __int__ = __float__ = __index__ = _refuse


for _name in ("add", "sub", "mul", "truediv", "pow", "matmul", "and", "or", "gt", "lt", "ge", "le", "eq", "ne"):
    _apply = getattr(operator, f"__{_name}__")
    setattr(DeviceArray, f"__{_name}__", lambda self, other, apply=_apply: outward(apply(self.values, inward(other))))
    setattr(DeviceArray, f"__r{_name}__", lambda self, other, apply=_apply: outward(apply(inward(other), self.values)))
    if _own := getattr(operator, f"__i{_name}__", None):
        setattr(
            DeviceArray, f"__i{_name}__", lambda self, other, apply=_own: outward(apply(self.values, inward(other)))
        )
for _name in ("__neg__", "__abs__", "__invert__"):
    _apply = getattr(operator, _name)
    setattr(DeviceArray, _name, lambda self, apply=_apply: outward(apply(self.values)))


class Module(types.ModuleType):
    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        with mock.patch.dict(sys.modules, REAL):  # cuCIM loads lazily, and must then meet the real CuPy
            real = getattr(REAL[self.__name__], name)
            loaded = {key: module for key, module in sys.modules.items() if key not in REAL}
        sys.modules.update(loaded)
        found = real if isinstance(real, type) else bound(real, getattr(import_module(TWINS[self.__name__]), name))
        setattr(self, name, found)
        return found


def _asarray(array, blocking=False):
    if isinstance(array, DeviceArray):
        return array
    TRAFFIC.up.append(array.nbytes)
    return DeviceArray(np.array(array))


def _asnumpy(array):
    node.check()
    TRAFFIC.down.append(array.values.nbytes)
    return array.values.copy()


def _threshold_otsu(*, hist):
    """cuCIM takes a histogram to the host, so it may be given one there."""
    return outward(import_module("skimage.filters").threshold_otsu(hist=hist))


def _raw_kernel(code, name, **options):
    bind(REAL["cupy"].RawKernel, (code, name), options)

    def launch(grid, block, arguments):
        # CuPy passes Python's numbers as bool, long long and double.
        arguments = [np.asarray(one)[()] if isinstance(one, int | float) else one for one in arguments]
        if TRAFFIC.launches is not None and not any((one.code, one.name) == (code, name) for one in TRAFFIC.launches):
            TRAFFIC.launches.append(Launch(code, name, grid, block, *copied(inward(arguments))))
        compile_kernel(code, name)(grid, block, inward(arguments))

    return launch


def _count():
    node.connect()
    return len(node.visible())


def _properties(index):
    uuid = bytes.fromhex(node.visible()[index][4:].replace("-", ""))
    return {
        "name": b"stand-in",
        "totalGlobalMem": 2**34,
        "multiProcessorCount": 1,
        "uuid": uuid,
        "major": 7,
        "minor": 0,
    }


def _device(index):
    assert index < len(node.visible()) and hasattr(REAL["cupy"].cuda.Device, "use")

    def use():
        TRAFFIC.gpu = index
        node.use(node.visible()[index])

    return types.SimpleNamespace(use=use)


def _codec():
    """The real nvImageCodec on its own CPU backend, with the result counted as born on the device."""
    real = REAL["nvidia.nvimgcodec"]

    class Decoder:
        def __init__(self, **options):
            self.real = real.Decoder(device_id=-99999, backends=[real.Backend(real.BackendKind.CPU_ONLY)], **options)

        def decode(self, source, **options):
            image = self.real.decode(source, **options)
            return None if image is None else DeviceArray(np.array(image))

    def code_stream(data):
        if node.POISON in data:
            node.fault(node.visible()[TRAFFIC.gpu])
        return real.CodeStream(data)

    return types.SimpleNamespace(
        Decoder=Decoder, DecodeParams=real.DecodeParams, ColorSpec=real.ColorSpec, CodeStream=code_stream
    )


def install(monkeypatch):
    for name in (*TWINS, "nvidia.nvimgcodec"):
        REAL.setdefault(name, import_module(name))
    real, modules = REAL["cupy"], {name: Module(name) for name in TWINS} | {"nvidia.nvimgcodec": _codec()}
    calls = {"getDeviceCount": _count, "getDeviceProperties": _properties}
    calls |= dict.fromkeys(["driverGetVersion", "runtimeGetVersion"], lambda: 12_090)
    assert all(hasattr(real.cuda.runtime, name) for name in calls) and hasattr(type(real.cuda.Stream.ptds), "use")
    runtime = types.SimpleNamespace(**calls)
    pool = mock.create_autospec(real.cuda.MemoryPool, instance=True)
    vars(modules["cupy"]).update(
        asarray=_asarray,
        asnumpy=_asnumpy,
        RawKernel=_raw_kernel,
        fft=modules["cupy.fft"],
        get_default_memory_pool=lambda: pool,
        cuda=types.SimpleNamespace(
            runtime=runtime,
            Stream=types.SimpleNamespace(ptds=types.SimpleNamespace(use=lambda: None)),
            Device=_device,
            memory=real.cuda.memory,
            get_current_stream=lambda: real.cuda.Stream.null,
        ),
    )
    modules["cucim.skimage.filters"].threshold_otsu = _threshold_otsu
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
        parent, _, child = name.rpartition(".")
        if parent and parent != "cupy":
            monkeypatch.setattr(sys.modules[parent], child, module)
    # Each kernel gets a module of its own, as the host's compiler builds a module anew for each kernel in it.
    monkeypatch.setattr(bundle, "listed_entries", dict)
    TRAFFIC.__init__()
