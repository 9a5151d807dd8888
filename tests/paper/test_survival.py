"""Real processes, killed at many points, and real servers on loopback."""

import os
import signal
import subprocess
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import gpuseis
from tests.helpers import cli, command, write_scans
from tests.servers import serve_dask, wait_for

pytestmark = pytest.mark.slow
SHEETS = 20


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    assert cli("run", write_scans(folder / "scans", SHEETS), "--out", folder / "a").returncode == 0
    return folder / "scans", gpuseis.Archive(folder / "a")


def start_and_reach(scans, out, sheets, where=("--workers", 2)):
    """A run in its own process group, once it has begun to write so many sheets."""
    process = subprocess.Popen(
        command("run", scans, "--out", out, *where),
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background jobs ignore it
    )
    wait_for(lambda: (out / "gpuseis.json").exists() and len([*out.glob("data/*/*/*")]) >= sheets)
    return process


def assert_whole(out):
    archive = gpuseis.Archive(out)
    for row in archive.rows():
        assert archive.record(row).dataset().sizes["time"] == row["minutes"]


def assert_finishes(scans, out, expected):
    assert cli("run", scans, "--out", out).returncode == 0
    pd.testing.assert_frame_equal(
        gpuseis.Archive(out).minutes().drop(columns="record"), expected.minutes().drop(columns="record")
    )
    assert len(pd.read_parquet(out / "minutes")) == len(expected.minutes())
    assert len([*out.glob("data/*/*/*")]) == SHEETS and not [*out.rglob(".tmp-*")]


@pytest.mark.parametrize("sheets", [0, 1, 4, 9, 14])
@pytest.mark.parametrize("whole_group", [False, True])
def test_kill_9_of_the_client(tmp_path, unbroken, sheets, whole_group):
    scans, expected = unbroken
    process = start_and_reach(scans, tmp_path / "a", sheets)
    time.sleep(np.random.default_rng(sheets + whole_group).uniform(0, 0.06))
    children = psutil.Process(process.pid).children(recursive=True)
    (os.killpg if whole_group else os.kill)(process.pid, signal.SIGKILL)
    process.communicate(timeout=60)
    wait_for(lambda: not any(child.is_running() and child.status() != "zombie" for child in children), 30)
    assert_whole(tmp_path / "a")
    assert_finishes(scans, tmp_path / "a", expected)


@pytest.mark.parametrize("sheets", [1, 6, 12])
def test_kill_9_of_a_worker_does_not_stop_the_run(tmp_path, unbroken, sheets):
    scans, expected = unbroken
    process = start_and_reach(scans, tmp_path / "a", sheets)
    max(psutil.Process(process.pid).children(recursive=True), key=lambda child: child.memory_info().rss).kill()
    errors = process.communicate(timeout=200)[1]
    assert (process.returncode, "Traceback" in errors) == (0, False), errors
    assert len(gpuseis.Archive(tmp_path / "a").sheets()) == SHEETS
    assert_finishes(scans, tmp_path / "a", expected)


@pytest.mark.parametrize("sheets", [0, 2, 8])
def test_ctrl_c(tmp_path, unbroken, sheets):
    scans, expected = unbroken
    process = start_and_reach(scans, tmp_path / "a", sheets)
    time.sleep(0 if sheets else 0.9)  # while the workers start
    os.killpg(process.pid, signal.SIGINT)
    errors = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in errors, "Interrupted" in errors) == (130, False, True), errors
    assert_whole(tmp_path / "a")
    assert_finishes(scans, tmp_path / "a", expected)


def test_a_worker_that_cannot_write_stops_the_run_cleanly(tmp_path, unbroken):
    import resource

    scans, expected = unbroken
    done = cli(
        "run",
        scans,
        "--out",
        tmp_path / "a",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000)),
    )
    assert done.returncode == 2 and "cannot write" in done.stderr
    assert_whole(tmp_path / "a")
    assert_finishes(scans, tmp_path / "a", expected)


def test_a_second_process_is_refused(tmp_path, unbroken):
    process = start_and_reach(unbroken[0], tmp_path / "a", 0)
    wait_for((tmp_path / "a/.unfinished").exists)
    process.send_signal(signal.SIGSTOP)
    second = cli("run", unbroken[0], "--out", tmp_path / "a")
    process.send_signal(signal.SIGCONT)
    process.communicate(timeout=200)
    assert (second.returncode, process.returncode) == (2, 0) and "is writing" in second.stderr


@pytest.fixture
def scheduler(serve):
    """The process of a scheduler with two workers, and the option that names it."""
    process, address = serve_dask(serve, "--nthreads", 1, workers=2)
    return process, ("--scheduler", address)


def test_an_existing_scheduler_with_two_workers(tmp_path, unbroken, scheduler):
    (scans, expected), (_, where) = unbroken, scheduler
    refused = cli("run", scans, "--out", tmp_path / "a", *where, "--device", "cuda")
    assert refused.returncode == 2 and "no usable GPU" in refused.stderr
    assert cli("run", scans, "--out", tmp_path / "a", *where).returncode == 0
    pd.testing.assert_frame_equal(gpuseis.summary(tmp_path / "a"), gpuseis.summary(expected))


def test_ctrl_c_and_then_kill_9_of_an_existing_scheduler_are_told_in_our_words_alone(tmp_path, unbroken, scheduler):
    (scans, expected), (server, where) = unbroken, scheduler
    for sheets, code, words in [(2, 130, "Interrupted"), (10, 2, "the cluster was lost")]:
        process = start_and_reach(scans, tmp_path / "a", sheets, where)
        process.send_signal(signal.SIGINT) if code == 130 else server.kill()
        errors = process.communicate(timeout=200)[1]
        assert process.returncode == code and words in errors, errors
        assert "Traceback" not in errors and " - distributed." not in errors, errors
        assert_whole(tmp_path / "a")
    assert_finishes(scans, tmp_path / "a", expected)


def test_scans_and_archive_on_s3(tmp_path, unbroken, s3):
    for path in write_scans(tmp_path / "scans", 3).iterdir():
        s3.put_file(str(path), f"drums/scans/{path.name}")
    arguments = "run", "s3://drums/scans", "--out", "s3://drums/archive"
    assert "3 sheets digitized" in cli(*arguments).stdout
    s3.pipe_file("drums/archive/.lock", f'{{"host": "other", "pid": 1, "time": {time.time()}}}'.encode())
    assert "is writing" in cli(*arguments).stderr
    s3.pipe_file("drums/archive/.lock", b'{"host": "other", "pid": 1, "time": 0}')
    assert "3 unchanged" in cli(*arguments).stdout
    assert cli("summary", "s3://drums/archive", "--out", tmp_path / "s3.csv").returncode == 0
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "s3.csv").drms_um, gpuseis.summary(unbroken[1], end="1953-01-31").drms_um, rtol=1e-5
    )
    assert cli("export", "s3://drums/archive", "--out", "s3://drums/export").returncode == 0
    assert len(s3.glob("drums/export/*.mseed")) == 3
