"""Little work starts no cluster, no work does nothing, and a slow commit holds no worker up."""

import subprocess
import sys
import threading
import time

import pytest

import gpuseis
from gpuseis.archive.store import Store
from gpuseis.archive.writer import Staged, writing
from gpuseis.batch import placement
from gpuseis.batch.results import Result, gathered
from gpuseis.cli.app import GROUPS
from gpuseis.notice import COMPILING
from tests.digital.records import counts, epoch, trace, write, write_inventory
from tests.helpers import cli, write_scans


def in_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout


@pytest.mark.slow
def test_a_client_of_a_few_sheets_loads_no_cluster_and_no_reader(tmp_path):
    write_scans(tmp_path / "scans")
    code = "import gpuseis, sys; print(gpuseis.run('scans', 'a').done, *sys.modules)"
    done, *loaded = in_python(code, cwd=tmp_path).split()
    assert done == "2" and not {"distributed", "numba", "cv2", "zarr"} & {*loaded}


@pytest.mark.parametrize(
    ("cores", "sheets", "workers"), [(1, 999, 1), (2, 8, 1), (2, 9, None), (64, 4, 1), (64, 5, None)]
)
def test_a_cluster_starts_only_where_it_would_finish_sooner(monkeypatch, cores, sheets, workers):
    monkeypatch.setattr(placement, "core_workers", lambda: cores)
    assert placement.place("cpu", None, None, sheets).workers == workers
    assert placement.place("cpu", 3, None, sheets).workers == 3


@pytest.mark.slow
def test_an_ingest_with_nothing_new_opens_no_file_until_something_changes(tmp_path, monkeypatch):
    one = trace(counts(3 * 3600))
    given = write(tmp_path / "in/a.mseed", one), write_inventory(tmp_path / "in.xml", epoch(one.id)), tmp_path / "a"
    assert gpuseis.ingest(*given).done == 1
    with monkeypatch.context() as patch:
        for name in ("Metadata", "connect"):
            patch.setattr(f"gpuseis.digital.ingest.{name}", None)
        assert gpuseis.ingest(*given).unchanged == 1
    gpuseis.forget(given[2], station="*")
    assert gpuseis.ingest(*given).done == 1
    write(given[0], trace(counts(4 * 3600)))
    assert gpuseis.ingest(*given).done == 1


def test_the_rest_of_obspys_signal_is_still_there_when_it_is_wanted():
    code = """
import sys, obspy
from gpuseis.digital.evalresp import put_off_signal
put_off_signal()
obspy.read_inventory()[0][0][0].response.get_evalresp_response_for_frequencies([1.0])
print("matplotlib.pyplot" in sys.modules or "scipy.signal" in sys.modules, obspy.signal.PPSD.__name__)
"""
    assert in_python(code).split() == ["False", "PPSD"]


def test_compiling_is_said_once_and_only_when_it_happens(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    code = """
import numpy
from gpuseis import notice
from gpuseis.digitize.smoothing import smooth
notice.when_compiling(print)
smooth(numpy.ones(5), numpy.ones(5), (1.0, 2.0, 3.0, 4.0))
"""
    assert [in_python(code), in_python(code)] == [COMPILING + "\n", ""]


@pytest.mark.parametrize("order", ["own worker worker", "worker own worker"])
def test_a_command_says_once_that_it_and_its_workers_compile(order):
    code = f"""
from gpuseis import notice
notice.when_compiling(print)
for who in {order.split()}:
    notice.note_compiling() if who == "own" else notice.pass_on_compiling(print)
print("another message")
"""
    assert in_python(code).splitlines() == [COMPILING, "another message"]


def test_help_groups_every_command_with_run_first():
    from gpuseis.cli import app

    listed = [name for names in GROUPS.values() for name in names]
    assert sorted(listed) == sorted(one.callback.__name__ for one in app.registered_commands)
    assert "Read scans:\n  run " in cli("--help").stdout


def test_results_gather_while_a_commit_is_slow_and_an_error_comes_after_them():
    fed = threading.Event()

    def batches():
        yield from ([Result("done", Staged({"id": number}))] for number in range(500))
        fed.set()
        raise gpuseis.DeviceError("lost")

    sizes = []
    with pytest.raises(gpuseis.DeviceError, match="lost"):
        for results in gathered(batches()):
            sizes.append(len(results))
            assert fed.wait(30)
    assert sum(sizes) == 500 and len(sizes) <= 2


@pytest.mark.slow
def test_on_s3_a_commit_overlaps_its_writes(s3, monkeypatch):
    active, most, real = [], [], Store.swap

    def swap(*arguments):
        active.append(1)
        time.sleep(0.2)
        most.append(len(active))
        real(*arguments)
        active.pop()

    with writing("s3://drums/a") as writer:
        monkeypatch.setattr(Store, "swap", swap)
        writer.commit([Staged({"id": f"{number:04x}", "status": "failed"}) for number in range(40)])
    assert max(most) > 8 and len(Store("s3://drums/a").read_index()) == 40
