"""Batches on a real local Dask cluster."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import gpuseis
from gpuseis.batch import cluster, jobs
from gpuseis.batch.placement import place
from tests.helpers import fatal_two, make_case, usual_record, write_scans


def run(scans, out, **options):
    outcome = gpuseis.run(scans, out, **{"workers": 1, "device": "cpu"} | options)
    return (outcome.done, outcome.recalibrated, outcome.unchanged, len(outcome.failures)), outcome


@pytest.fixture
def done(tmp_path):
    scans = write_scans(tmp_path / "scans [1953]")
    assert run(scans, tmp_path / "a")[0] == (2, 0, 0, 0)
    return scans, tmp_path / "a"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new, 1))


def test_a_second_run_does_only_what_is_new_or_changed(done):
    scans, out = done
    before = gpuseis.summary(out, "1d")
    assert run(scans, out)[0] == (0, 0, 2, 0)
    os.utime(scans / "day0.jpg")
    (scans / "day1.jpg").write_bytes(make_case(rms_mm=0.6).data(".jpg"))
    assert run(scans, out)[0] == (1, 0, 1, 0)
    np.testing.assert_allclose(gpuseis.summary(out, "1d").drms_um / before.drms_um, [1, 2], rtol=0.03)
    edit(scans / "sheets.csv", "1953-01-28", "1953-03-01")
    assert run(scans, out)[0] == (1, 0, 1, 0)
    assert {*pd.read_parquet(out / "minutes").time.dt.strftime("%m-%d")} == {"01-29", "03-01"}


@pytest.mark.slow
def test_new_constants_recalibrate_without_the_scans_and_a_slip_in_the_log_loses_nothing(done, tmp_path):
    scans, out = done
    before = gpuseis.summary(out)
    for scan in scans.glob("*.jpg"):
        scan.unlink()
    (tmp_path / "k.toml").write_text('[[ucc-galitzin.epochs]]\ncomponent = "Z"\ntransfer_factor = 291')
    assert run(scans, out, instruments=tmp_path / "k.toml")[0] == (0, 2, 0, 0)
    np.testing.assert_allclose(gpuseis.summary(out).drms_um, before.drms_um / 3, rtol=1e-5)
    edit(scans / "sheets.csv", "ucc-galitzin", "typo")
    counts, outcome = run(scans, out)
    assert counts == (0, 1, 0, 1) and "earlier results are kept" in outcome.failures[0]
    assert len(gpuseis.summary(out)) == len(before)


@pytest.mark.slow
def test_a_folder_that_moved_is_not_counted_twice(done, tmp_path):
    scans, out = done
    run(shutil.move(scans, tmp_path / "moved"), out)
    assert ["moved" in source for source in gpuseis.Archive(out).sheets().source] == [True, True]


@pytest.mark.slow
def test_bad_sheets_are_recorded_and_the_rest_go_on_and_a_dry_run_writes_nothing(tmp_path):
    scans, out = write_scans(tmp_path / "scans", 4), tmp_path / "a"
    (scans / "day0.jpg").write_bytes(b"")
    (scans / "day1.jpg").write_bytes((scans / "day1.jpg").read_bytes()[:50_000])
    (scans / "day2.jpg").rename(scans / "stray.jpg")
    assert run(scans, out, dry_run=True)[0] == (2, 0, 0, 3) and not out.exists()
    assert run(scans, out)[0] == (1, 0, 0, 4)
    reasons = gpuseis.Archive(out).sheets().set_index("source").sort_index().reason
    assert all(cause in reason for cause, reason in zip(["empty", "truncated", "", "no row"], reasons, strict=True))
    assert run(scans, out)[0] == (0, 0, 1, 4)


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_nothing_listens_beyond_loopback(tmp_path):
    script = f"""import gpuseis, psutil
def look(done, total):
    for process in [psutil.Process(), *psutil.Process().children(recursive=True)]:
        print(*(link.laddr.ip for link in process.net_connections() if link.status == "LISTEN"))
scans = {str(write_scans(tmp_path / "scans"))!r}
assert gpuseis.run(scans, {str(tmp_path / "a")!r}, workers=2, progress=look).done == 2
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=280)
    assert (done.returncode, {*done.stdout.split()}) == (0, {"127.0.0.1"}), done.stderr


def test_one_sheet_from_python_is_what_the_batch_gives(tmp_path):
    scans = write_scans(tmp_path / "scans", 1)
    record = gpuseis.digitize_sheet(scans / "day0.jpg", component="N", device="cpu")
    assert (record.info["channel"], record.info["start"]) == ("MHN", usual_record().info["start"])
    with pytest.raises(gpuseis.InputError, match=r"day0\.jpg.*unknown instrument"):
        gpuseis.digitize_sheet(scans / "day0.jpg", instrument="nothing")


@pytest.mark.slow
def test_work_in_flight_is_bounded():
    taken = []

    def numbers():
        for job in range(300):
            taken.append(job)
            yield job

    results = []
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, protocol="tcp://", **cluster.LOOPBACK
        ) as local,
        Client(local) as client,
    ):
        for batch in jobs.run_jobs(client, abs, numbers(), None):
            assert len(taken) - len(results) <= 2 * jobs.IN_FLIGHT_A_THREAD
            results += batch
    assert sorted(results) == [*range(300)]


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_only_the_job_that_kills_its_worker_is_set_aside(workers):
    with cluster.connect(place("cpu", workers, None), 6) as client:
        results = [result for batch in jobs.run_jobs(client, fatal_two, range(6), lambda job: -job) for result in batch]
    assert sorted(results) == [-2, 0, 1, 3, 4, 5]
