"""Time whole commands."""

import subprocess
import sys
import time


def seconds_of(*command: object, **options) -> float:
    began = time.perf_counter()
    subprocess.run([*map(str, command)], capture_output=True, check=True, **options)
    return time.perf_counter() - began


def command_s(*arguments: object, **options) -> float:
    return seconds_of(sys.executable, "-m", "gpuseis", *arguments, **options)
