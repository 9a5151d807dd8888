"""The command line: argument parsing and printing. Each command is a thin call to a public function."""

import os
import sys

from gpuseis.cli import archive, digitize
from gpuseis.cli.app import app
from gpuseis.cli.show import complain
from gpuseis.errors import GpuseisError

__all__ = ["app", "archive", "digitize", "main"]


def main() -> None:
    """Exit 0: all done. 1: finished, but some inputs failed. 2: could not start or go on. 130: interrupted."""
    try:
        app(prog_name="gpuseis")
    except GpuseisError as error:
        complain(f"error: {error}")
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
