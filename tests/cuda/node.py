"""A pretend node of four GPUs, which behaves as NVIDIA's manuals say that CUDA and MPS do.

Its processes share their state through files in the temporary folder. Run as a script, this is the MPS control program.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

UUIDS = [f"GPU-{digit * 8}-{digit * 4}-{digit * 4}-{digit * 4}-{digit * 12}" for digit in "abcd"]
POISON = b"this scan faults a kernel"


def state():
    return Path(tempfile.gettempdir())


def _daemon():
    """The file that stands for a running daemon. It lists the GPUs that the daemon serves."""
    return Path(os.environ.get("CUDA_MPS_PIPE_DIRECTORY", state() / "nvidia-mps"), "control")


def under_mps():
    return _daemon().exists()


def visible(default="0"):
    """The UUIDs that a process sees. MPS numbers its GPUs anew from 0, and a name that is none ends the list."""
    offered, found = json.loads(_daemon().read_text()) if under_mps() else UUIDS, []
    for name in os.environ.get("CUDA_VISIBLE_DEVICES", default).split(","):
        named = [uuid for at, uuid in enumerate(offered) if name == str(at) or (name[4:] and uuid.startswith(name))]
        if not named:
            break
        found += named
    return found


def _marked(kind):
    return [int(path.suffix[1:]) for path in state().glob(f"{kind}.*")]


def connect():
    """After a fault, MPS admits no new client until all whom it reached have ended."""
    if under_mps() and any(pid != os.getpid() and Path(f"/proc/{pid}/cwd").exists() for pid in _marked("faulted")):
        raise RuntimeError("cudaErrorMpsServerNotReady: MPS server is not ready to accept new MPS client requests")


def use(uuid):
    if "PRETEND_NODE" in os.environ:
        (state() / f"{uuid}.{os.getpid()}").touch()


def fault(uuid):
    """A fault lasts as long as its process. Under MPS it reaches every client of the GPU."""
    for pid in _marked(uuid) if under_mps() else [os.getpid()]:
        (state() / f"faulted.{pid}").touch()
    check()


def check():
    if "PRETEND_NODE" in os.environ and (state() / f"faulted.{os.getpid()}").exists():
        raise RuntimeError("cudaErrorIllegalAddress: an illegal memory access was encountered")


def _control():
    command = "start" if sys.argv[1:] == ["-d"] else sys.stdin.read().strip()
    if under_mps() == (command == "start"):
        sys.exit("An instance of this daemon is already running" if under_mps() else "Cannot find MPS control daemon")
    if command == "start":
        served = visible("0,1,2,3")
        _daemon().parent.mkdir(exist_ok=True)
        _daemon().write_text(json.dumps(served))
    elif command == "quit":
        _daemon().unlink()
    for log in {state() / "mps.log", Path(os.environ.get("CUDA_MPS_LOG_DIRECTORY", state()), "control.log")}:
        with log.open("a") as file:
            print(command, file=file)


def install_control(folder, monkeypatch):
    """Put the control program on the path, with `folder` for the node's state."""
    program = folder / "nvidia-cuda-mps-control"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -I "{__file__}" "$@"\n')
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    for name in ("CUDA_MPS_PIPE_DIRECTORY", "CUDA_MPS_LOG_DIRECTORY", "GPUSEIS_MPS"):
        monkeypatch.delenv(name, raising=False)


if __name__ == "__main__":
    _control()
