"""Large earthquakes: 14 h of a WWSSN film chip with random ink, a calibration pulse, and a teleseism of random size."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bench.scoring import score
from bench.sheets import START, WWSSN
from gpuseis.simulate import Simulated, photographic_look, simulate_sheet, steady

HOURS, SEEDS, PITCH_MM = 14, range(3000, 3012), 9.6


def drawn_sheet(
    seed: int, hours: float = HOURS, pulse: tuple | None = (2.3, 35), onset_h: tuple = (4, 7)
) -> tuple[Simulated, float]:
    rng = np.random.default_rng(seed)
    look, peak_mm = replace(photographic_look(rng, PITCH_MM), wander=rng.uniform(0.0005, 0.003)), rng.uniform(25, 75)
    spectrum = steady(WWSSN, rng.uniform(0.15, 0.5), 4.8)
    drawn = simulate_sheet(WWSSN, START, hours, spectrum, look, seed, None, pulse, (rng.uniform(*onset_h), peak_mm))
    return drawn, peak_mm


def _random(device: str, seed: int) -> dict:
    drawn, peak_mm = drawn_sheet(seed)
    found = score(drawn, WWSSN, device, large_mm=PITCH_MM)
    return {"seed": seed, "peak_mm": peak_mm, **{name: found.get(name, 0) for name in ("good_%", "wrong_%", "large_%")}}


def measure(folder: Path, device: str) -> dict:
    rows = [_random(device, seed) for seed in SEEDS]
    spread = pd.DataFrame(rows).drop(columns="seed").quantile(np.array([0, 0.5, 1])).rename_axis("quantile")
    return {"random sheets": rows, "their spread": spread.reset_index().to_dict("records")}
