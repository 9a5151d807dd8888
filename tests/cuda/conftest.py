import pytest

from gpuseis.backend import get_backend
from gpuseis.batch import devices
from tests.cuda import stand_ins


@pytest.fixture
def simulated(monkeypatch):
    """The cuda backend over the stand-ins, and their count of its traffic."""
    stand_ins.install(monkeypatch)
    yield stand_ins.TRAFFIC
    get_backend.cache_clear()
    devices._vetted.cache_clear()


@pytest.fixture
def cuda(request):
    """The cuda backend on a real GPU if there is one, and otherwise over the stand-ins."""
    import cupy

    if not cupy.is_available():
        request.getfixturevalue("simulated")
    yield get_backend("cuda")
    get_backend.cache_clear()
