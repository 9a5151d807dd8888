"""Run benchmarks, print their tables and write them as JSON."""

import argparse
import json
import os
import platform
import subprocess
import sys
from importlib import import_module
from pathlib import Path

NAMES = ("speed", "memory", "scaling", "year", "accuracy", "ink", "quakes", "pulses", "ocean", "digital")
# One core, and the allocator settings that gpuseis gives its own workers. These must be set before Python starts.
ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "MALLOC_TRIM_THRESHOLD_": str(2**29),
    "MALLOC_MMAP_THRESHOLD_": str(2**27),
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("names", nargs="*", default=["speed"], help=f"any of {', '.join(NAMES)}, or all")
    parser.add_argument("--device", default="auto", choices=["auto", "cpu", "cuda"])
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "results", help="for the JSON and sheets")
    arguments = parser.parse_args()
    if unknown := {*arguments.names} - {*NAMES, "all"}:
        parser.error(f"no benchmark is named {unknown.pop()}")
    if not ENVIRONMENT.items() <= os.environ.items():
        return subprocess.call([sys.executable, "-m", "bench", *sys.argv[1:]], env=os.environ | ENVIRONMENT)
    import pandas as pd

    arguments.out.mkdir(parents=True, exist_ok=True)
    for name in NAMES if "all" in arguments.names else arguments.names:
        tables = import_module(f"bench.{name}").measure(arguments.out, arguments.device)
        for title, rows in tables.items():
            print(f"\n{name}: {title}")
            print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
        machine = {"machine": platform.machine(), "cores": os.cpu_count(), "python": platform.python_version()}
        (arguments.out / f"{name}.json").write_text(json.dumps({**machine, "tables": tables}, indent=1, default=float))
    return 0


if __name__ == "__main__":
    sys.exit(main())
