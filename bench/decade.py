"""Ten station-years, 10,950 small sheets: does time or memory grow as the archive does?"""

import datetime as dt
import tempfile
import time
from pathlib import Path

import cv2
import psutil

import gpuseis
from bench.commands import command_s
from tests.helpers import LOG_HEADER, START, make_case

DAYS, PARTS = 3650, 5
EARLY_DAYS = DAYS // 5  # the archive is also timed at this size


def _add_days(scans: Path, images: list[Path], days: range) -> None:
    with (scans / "sheets.csv").open("a") as log:
        for day in days:
            for at, component in enumerate("ZNE"):
                (scans / (name := f"{day}{component}.jpg")).symlink_to(images[(day + at) % len(images)])
                log.write(f"{name},UCC,{component},{START + dt.timedelta(days=day):%Y-%m-%d %H:%M},ucc-galitzin,12\n")


def _run(scans: Path, archive: Path, device: str, before: int, parts: int) -> list[dict]:
    rows, last = [], [0, 0.0]

    def progress(done: int, total: int) -> None:
        now, me = time.perf_counter(), psutil.Process()
        if done and not last[0]:  # once the workers have started
            last[:] = done, now
        if done >= total * (len(rows) + 1) // parts:
            worker_gb = max(child.memory_info().rss for child in me.children(recursive=True)) / 1e9
            rate = {"sheets": before + done, "s_a_sheet": (now - last[1]) / (done - last[0])}
            rows.append(rate | {"client_gb": me.memory_info().rss / 1e9, "worker_gb": worker_gb})
            last[:] = done, now

    assert not gpuseis.run(scans, archive, device=device, progress=progress).failures
    return rows


def measure(folder: Path, device: str) -> dict:
    rows, after = [], []
    with tempfile.TemporaryDirectory(dir=folder) as name:
        scratch = Path(name).resolve()
        scans, archive, images = scratch / "scans", scratch / "archive", [scratch / f"{seed}.jpg" for seed in range(3)]
        for seed, path in enumerate(images):
            cv2.imwrite(str(path), make_case(hours=1.4, seed=seed, dpi=120).truth.image)
        scans.mkdir()
        (scans / "sheets.csv").write_text(LOG_HEADER + "\n")
        for days, parts in ((range(EARLY_DAYS), 1), (range(EARLY_DAYS, DAYS), PARTS - 1)):
            _add_days(scans, images, days)
            rows += _run(scans, archive, device, 3 * days.start, parts)
            after.append(
                {
                    "sheets": 3 * days.stop,
                    "rerun_s": command_s("run", scans, "--out", archive),
                    "summary_s": command_s("summary", archive, "--out", scratch / "summary.csv"),
                    "report_s": command_s("report", archive, "--out", scratch / "report"),
                }
            )
    growth = {name: after[1][name] / early for name, early in after[0].items()}
    return {"as it goes": rows, "whole commands; the last row is the ratio": [*after, growth]}
