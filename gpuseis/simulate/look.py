"""How a sheet was recorded, kept and scanned."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from gpuseis.simulate.troubles import Troubles

THIN_SATURATION = 2.8


@dataclass(frozen=True)
class Look:
    dpi: float = 300
    pitch_mm: float = 5.0
    stroke_mm: float = 0.45  # along time
    skew_deg: float = 0.4
    medium: Literal["paper", "film", "smoked"] = "paper"
    first_turn: float = 0.35  # the part of the first line that is blank
    turn_error: float = -0.003  # of a turn's duration
    wander: float = 0.004  # rms of the drum's speed
    clock_correction_s: float = 0.0  # true time minus the station clock's
    outage_s: tuple[float, float] | None = None  # the lamp is out, in seconds after the first ink
    missing_marks: float = 0.0  # share of minute marks that fail
    false_marks: float = 0.0  # marks at random times, for each true one
    wear: float = 0.0  # 1 is stains, a fold, scratches and writing in plenty
    border: bool = False  # a scanner lid or film edge around the paper
    tallness: float = 1.0  # the spot's height over its width
    slit: float = 0.0  # the share of that height that is the image of a slit, evenly lit, and not blur
    saturation: float = THIN_SATURATION  # exposure at rest: darkness is 1 - exp(-exposure)
    evenness: float | None = None  # 0 for a light beam, 1 for a stylus; by the medium if not given
    lift_mm: float = 1.6  # of offset marks
    lean: float = 0.0  # how far along the line the spot goes for each unit of deflection
    ghost: float = 0.0  # the exposure of a reflection beside each line, over the line's own
    fade: float = 0.0  # the share of its light that the lamp loses by the end
    dust: float = 0.0  # 1 is as many bare specks and hairs as on a much-used film chip
    streaks: float = 0.0  # 1 is a scanner with a dirty sensor
    stamp: bool = False  # a box of writing that the first lines run through
    blur_px: float = 0.0  # of the scanner's lens
    sharpening: float = 0.0  # 1 is an unsharp mask of full strength
    gamma: float = 1.0
    troubles: Troubles = field(default_factory=Troubles)


def photographic_look(rng: np.random.Generator, pitch_mm: float) -> Look:
    """Any photographic record, from a fine spot on paper to an overexposed slit on a dusty film chip."""
    tallest = min(3.2, 0.15 * pitch_mm / 0.4)  # nobody spaces lines closer than some seven strokes
    return Look(
        dpi=rng.uniform(200, 400),
        pitch_mm=pitch_mm * rng.uniform(0.9, 1.1),
        stroke_mm=rng.uniform(0.3, 0.55),
        skew_deg=rng.uniform(-2, 2),
        medium="film" if rng.random() < 0.5 else "paper",
        first_turn=rng.uniform(0.1, 0.8),
        turn_error=rng.uniform(-0.006, 0.006),
        wander=rng.uniform(0.0005, 0.005),
        wear=rng.uniform(0, 0.4),
        border=bool(rng.random() < 0.5),
        tallness=rng.uniform(1, tallest),
        slit=rng.uniform(0, 0.7),
        saturation=float(np.exp(rng.uniform(np.log(2.5), np.log(60)))),
        evenness=rng.uniform(0, 0.3),
        lift_mm=rng.uniform(1.3, 2.2),
        fade=rng.uniform(0, 0.5),
        dust=rng.uniform(0, 1),
        streaks=rng.uniform(0, 1),
        stamp=bool(rng.random() < 0.5),
        blur_px=rng.uniform(0, 0.8),
        sharpening=rng.uniform(0, 1),
        gamma=rng.uniform(0.7, 1.4),
    )
