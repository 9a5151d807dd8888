"""The peak resident memory of a real worker, as the system accounts it."""

import tempfile
from pathlib import Path

import psutil

import gpuseis
from bench.sheets import dated_copies, full_sheet


def peak_gb(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e9


def _worker_peak_gb(scans: Path, device: str) -> tuple[float, int]:
    peaks = []
    with tempfile.TemporaryDirectory() as scratch:
        outcome = gpuseis.run(
            scans,
            scratch,
            device=device,
            workers=1,
            progress=lambda *_: peaks.extend(map(peak_gb, psutil.Process().children(recursive=True))),
        )
        assert not outcome.failures, outcome.failures
        return max(peaks), int(gpuseis.Archive(scratch).sheets().accepted.min())


def measure(folder: Path, device: str) -> dict:
    rows = []
    _worker_peak_gb(full_sheet(folder, "calm").parent, device)  # so that compiling is not what is measured
    for dpi, kinds, days, target in ((300, ["calm", "storm"], 10, 0.6), (1200, ["calm"], 2, 4)):
        images = [full_sheet(folder, kind, dpi) for kind in kinds]
        with tempfile.TemporaryDirectory() as scratch:
            peak, accepted = _worker_peak_gb(dated_copies(Path(scratch) / "scans", images, days, "Z"), device)
        rows.append({"dpi": dpi, "sheets": days, "least minutes read": accepted, "peak_gb": peak, "target_gb": target})
    return {"a worker's peak": rows}
