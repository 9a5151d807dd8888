"""Servers that a test starts on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import fsspec
import pytest


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def serve():
    """Start a module as a process, and stop it and its children afterwards."""
    with ExitStack() as stack:

        def stop(process):
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

        def start(*arguments):
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], start_new_session=True, **quiet)
            stack.callback(stop, process)
            return process

        yield start


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def serve_dask(serve, *options, workers=1):
    """Start a scheduler, and so many workers with these options. Returns the scheduler's process and its address."""
    port, local = free_port(), ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    process, address = serve("dask", "scheduler", "--port", port, *local), f"tcp://127.0.0.1:{port}"
    for _ in range(workers):
        serve("dask", "worker", address, *options, *local)
    wait_for(lambda: is_listening(port))
    return process, address


@pytest.fixture
def s3(serve, monkeypatch):
    """An S3 server with an empty bucket, drums."""
    port = free_port()
    serve("moto.server", "-H", "127.0.0.1", "-p", port)
    wait_for(lambda: is_listening(port))
    settings = {
        "ACCESS_KEY_ID": "test",
        "SECRET_ACCESS_KEY": "test",
        "DEFAULT_REGION": "us-east-1",
        "EC2_METADATA_DISABLED": "true",
        "ENDPOINT_URL": f"http://127.0.0.1:{port}",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    s3 = fsspec.filesystem("s3", skip_instance_cache=True)
    s3.mkdir("drums")
    s3.clear_instance_cache()  # which would remember an earlier test's server
    return s3
