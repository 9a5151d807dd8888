"""Calibration pulses: 3 h of a film chip drawn with random periods, and read as a 15-100 set."""

import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

import gpuseis
from bench.sheets import CHIP, START, WWSSN
from gpuseis.archive.writer import stage, writing
from gpuseis.batch.devices import worker_backend
from gpuseis.paper.sheet import digitize_bytes
from gpuseis.sheets.log import Sheet
from gpuseis.simulate import simulate_sheet, steady

SHEETS = 24


def _one(seed: int, device: str) -> dict:
    rng = np.random.default_rng(seed)
    true = {"period_s": rng.uniform(12, 30), "galvanometer_period_s": rng.uniform(80, 120)}
    logged = replace(WWSSN, drum=WWSSN.drum.model_copy(update={"line_minutes": 20}))
    drawn = replace(logged, response=logged.response.model_copy(update=true))
    pulse, waves = (rng.uniform(1.2, 1.5), rng.choice([-1, 1]) * rng.uniform(25, 40)), rng.uniform(0.1, 0.35)
    sheet = simulate_sheet(drawn, START, 3, steady(drawn, waves, 4.8), replace(CHIP, stamp=False), seed, pulse=pulse)
    data, described = cv2.imencode(".jpg", sheet.image)[1].tobytes(), Sheet("bench", "SIM", "Z", START, logged)
    with tempfile.TemporaryDirectory() as folder:
        with writing(folder) as writer:
            writer.commit([stage(writer.store, digitize_bytes(worker_backend(device), data, described, "full"))])
        table = gpuseis.pulses(folder).table
    if table.empty:
        return {**true, "flag": "not found"}
    found = table.iloc[0]
    errors = {f"{name}_off_%": 100 * (found[name] / value - 1) for name, value in true.items()}
    return {**true, **errors, "period_error_%": 100 * found.period_error_s / true["period_s"], "flag": found.flag[:40]}


def measure(folder: Path, device: str) -> dict:
    return {"sheets": [_one(seed, device) for seed in range(SHEETS)]}
