"""Draw paper deflection as a drum recorder would, and as a scanner would see the sheet."""

from dataclasses import dataclass
from typing import Literal

import cv2
import numpy as np
from numba import njit

from gpuseis.instruments import Drum
from gpuseis.timebase import RATE_HZ

MARGIN_MM = 18.0
CLAMP_S = 8.0


@dataclass(frozen=True)
class Look:
    """How a sheet was recorded, kept and scanned."""

    dpi: float = 300
    pitch_mm: float = 5.0
    stroke_mm: float = 0.45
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


def draw_sheet(paper_m: np.ndarray, start_s: float, drum: Drum, look: Look, rng: np.random.Generator) -> np.ndarray:
    """A grey scan of deflection sampled at RATE_HZ, whose first sample is `start_s` after a true hour."""
    px_mm = look.dpi / 25.4
    turn_s = 60 * drum.line_minutes * (1 + look.turn_error)
    turn_mm = turn_s * drum.speed_mm_min / 60
    lines = np.ceil(look.first_turn + paper_m.size / RATE_HZ / turn_s)
    size_mm = np.array([turn_mm + 2 * MARGIN_MM, lines * look.pitch_mm + 2.5 * MARGIN_MM])
    cos, sin = np.cos(np.radians(look.skew_deg)), np.sin(np.radians(look.skew_deg))
    turn = np.array([[cos, -sin], [sin, cos]])
    width, height = np.ceil((np.abs(turn) @ size_mm + (MARGIN_MM if look.border else 0)) * px_mm).astype(int)

    def place(x_mm: np.ndarray, y_mm: np.ndarray) -> np.ndarray:
        return turn @ np.array([x_mm - size_mm[0] / 2, y_mm - size_mm[1] / 2]) * px_mm + [[width / 2], [height / 2]]

    time_s, up_mm, lit = _pen(paper_m, start_s, drum, look, rng)
    turns = look.first_turn + (time_s + _lead_s(time_s, look.wander, rng)) / turn_s
    lit &= turns % 1 < 1 - CLAMP_S / turn_s
    x_mm = MARGIN_MM + turns % 1 * turn_mm
    if drum.arm_mm:
        x_mm += drum.arm_mm * (1 - np.sqrt(1 - (up_mm / drum.arm_mm) ** 2))
    y_mm = 1.5 * MARGIN_MM + (turns if drum.line_order == "down" else lines - turns) * look.pitch_mm - up_mm
    exposure = np.zeros((height, width), np.float32)
    step_px = (time_s[1] - time_s[0]) * drum.speed_mm_min / 60 * px_mm
    x_px, y_px = place(x_mm, y_mm)
    _expose(exposure, x_px, y_px, lit, step_px, 1.0 if look.medium == "smoked" else 0.3)
    corners = place(np.array([0, 1, 1, 0]) * size_mm[0], np.array([0, 0, 1, 1]) * size_mm[1])
    return _develop(exposure, corners.T, look, rng)


def _lead_s(time_s: np.ndarray, wander: float, rng: np.random.Generator) -> np.ndarray:
    """How far a drum of wandering speed has run ahead since the start."""
    coarse_s = np.arange(0, time_s[-1] + 4, 2.0)
    periods_s = np.array([[610.0], [1370], [3900], [11_000]]) * rng.uniform(0.8, 1.25, (4, 1))
    swings = periods_s / (2 * np.pi) * np.sin(2 * np.pi * (coarse_s / periods_s + rng.random((4, 1))))
    lead_s = wander * np.sqrt(0.5) * swings.sum(axis=0)
    return np.interp(time_s, coarse_s, lead_s - lead_s[0])


def _pen(
    paper_m: np.ndarray, start_s: float, drum: Drum, look: Look, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times, deflection with the marks in it, and whether the pen writes, four times finer than the input."""
    up_mm = cv2.resize(paper_m[None] * 1e3, None, fx=4, fy=1, interpolation=cv2.INTER_CUBIC)[0]
    time_s = (np.arange(up_mm.size) - 1.5) / (4 * RATE_HZ)
    lit = np.ones(time_s.size, bool)
    minutes = np.arange(np.floor(start_s / 60) - 1, (start_s + time_s[-1]) / 60 + 1)
    minutes = minutes[rng.random(minutes.size) >= look.missing_marks]
    long = (minutes % 60 == 0) & (drum.hour_marks == "larger")
    false_s = rng.uniform(0, time_s[-1], int(look.false_marks * minutes.size))
    marks = [
        (minute * 60 + look.clock_correction_s - start_s, drum.long_mark_s if hour else drum.minute_mark_s, hour)
        for minute, hour in zip(minutes, long, strict=True)
    ]
    for at_s, length_s, hour in marks + [(at_s, drum.minute_mark_s, False) for at_s in false_s]:
        begin_s = at_s - length_s if drum.marks == "gap" else at_s
        begin, end = np.searchsorted(time_s, [begin_s, begin_s + length_s])
        if drum.marks == "spike":
            up_mm[begin:end] += (2.6 if hour else 1.4) * np.sin(np.pi * (time_s[begin:end] - begin_s) / length_s)
        elif drum.marks == "offset":
            up_mm[begin:end] += 1.6
            lit[max(begin - 1, 0) : begin] = lit[max(end - 1, 0) : end] = False  # the jump is too quick to show
        else:
            lit[begin:end] = False
    if drum.hour_marks == "gap":
        before_s = drum.long_mark_s if drum.hour_edge == "end" else 0
        lit &= (time_s + start_s + before_s) % 3600 >= drum.long_mark_s
    if look.outage_s:
        lit &= (time_s < look.outage_s[0]) | (time_s > look.outage_s[1])
    return time_s, up_mm, lit


@njit(cache=True, nogil=True)
def _expose(
    exposure: np.ndarray, x_px: np.ndarray, y_px: np.ndarray, lit: np.ndarray, step_px: float, evenness: float
) -> None:
    """Lay down the path. A stylus (`evenness` 1) marks every length alike; a light beam fades where it is fast."""
    for i in range(x_px.size - 1):
        length = np.hypot(x_px[i + 1] - x_px[i], y_px[i + 1] - y_px[i])
        if not lit[i] or abs(x_px[i + 1] - x_px[i]) > exposure.shape[1] / 2:
            continue
        dabs = int(2 * length) + 1
        light = step_px * (length / step_px) ** evenness / dabs
        for dab in range(dabs):
            share = (dab + 0.5) / dabs
            x, y = x_px[i] + share * (x_px[i + 1] - x_px[i]), y_px[i] + share * (y_px[i + 1] - y_px[i])
            column, row = int(x), int(y)
            if 0 <= y < exposure.shape[0] - 1 and 0 <= x < exposure.shape[1] - 1:
                right, down = x - column, y - row
                exposure[row, column] += light * (1 - right) * (1 - down)
                exposure[row, column + 1] += light * right * (1 - down)
                exposure[row + 1, column] += light * (1 - right) * down
                exposure[row + 1, column + 1] += light * right * down


def _develop(exposure: np.ndarray, corners_px: np.ndarray, look: Look, rng: np.random.Generator) -> np.ndarray:
    paper, ink, surround, grain = {"paper": (215, 30, 20, 3), "film": (40, 230, 240, 3), "smoked": (55, 205, 235, 10)}[
        look.medium
    ]
    blur_px = look.stroke_mm * look.dpi / 25.4 / 3.4
    cv2.GaussianBlur(exposure, (0, 0), blur_px, dst=exposure)
    exposure *= -2.8 * blur_px * np.sqrt(2 * np.pi)
    cover = cv2.convertScaleAbs(cv2.exp(exposure, dst=exposure), alpha=-255, beta=255)
    _deface(cover, look, rng)
    size = cover.shape[::-1]
    stains = np.maximum(cv2.resize(rng.standard_normal((7, 22)), (176, 56), interpolation=cv2.INTER_CUBIC) - 1.2, 0)
    tone = (
        cv2.resize(rng.normal(0.04, 0.02, (3, 9)), (176, 56), interpolation=cv2.INTER_CUBIC) + 0.3 * look.wear * stains
    )
    bare = cv2.resize(np.clip(255 * (1 - tone), 120, 255).astype(np.uint8), size)
    bare = cv2.multiply(bare, cv2.bitwise_not(cover), scale=1 / 255)
    grey = cv2.convertScaleAbs(bare, alpha=(paper - ink) / 255, beta=ink)
    if look.border:
        inside = cv2.fillConvexPoly(np.zeros_like(grey), corners_px.astype(np.int32), 1)
        grey[inside == 0] = surround
    noise = np.round(rng.normal(0, grain, (509, 1021))).astype(np.int8)
    noise = np.tile(noise, (size[1] // 509 + 1, size[0] // 1021 + 1))[: size[1], : size[0]]
    return cv2.add(grey, noise, dtype=cv2.CV_8U)


def _deface(cover: np.ndarray, look: Look, rng: np.random.Generator) -> None:
    """A title, dust, and by the wear: writing, scratches and a fold."""
    px_mm, size = look.dpi / 25.4, np.array(cover.shape[::-1])
    pen_px, area = max(round(0.35 * px_mm), 1), cover.size / px_mm**2 / 280_000  # in full sheets

    def anywhere() -> tuple[int, int]:
        x, y = rng.random(2) * size
        return int(x), int(y)

    cv2.putText(cover, "SIMULATED", (size[0] // 12, round(9 * px_mm)), cv2.FONT_HERSHEY_SIMPLEX, px_mm / 5, 230, pen_px)
    for _ in range(round(area * (60 + 300 * look.wear))):
        cv2.circle(cover, anywhere(), round(rng.uniform(0.05, 0.4) * px_mm), int(rng.uniform(100, 230)), -1)
    for _ in range(round(area * 25 * look.wear)):
        cv2.putText(cover, str(rng.integers(60)), anywhere(), cv2.FONT_HERSHEY_SIMPLEX, px_mm / 8, 230, pen_px)
        x, y = anywhere()
        dx, dy = np.round(rng.normal(0, 12 * px_mm, 2)).astype(int).tolist()
        cv2.line(cover, (x, y), (x + dx, y + dy), 120, max(pen_px // 2, 1))
    if look.wear >= 0.5:
        x = anywhere()[0]
        cv2.line(cover, (x, 0), (x + round(5 * px_mm), int(size[1])), 150, pen_px)
