"""Run benchmarks, print their tables and write them as JSON."""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib import import_module
from pathlib import Path

from gpuseis.batch.spawning import ENVIRONMENT
from gpuseis.errors import DeviceError

NAMES = (
    "speed",
    "hard",
    "start",
    "memory",
    "scaling",
    "commits",
    "decade",
    "dating",
    "accuracy",
    "ink",
    "drums",
    "storms",
    "quakes",
    "hints",
    "pulses",
    "ocean",
    "digital",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(NAMES)}, or all; or gpu. The default is speed")
    parser.add_argument("--scans", type=Path, nargs="+", default=[], help="for gpu: real scans, each beside its log")
    parser.add_argument("--small", action="store_true", help="for gpu: one small sheet, which tries out the steps")
    parser.add_argument("--device", default="cpu", choices=["cpu", "cuda"])
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results", help="for the JSON and sheets")
    arguments = parser.parse_args()
    if unknown := {*arguments.names} - {*NAMES, "gpu", "all"}:
        parser.error(f"no benchmark is named {unknown.pop()}")
    if not ENVIRONMENT.items() <= os.environ.items():  # a worker's, which must be set before Python starts
        return subprocess.call([sys.executable, "-m", "bench", *sys.argv[1:]], env=os.environ | ENVIRONMENT)
    import pandas as pd

    arguments.out.mkdir(parents=True, exist_ok=True)
    has_failed = False
    for name in NAMES if "all" in arguments.names else arguments.names or ["speed"]:
        options = {"scans": arguments.scans, "small": arguments.small} if name == "gpu" else {}
        try:
            tables = import_module(f"bench.{name}").measure(arguments.out, arguments.device, **options)
        except DeviceError as error:
            parser.exit(2, f"error: {error}\n")
        for title, rows in tables.items():
            print(f"\n{name}: {title}")
            print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
        machine = {"machine": platform.machine(), "cores": os.cpu_count(), "python": platform.python_version()}
        (arguments.out / f"{name}.json").write_text(json.dumps({**machine, "tables": tables}, indent=1, default=float))
        has_failed |= any(step["failure"] for step in tables.get("steps", ()))
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
