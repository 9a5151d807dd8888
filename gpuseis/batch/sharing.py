"""Let a node's workers share its GPUs at once, through NVIDIA's Multi-Process Service. Without it they take turns."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from gpuseis.backend.gpus import list_gpus
from gpuseis.backend.kept import kept_folder
from gpuseis.batch.spawning import restored_environment
from gpuseis.errors import DeviceError, InputError

CONTROL = "nvidia-cuda-mps-control"
PIPE, LOG = "CUDA_MPS_PIPE_DIRECTORY", "CUDA_MPS_LOG_DIRECTORY"
PATIENCE_S = 30  # that the service is given to start or to stop
# Stops the service when its input closes, which the system sees to however this process ends.
GUARD = f'trap "" HUP INT TERM; read -r _; echo quit | {CONTROL}; rm -rf "${PIPE}"'
QUIET: dict = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}  # the daemon would hold a pipe open


def _control(environment: dict[str, str], *arguments: str, command: str = "") -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        done = subprocess.run(
            [CONTROL, *arguments], input=command.encode(), env=os.environ | environment, timeout=PATIENCE_S, **QUIET
        )
        return done.returncode == 0
    return False


def _is_wanted() -> bool:
    if (text := os.environ.get("GPUSEIS_MPS") or "1") not in ("0", "1"):
        raise InputError(f"GPUSEIS_MPS={text!r} should be 0 to start no MPS, or 1")
    return text == "1"


def _log_folder() -> str:
    folder = os.environ.get(LOG) or str(kept_folder() / f"mps-{socket.gethostname()}")
    with suppress(OSError):  # the service runs without a log
        os.makedirs(folder, exist_ok=True)
    return folder


@contextmanager
def shared_gpus(uuids: Iterable[str] = ()) -> Iterator[bool]:
    """Run MPS on these GPUs, or on all, for the processes started within, unless the site already does.

    Yields whether it runs.
    """
    sites_runs = _control({}, command="get_server_list\n")  # in the folder that is set, or in NVIDIA's default
    if sites_runs or not _is_wanted() or not shutil.which(CONTROL):
        yield sites_runs
        return
    environment = {
        # The service numbers its GPUs anew from 0, so a number would mean another GPU to its clients, or none.
        "CUDA_VISIBLE_DEVICES": ",".join(dict.fromkeys(uuids or (gpu.uuid for gpu in list_gpus()))),
        LOG: _log_folder(),
        PIPE: tempfile.mkdtemp(prefix="gpuseis-mps-"),
    }
    guard = subprocess.Popen(
        ["sh", "-c", GUARD], stdin=subprocess.PIPE, env=os.environ | environment, start_new_session=True, **QUIET
    )
    try:
        with restored_environment():
            if has_started := _control(environment, "-d"):
                os.environ.update(environment)
            yield has_started
    finally:
        with suppress(subprocess.TimeoutExpired):
            guard.communicate(timeout=PATIENCE_S)


def _run_under_mps(command: list[str]) -> int:
    try:
        uuids = [gpu.uuid for gpu in list_gpus()]
    except DeviceError:  # a node with no GPU has nothing to share
        return subprocess.call(command)
    with shared_gpus(uuids):
        return subprocess.call(command)


if __name__ == "__main__":  # as the batch scripts use it: python -m gpuseis.batch.sharing COMMAND...
    sys.exit(_run_under_mps(sys.argv[1:]))
