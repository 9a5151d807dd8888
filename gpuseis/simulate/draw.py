"""Draw paper deflection as a drum recorder would."""

import cv2
import numpy as np

from gpuseis.backend.cache import cached_jit
from gpuseis.instruments import Drum
from gpuseis.simulate.develop import develop
from gpuseis.simulate.look import Look
from gpuseis.simulate.troubles import TEAR_MM, Warp, baseline_spacings, running_s
from gpuseis.timebase import RATE_HZ

MARGIN_MM = 18.0  # of bare paper around the record
GHOST_MM = 1.7, 1.0  # from the spot to its reflection, down the sheet and along it
CLAMP_S = 8.0  # of each turn, during which the drum's clamp hides the paper


def draw_sheet(
    paper_m: np.ndarray, start_s: float, drum: Drum, look: Look, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A grey scan of deflection sampled at RATE_HZ, whose first sample is `start_s` after a true hour.

    Also where each sample lies on it, and where its zero does: (2, samples, x and y).
    """
    px_mm = look.dpi / 25.4
    turn_s = 60 * drum.line_minutes * (1 + look.turn_error)
    turn_mm = turn_s * drum.speed_mm_min / 60
    time_s, up_mm, lit = _pen(paper_m, start_s, drum, look, rng)
    ran_s = running_s(time_s, look.troubles)
    turns = look.first_turn + (ran_s + _lead_s(ran_s, look.wander, rng)) / turn_s
    across = baseline_spacings(time_s, turns, look.troubles, rng)
    across = across - min(across.min(), 0)
    lines = np.ceil(max(look.first_turn + paper_m.size / RATE_HZ / turn_s, across.max() - 0.1))
    size_mm = np.array([turn_mm + 2 * MARGIN_MM, lines * look.pitch_mm + 2.5 * MARGIN_MM])
    cos, sin = np.cos(np.radians(look.skew_deg)), np.sin(np.radians(look.skew_deg))
    turn, warp = np.array([[cos, -sin], [sin, cos]]), Warp(look.troubles, size_mm, rng)
    nearest = 1 - np.abs(look.troubles.perspective).sum() / 2
    width, height = np.ceil((np.abs(turn) @ size_mm / nearest + (MARGIN_MM if look.border else 0)) * px_mm).astype(int)

    def place(x_mm: np.ndarray, y_mm: np.ndarray) -> np.ndarray:
        return turn @ warp(x_mm, y_mm) * px_mm + [[width / 2], [height / 2]]

    def height_mm(across: np.ndarray) -> np.ndarray:
        return 1.5 * MARGIN_MM + (across if drum.line_order == "down" else lines - across) * look.pitch_mm

    lit &= turns % 1 < 1 - CLAMP_S / turn_s
    x_mm, y_mm = MARGIN_MM + turns % 1 * turn_mm, height_mm(across) - up_mm
    x_mm += look.lean * up_mm
    if drum.arm_mm:
        x_mm += drum.arm_mm * (1 - np.sqrt(1 - (up_mm / drum.arm_mm) ** 2))
    lit &= np.abs(warp.past_tear_mm(x_mm, y_mm)) > TEAR_MM / 2
    exposure = np.zeros((height, width), np.float32)
    step_px = (time_s[1] - time_s[0]) * drum.speed_mm_min / 60 * px_mm
    x_px, y_px = place(x_mm, y_mm)
    evenness = (1.0 if look.medium == "smoked" else 0.3) if look.evenness is None else look.evenness
    _expose(exposure, x_px, y_px, lit * (1 - look.fade * time_s / time_s[-1]), step_px, evenness)
    if look.ghost:
        exposure += look.ghost * np.roll(exposure, np.round(np.multiply(GHOST_MM, px_mm)).astype(int), (0, 1))
    if look.troubles.rules:
        for rule in _rules(turns, across):
            along_mm = MARGIN_MM + np.arange(rule[0] * turn_mm, rule[1] * turn_mm, step_px / px_mm)
            rule_px = place(along_mm, height_mm(np.full(along_mm.size, rule[2])))
            _expose(exposure, *rule_px, np.ones(along_mm.size), step_px, evenness)
    corners = place(np.array([0, 1, 1, 0]) * size_mm[0], np.array([0, 0, 1, 1]) * size_mm[1])
    places_px = np.array([[x_px, y_px], place(turns % 1 * turn_mm + MARGIN_MM, y_mm + up_mm)], np.float32)
    return develop(exposure, corners.T, look, rng), places_px[..., 2::4].transpose(0, 2, 1).copy()


def _rules(turns: np.ndarray, across: np.ndarray) -> list[tuple[float, float, float]]:
    """Ruled lines: the shares of a turn that each spans, and its height, just where a line would be taken to go on."""
    first, last = turns[0] % 1, turns[-1] % 1
    before = [(max(first - 0.3, 0), first - 0.02, across[0] - 0.15 - row) for row in range(2)]
    return before + [(last + 0.02, min(last + 0.3, 1), across[-1] + 0.15 + row) for row in range(2)]


def _lead_s(time_s: np.ndarray, wander: float, rng: np.random.Generator) -> np.ndarray:
    """How far a drum of wandering speed has run ahead since the start."""
    coarse_s = np.arange(0, time_s[-1] + 4, 2.0)
    periods_s = np.array([[610.0], [1370], [3900], [11_000]]) * rng.uniform(0.8, 1.25, (4, 1))
    leads_s = periods_s / (2 * np.pi) * np.sin(2 * np.pi * (coarse_s / periods_s + rng.random((4, 1))))
    lead_s = wander * np.sqrt(0.5) * leads_s.sum(axis=0)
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
    minutes = minutes[(minutes % 60 != 0) | (drum.hour_marks != "omitted")]
    long = (minutes % 60 == 0) & (drum.hour_marks == "larger")
    false_s = rng.uniform(0, time_s[-1], int(look.false_marks * minutes.size))
    marks = [
        (minute * 60 + look.clock_correction_s - start_s, drum.long_mark_s if hour else drum.minute_mark_s, hour)
        for minute, hour in zip(minutes, long, strict=True)
    ]
    if lesser_s := look.troubles.lesser_marks_s:
        marks += [(at_s + 30, lesser_s, False) for at_s, *_ in marks]
    for at_s, length_s, hour in marks + [(at_s, drum.minute_mark_s, False) for at_s in false_s]:
        begin_s = at_s - length_s if drum.minute_edge == "end" else at_s
        begin, end = np.searchsorted(time_s, [begin_s, begin_s + length_s])
        if drum.marks == "spike":
            up_mm[begin:end] += (2.6 if hour else 1.4 * min(length_s / drum.minute_mark_s, 1)) * np.sin(
                np.pi * (time_s[begin:end] - begin_s) / length_s
            )
        elif drum.marks == "offset":
            up_mm[begin:end] += look.lift_mm
            lit[max(begin - 1, 0) : begin] = lit[max(end - 1, 0) : end] = False  # the jump is too quick to show
        else:
            lit[begin:end] = False
    if drum.hour_marks == "gap":
        before_s = drum.long_mark_s if drum.hour_edge == "end" else 0
        lit &= (time_s + start_s + before_s) % 3600 >= drum.long_mark_s
    if look.outage_s:
        lit &= (time_s < look.outage_s[0]) | (time_s > look.outage_s[1])
    return time_s, up_mm, lit


@cached_jit(nogil=True)
def _expose(
    exposure: np.ndarray, x_px: np.ndarray, y_px: np.ndarray, lit: np.ndarray, step_px: float, evenness: float
) -> None:
    """Lay down the path. A stylus (`evenness` 1) marks every length alike; a light beam fades where it is fast."""
    for i in range(x_px.size - 1):
        length = np.hypot(x_px[i + 1] - x_px[i], y_px[i + 1] - y_px[i])
        if lit[i] == 0 or abs(x_px[i + 1] - x_px[i]) > exposure.shape[1] / 2:
            continue
        dabs = int(2 * length) + 1
        light = lit[i] * step_px * (length / step_px) ** evenness / dabs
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
