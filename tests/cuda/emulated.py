"""Read small sheets on the real CuPy and cuCIM, over an emulated driver, and print what each took as a line of JSON.

The emulator comes with the reference data, and must be on the path. It takes over its process, hence this script.
"""

import json
import os
from importlib import import_module


def main():
    nogpu = import_module("nogpu")
    from gpuseis.backend import get_backend
    from gpuseis.paper.parity import compare_devices, differences
    from gpuseis.paper.sheet import digitize_bytes
    from tests.helpers import make_case

    cuda = get_backend("cuda")
    cuda.use()
    belied = [found.name for found in compare_devices(cuda) if not found.allowed]
    known = {one["source"] for one in nogpu.SOURCES}
    print(json.dumps({"belied": belied, "modules": len(known)}), flush=True)
    for options in (
        {"hours": 3, "dpi": 260, "stroke_mm": 0.55},
        {"hours": 3, "seed": 1, "teleseism": (1.5, 20)},
        {"kind": "film", "hours": 3, "wear": 1},
    ):
        case, _ = make_case(**options), nogpu.COUNT.clear()
        cpu, gpu = (digitize_bytes(on, case.data(".jpg"), case.sheet, "full") for on in (get_backend("cpu"), cuda))
        new = {one["source"]: one["at"] for one in nogpu.SOURCES if one["source"] not in known}
        known |= new.keys()
        found = {"device": gpu.info["device"], "differences": differences(cpu, gpu), "compiled at": [*new.values()]}
        print(json.dumps(found | {"waits": nogpu.COUNT["streamSynchronize"]}), flush=True)
    os._exit(0)  # the emulator may crash as the interpreter exits


if __name__ == "__main__":
    main()
