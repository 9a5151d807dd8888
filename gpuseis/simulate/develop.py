"""From the path of the light to a scan: the spot, the emulsion, the years in a box, and the scanner."""

import cv2
import numpy as np

from gpuseis.simulate.look import THIN_SATURATION, Look

# Grey levels of the paper, the ink and what surrounds the sheet, and the grain's standard deviation.
MEDIA = {"paper": (215, 30, 20, 3), "film": (40, 230, 240, 3), "smoked": (55, 205, 235, 10)}
STROKE_SIGMAS = 3.4  # in the width of a stroke of THIN_SATURATION
SHEET_MM2 = 280_000  # damage is counted for a sheet of this size
SHARPENING_PX = 2.0  # the radius of a scanner's unsharp mask


def develop(exposure: np.ndarray, corners_px: np.ndarray, look: Look, rng: np.random.Generator) -> np.ndarray:
    paper, ink, surround, grain = MEDIA[look.medium]
    cover = _darken(exposure, look)
    _deface(cover, look, rng)
    size = cover.shape[::-1]
    stains = np.maximum(cv2.resize(rng.standard_normal((7, 22)), (176, 56), interpolation=cv2.INTER_CUBIC) - 1.2, 0)
    tone = cv2.resize(rng.normal(0.04, 0.02, (3, 9)), (176, 56), interpolation=cv2.INTER_CUBIC)
    bare = cv2.resize(np.clip(255 * (1 - tone - 0.3 * look.wear * stains), 120, 255).astype(np.uint8), size)
    if look.troubles.tide_marks:
        bare = cv2.multiply(bare, _tide_marks(size, look, rng), scale=1 / 255)
        cover = cv2.convertScaleAbs(cover, alpha=0.4)
    bare = cv2.multiply(bare, cv2.bitwise_not(cover), scale=1 / 255)
    _scatter_dust(bare, look, rng)
    grey = cv2.convertScaleAbs(bare, alpha=(paper - ink) / 255, beta=ink)
    if look.border:
        inside = cv2.fillConvexPoly(np.zeros_like(grey), corners_px.astype(np.int32), 1)
        grey[inside == 0] = surround
    return _scan(grey, grain, look, rng)


def _darken(exposure: np.ndarray, look: Look) -> np.ndarray:
    """Spread the light as the spot does, and saturate it. A stroke is about as wide whatever its saturation."""
    swelling = np.sqrt(np.log(2 + look.saturation) / np.log(2 + THIN_SATURATION))
    width_px = look.stroke_mm * look.dpi / 25.4
    sigma_x, slit_px = width_px / STROKE_SIGMAS / swelling, 2 * round(look.slit * look.tallness * width_px / 2) + 1
    sigma_y = max(look.tallness * width_px - (slit_px - 1) * 0.6, width_px) / STROKE_SIGMAS / swelling
    along, across = (cv2.getGaussianKernel(2 * round(4 * sigma) + 1, sigma)[:, 0] for sigma in (sigma_x, sigma_y))
    across = np.convolve(across, np.ones(slit_px))
    cv2.sepFilter2D(exposure, -1, along, -look.saturation * across / across.max(), dst=exposure)
    return cv2.convertScaleAbs(cv2.exp(exposure, dst=exposure), alpha=-255, beta=255)


def _tide_marks(size: tuple[int, int], look: Look, rng: np.random.Generator) -> np.ndarray:
    """The share of the light, in 255ths, that the paper keeps: damp darkens it, and most of all where it stopped."""
    damp = cv2.resize(rng.standard_normal((3, 6)).astype(np.float32), size, interpolation=cv2.INTER_CUBIC) > 0.3
    inside_mm = cv2.distanceTransform(damp.view(np.uint8), cv2.DIST_L2, 3) * 25.4 / look.dpi
    return (255 * (1 - damp * (0.15 + 0.2 * np.exp(-inside_mm / 0.8)))).astype(np.uint8)


def _anywhere(image: np.ndarray, rng: np.random.Generator) -> tuple[int, int]:
    x, y = rng.random(2) * image.shape[::-1]
    return int(x), int(y)


def _deface(cover: np.ndarray, look: Look, rng: np.random.Generator) -> None:
    """Draw a title, dirt and a stamp on the sheet, and as it is worn, writing, scratches and a fold."""
    px_mm, (height, width) = look.dpi / 25.4, cover.shape
    pen_px, area, font = max(round(0.35 * px_mm), 1), cover.size / px_mm**2 / SHEET_MM2, cv2.FONT_HERSHEY_SIMPLEX
    cv2.putText(cover, "SIMULATED", (width // 12, round(9 * px_mm)), font, px_mm / 5, 230, pen_px)
    for _ in range(round(area * (60 + 300 * look.wear))):
        cv2.circle(cover, _anywhere(cover, rng), round(rng.uniform(0.05, 0.4) * px_mm), int(rng.uniform(100, 230)), -1)
    for _ in range(round(area * 25 * look.wear)):
        cv2.putText(cover, str(rng.integers(60)), _anywhere(cover, rng), font, px_mm / 8, 230, pen_px)
        x, y = _anywhere(cover, rng)
        dx, dy = np.round(rng.normal(0, 12 * px_mm, 2)).astype(int).tolist()
        cv2.line(cover, (x, y), (x + dx, y + dy), 120, max(pen_px // 2, 1))
    for _ in range(round(area * look.troubles.scratches)):
        heading = rng.uniform(0, 2 * np.pi) + rng.normal(0, 0.04) * np.arange(8)
        steps_px = rng.exponential(2.5) * px_mm * np.column_stack([np.cos(heading), np.sin(heading)])
        path = (_anywhere(cover, rng) + np.cumsum(steps_px, 0)).astype(np.int32)
        cv2.polylines(cover, [path], False, int(rng.uniform(70, 240)), round(rng.uniform(0.1, 0.5) * px_mm) + 1)
    if look.wear >= 0.5:
        x = _anywhere(cover, rng)[0]
        cv2.line(cover, (x, 0), (x + round(5 * px_mm), height), 150, pen_px)
    if look.stamp:
        left, top = round(rng.uniform(0.1, 0.6) * width), round(20 * px_mm)
        cv2.rectangle(cover, (left, top), (left + round(50 * px_mm), top + round(26 * px_mm)), 220, pen_px)
        for row, words in enumerate(("STATION SIM", "ON 0716 OFF 0702", "MAG 1500"), 1):
            cv2.putText(cover, words, (left + 4 * pen_px, top + round(8 * row * px_mm)), font, px_mm / 7, 220, pen_px)


def _scatter_dust(bare: np.ndarray, look: Look, rng: np.random.Generator) -> None:
    """Specks and hairs that lay on the film when it was copied, and hide whatever ink was beneath."""
    px_mm = look.dpi / 25.4
    count = round(look.dust * 6000 * bare.size / px_mm**2 / SHEET_MM2)
    for _ in range(count):
        cv2.circle(bare, _anywhere(bare, rng), round(min(rng.exponential(0.15), 0.8) * px_mm), 255, -1, cv2.LINE_AA)
    for _ in range(count // 60):
        heading = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.3, rng.integers(4, 20)))
        path = _anywhere(bare, rng) + np.cumsum(0.6 * px_mm * np.column_stack([np.cos(heading), np.sin(heading)]), 0)
        cv2.polylines(bare, [path.astype(np.int32)], False, 255, max(round(0.12 * px_mm), 1), cv2.LINE_AA)


def _scan(grey: np.ndarray, grain: float, look: Look, rng: np.random.Generator) -> np.ndarray:
    height, width = grey.shape
    if look.blur_px:
        cv2.GaussianBlur(grey, (0, 0), look.blur_px, dst=grey)
    noise = np.round(rng.normal(0, grain, (509, 1021))).astype(np.int8)
    noise = np.tile(noise, (height // 509 + 1, width // 1021 + 1))[:height, :width]
    if look.streaks:  # each element of the sensor has its own gain, and a few are dirty
        streaks = look.streaks * (rng.normal(0, 2, height) + (rng.random(height) < 0.003) * rng.normal(0, 20, height))
        noise = noise + np.clip(streaks, -60, 60).astype(np.int8)[:, None]
    grey = cv2.add(grey, noise, dtype=cv2.CV_8U)
    if look.sharpening:
        soft = cv2.GaussianBlur(grey, (0, 0), SHARPENING_PX)
        grey = cv2.addWeighted(grey, 1 + look.sharpening, soft, -look.sharpening, 0)
    if look.gamma != 1:
        grey = cv2.LUT(grey, np.round(255 * np.linspace(0, 1, 256) ** look.gamma).astype(np.uint8))
    return grey
