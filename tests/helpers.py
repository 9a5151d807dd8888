"""Small simulated sheets, and ways to run the product on them."""

import datetime as dt
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache

import cv2
import numpy as np

from gpuseis.archive.record import time_us
from gpuseis.archive.writer import stage, writing
from gpuseis.backend import get_backend
from gpuseis.batch.terms import current_terms
from gpuseis.findings import BY_DESIGN
from gpuseis.instruments import Catalog
from gpuseis.paper.sheet import digitize_bytes
from gpuseis.sheets.log import Sheet
from gpuseis.simulate import Look, Simulated, compare_minutes, simulate_sheet, steady
from gpuseis.timebase import seconds

START = dt.datetime(1953, 1, 28, 7, 46, 20)
SMOKED = {
    "magnification": 180,
    "period_s": 9,
    "damping": 0.45,
    "speed_mm_min": 30,
    "line_order": "down",
    "marks": "spike",
    "arm_mm": 200,
}
# Short lines keep the images small. Each kind: instrument, constants, look and the rms on paper.
KINDS = {
    "paper": ("ucc-galitzin", {"line_minutes": 12}, Look(dpi=220, clock_correction_s=21.4), 0.3),
    "film": (
        "wwssn-lp",
        {"line_minutes": 20, "magnification": 1500},
        Look(medium="film", pitch_mm=9, stroke_mm=0.35, border=True),
        0.5,
    ),
    "chip": (
        "wwssn-lp",
        {"line_minutes": 20, "magnification": 1500},
        Look(dpi=285, pitch_mm=9.6, tallness=2.6, slit=0.2, saturation=25, evenness=0, dust=0.5, sharpening=0.5),
        0.3,
    ),
    "short": ("wwssn-sp", {"line_minutes": 6, "magnification": 25_000}, Look(dpi=200, pitch_mm=4, stroke_mm=0.3), 0.3),
    "smoked": ("wiechert", {**SMOKED, "line_minutes": 12}, Look(dpi=250, medium="smoked", stroke_mm=0.25), 0.25),
}
LOG_HEADER = "file,station,component,start,instrument,line_minutes"


@dataclass(frozen=True)
class Case:
    sheet: Sheet
    truth: Simulated

    def data(self, suffix=".png"):
        return cv2.imencode(suffix, self.truth.image)[1].tobytes()

    def read(self, image=None, device="cpu", correction="full", hints=(), **changes):
        data = self.data() if image is None else cv2.imencode(".png", np.ascontiguousarray(image))[1].tobytes()
        return digitize_bytes(get_backend(device), data, replace(self.sheet, **changes), correction, hints)

    def score(self, record):
        """The share of whole minutes that are accepted and good, the count accepted but wrong, and the gain."""
        accepted = record.table["accepted"].to_numpy()
        begin_s = time_us(record.table)[accepted] / 1e6 - seconds(self.truth.start)
        found = compare_minutes(self.truth.motion.paper_m, begin_s, record.arrays["paper"][accepted] * 1e-6)
        whole = np.count_nonzero(~np.isin(record.table["code"].to_numpy(), BY_DESIGN))
        return found.good.sum() / whole, int(found.wrong.sum()), float(np.nanmedian(found.gain))


def make_case(
    kind="paper",
    hours=3.5,
    seed=0,
    rms_mm=None,
    start=START,
    constants=None,
    earthquake=None,
    pulse=None,
    period_s=None,
    teleseism=None,
    spectrum=None,
    **look,
):
    name, own, usual, usual_mm = KINDS[kind]
    instrument = Catalog().resolve(name, "UCC", "Z", start.date(), own | (constants or {}), "test")
    truth = simulate_sheet(
        instrument,
        start,
        hours,
        spectrum(instrument)
        if spectrum
        else steady(instrument, rms_mm or usual_mm, period_s or (4.8 if kind == "chip" else 6.5)),
        replace(usual, **look),
        seed,
        earthquake,
        pulse,
        teleseism,
    )
    return Case(Sheet("test.png", "UCC", "Z", start.replace(second=0), instrument), truth)


@cache
def usual_case():
    return make_case()


@cache
def usual_record():
    return usual_case().read()


@cache
def chip_case():
    """A stroke that is as tall as its waves are long, and offset marks that touch it."""
    return make_case("chip", hours=4.3, constants={"coupling": 0})


@cache
def chip_record():
    return chip_case().read()


def write_scans(folder, count=2):
    """Copies of the usual sheet on successive days, with their log."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = [LOG_HEADER]
    for day in range(count):
        (folder / f"day{day}.jpg").write_bytes(usual_case().data(".jpg"))
        rows.append(f"day{day}.jpg,UCC,Z,{START + dt.timedelta(days=day):%Y-%m-%d %H:%M},ucc-galitzin,12")
    (folder / "sheets.csv").write_text("\n".join(rows) + "\n")
    return folder


def write_archive(path, records):
    with writing(path) as writer:
        writer.commit([stage(writer.store, record) for record in records])
    return path


def command(*arguments):
    return [sys.executable, "-m", "gpuseis", *map(str, arguments)]


def cli(*arguments, **options):
    done = subprocess.run(command(*arguments), capture_output=True, text=True, timeout=600, **options)
    assert "Traceback" not in done.stderr and "unexpected error" not in done.stderr, done.stderr
    return done


def in_this_process(monkeypatch):
    """Let `run` do its jobs one by one with no cluster, so that it is quick and a test's patches reach them."""
    monkeypatch.setattr("gpuseis.paper.run.connect", lambda *_: nullcontext())
    monkeypatch.setattr("gpuseis.paper.run.run_jobs", lambda _, work, jobs, *rest: ([work(job)] for job in jobs))


def fatal_two(job):
    return os.kill(os.getpid(), signal.SIGKILL) if job == 2 else job


def fatal_on_a_gpu(job):
    return job if current_terms().shuns_gpu else fatal_two(job)
