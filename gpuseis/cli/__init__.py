"""The command line: argument parsing and printing. Each command is a thin call to a public function."""

import io
import os
import re
import sys

from gpuseis.cli import archive, digital, digitize, ocean
from gpuseis.cli.app import app
from gpuseis.cli.show import complain
from gpuseis.errors import GpuseisError
from gpuseis.notice import when_compiling

__all__ = ["app", "archive", "digital", "digitize", "main", "ocean"]


# Options that take several values in a row, and what their values look like.
SEVERAL = {
    "--model": r".*\.(nc4?|cdf)",
    "--reflected": r".*\.(nc4?|cdf)",
    "--q": r"[\d.]+|.*\.(csv|tsv|xlsx)",
    "--period": r"[\d.]+",
    "--inventory": r"(.*/)?((resp\.|sac_?pz)[^/]*|[^/]*\.(xml|resp|pz|sacpz)(\.gz|\.bz2)?|[^/]*dataless[^/]*)",
}


def spread(arguments: list[str]) -> list[str]:
    """Turn `--q 200 300` into `--q 200 --q 300`, which is the only form that the parser knows."""
    result: list[str] = []
    for word in arguments:
        option = result[-2] if len(result) > 1 else ""
        if option in SEVERAL and not word.startswith("-") and re.fullmatch(SEVERAL[option], word, re.IGNORECASE):
            result.append(option)
        result.append(word)
    return result


def main() -> None:
    """Exit 0: all done. 1: finished, but some inputs failed. 2: could not start or go on. 130: interrupted."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # names with accents, on a terminal that has none
    when_compiling(complain)
    try:
        app(spread(sys.argv[1:]), prog_name="gpuseis")
    except GpuseisError as error:
        complain(f"error: {error}")
        sys.exit(2)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        if os.environ.get("GPUSEIS_DEBUG"):
            raise
        complain(f"unexpected error: {type(error).__name__}: {error} (GPUSEIS_DEBUG=1 shows where)")
        sys.exit(2)
