"""Let a node's workers share its GPUs at once, through NVIDIA's Multi-Process Service. Without it they take turns."""

import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress

CONTROL = "nvidia-cuda-mps-control"
PIPE, LOG = "CUDA_MPS_PIPE_DIRECTORY", "CUDA_MPS_LOG_DIRECTORY"
PATIENCE_S = 30  # that the service is given to start or to stop


def _control(environment: dict[str, str], *arguments: str, command: str = "") -> bool:
    quiet = subprocess.DEVNULL  # the daemon would hold a pipe open
    with suppress(OSError, subprocess.SubprocessError):
        options = {"input": command.encode(), "env": os.environ | environment, "timeout": PATIENCE_S}
        return not subprocess.run([CONTROL, *arguments], stdout=quiet, stderr=quiet, **options).returncode  # type: ignore[call-overload]
    return False


@contextmanager
def shared_gpus() -> Iterator[bool]:
    """Run NVIDIA's MPS for the processes started within, unless the site already does. Yields whether it runs."""
    if PIPE in os.environ or not shutil.which(CONTROL):
        yield PIPE in os.environ
        return
    with tempfile.TemporaryDirectory(prefix="gpuseis-mps-", ignore_cleanup_errors=True) as folder:
        environment = dict.fromkeys((PIPE, LOG), folder)
        if not _control(environment, "-d"):
            yield False
            return
        os.environ.update(environment)
        try:
            yield True
        finally:
            _control(environment, command="quit\n")
            for name in environment:
                del os.environ[name]


if __name__ == "__main__":  # as the batch scripts use it: python -m gpuseis.batch.sharing COMMAND...
    import sys

    with shared_gpus():
        sys.exit(subprocess.run(sys.argv[1:]).returncode)
