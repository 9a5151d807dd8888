"""The steps of `bench gpu`. Each yields rows, with the titles of their tables.

Sheets are read with no falling back to the CPU, so that a fault shows.
"""

import json
import os
import sys
import tempfile
import traceback
from collections import Counter
from functools import partial
from pathlib import Path
from statistics import median
from unittest import mock

import gpuseis
from bench.gpu import RATES
from bench.node import timed_batch
from bench.sheets import START, WWSSN, chip_sheet, full_sheet, small_sheet
from bench.stopwatch import Stopwatch
from gpuseis.archive.store import Store
from gpuseis.archive.writer import stage
from gpuseis.backend import get_backend
from gpuseis.digitize.laps import listening
from gpuseis.digitize.scan import NO_REVIEW
from gpuseis.instruments import Catalog
from gpuseis.paper.parity import TOLERANCES, differences
from gpuseis.paper.sheet import read_record
from gpuseis.sheets.find import find_scans
from gpuseis.sheets.log import Sheet, describe_sheet

REPEATS = 3
SPELL_S = 8  # for which a node's rate is counted, once all its workers read
KERNELS_SHOWN = 15


class Steps:
    def __init__(self, folder: str, scans: list[str], small: bool):
        self.folder, self.given, self.small = Path(folder), [*map(Path, scans)], small

    @property
    def calm(self) -> Path:
        return small_sheet(self.folder) if self.small else full_sheet(self.folder, "calm")

    @property
    def scans(self) -> list[Path]:
        return [self.calm, *([] if self.small else [chip_sheet(self.folder)]), *self.given]

    def doctor(self):
        diagnosis = gpuseis.doctor()
        yield from (("the node", {"what": what, "found": found}) for what, found in diagnosis.findings.items())
        if not diagnosis.findings.get("gpu against cpu", "").startswith("agrees"):
            raise gpuseis.DeviceError(diagnosis.findings.get("gpu against cpu", "no sheet can be read"))

    def warm(self):
        """Draw the sheets, and compile what the CPU needs for them."""
        for scan in self.scans:
            _read("cpu", scan)
        return ()

    def agreement(self):
        for scan in self.scans:
            yield "differences between the devices", _guarded({"scan": scan.name}, partial(_agreement, scan))

    def stages(self):
        for scan in self.scans[:3]:
            columns = {device: _stages_ms(device, scan, 1 if self.small else REPEATS) for device in ("cpu", "cuda")}
            for name in (*columns["cpu"], "all"):
                row = {f"{device}_ms": own.get(name, 0) for device, own in columns.items()}
                if name == "all":
                    row = {f"{device}_ms": sum(own.values()) for device, own in columns.items()}
                yield f"time by stage, {scan.name}", {"stage": name, **row}

    def kernels(self):
        for scan in self.scans[:2]:
            spent_ms, launches = _kernels_ms(scan)
            title = f"the device's time in our translated kernels, {scan.name}"
            for name, own_ms in spent_ms.most_common(KERNELS_SHOWN):
                yield title, {"kernel": name, "launches": launches[name], "ms": own_ms}
            yield title, {"kernel": "all", "launches": launches.total(), "ms": spent_ms.total()}

    def rate(self, device: str, mps: bool):
        os.environ["GPUSEIS_MPS"] = str(int(mps))
        yield RATES, {"device": device, "asked_for_mps": mps} | timed_batch(self.calm, device, None, SPELL_S)

    def start(self, workers: int):
        found = timed_batch(self.calm, "cuda", workers, 0)
        yield "seconds from the command to all workers", {name: found[name] for name in found if name != "sheets_s"}


def _guarded(row: dict, measured) -> dict:
    try:
        return row | measured()
    except Exception as error:
        traceback.print_exc()
        return row | {"error": f"{type(error).__name__}: {error}"[:200]}


def _sheet_of(scan: Path) -> Sheet:
    if scan.stem == "chip":
        return Sheet(str(scan), "CHIP", "Z", START.replace(second=0), WWSSN)
    found = find_scans([str(scan)], None).scans[0]
    return describe_sheet(found.source, found.row, Catalog())


def _read(device: str, scan: Path):
    (backend := get_backend(device)).use()
    return read_record(backend, scan.read_bytes(), _sheet_of(scan), "full", NO_REVIEW)[0]


def _agreement(scan: Path) -> dict:
    (pool := get_backend("cuda").xp.get_default_memory_pool()).free_all_blocks()
    apart = differences(_read("cpu", scan), _read("cuda", scan))
    agree = all(value <= TOLERANCES[name] for name, value in apart.items())
    return {"agree": agree, **apart, "device_gb": pool.total_bytes() / 1e9}


def _stages_ms(device: str, scan: Path, repeats: int) -> dict[str, float]:
    """The median time of each stage, after a reading that loads the code. A GPU finishes each before it is timed."""
    _read(device, scan)
    watches = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder, listening(watch := Stopwatch(get_backend(device))):
            stage(Store(folder), _read(device, scan))
            watch("write")
        watches.append(watch.seconds)
    return {name: 1e3 * median(watch[name] for watch in watches) for name in watches[0]}


def _kernels_ms(scan: Path) -> tuple[Counter, Counter]:
    """The time and the launches of each kernel, by CUDA's events. A short kernel counts as long as its launch."""
    _read("cuda", scan)
    backend, timed = get_backend("cuda"), []
    cuda, real_launch = backend.xp.cuda, backend.launch

    def launch(kernel, *arguments):
        before, after = cuda.Event(), cuda.Event()
        before.record()
        real_launch(kernel, *arguments)
        after.record()
        timed.append((f"{kernel.__module__.removeprefix('gpuseis.')}.{kernel.__name__}", before, after))

    with mock.patch.object(backend, "launch", launch):
        _read("cuda", scan)
    spent_ms = Counter()
    for name, before, after in timed:
        after.synchronize()
        spent_ms[name] += cuda.get_elapsed_time(before, after)
    return spent_ms, Counter(name for name, _, _ in timed)


def main() -> None:
    path, function, given, options = json.loads(sys.argv[1])
    with open(path, "w", buffering=1) as results:

        def run() -> dict:
            for titled in getattr(Steps(**given), function)(*options):
                print(json.dumps(titled, default=float), file=results)
            return {}

        print(json.dumps(["", _guarded({}, run)]), file=results)


if __name__ == "__main__":
    main()
