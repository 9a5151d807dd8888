"""What a scan says of itself, and the pixel arithmetic that its decoders share."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np

from gpuseis.errors import SheetError
from gpuseis.findings import Code, Findings

MAX_PIXELS = 1_000_000_000  # a full sheet at 1200 dpi is 640 million, and more when it lies askew
MIN_SIDE_PX = 32  # a smaller picture is an icon or a thumbnail
ORIENTATION_TAG = 274  # in TIFF and EXIF
SQUARE = 0.005  # tags are rounded, so resolutions this close are the same
MAX_STRETCH = 8.0  # no scanner's pixels are longer, so such a tag is senseless
FULL_PAGE = 0.6  # of the largest page's pixels; smaller ones are thumbnails or covers
FULL_BAND = 0.4  # of its longer side: a strip of a sheet is a page too


@dataclass(frozen=True)
class Header:
    format: str
    width_px: int
    height_px: int
    plain: bool = False  # an upright 8-bit grey or RGB JPEG, which a GPU's decoder reads just as we do
    orientation: int = 1
    page: int = 0
    alpha: bool = False
    colour: bool = False
    findings: Findings = ()
    dpi: float | None = None  # as tagged, which is often wrong; the finer of the two
    stretch: float = 1.0  # a pixel's height over its width, as stored

    @property
    def pages(self) -> int:
        """The number of the file's pages that may hold sheets. It is known only if no page was asked for."""
        return next((finding.get("pages") for finding in self.findings if finding.code is Code.MORE_PAGES), 1)

    @property
    def upright_stretch(self) -> float:
        return 1 / self.stretch if self.orientation > 4 else self.stretch


def check_size(width_px: int, height_px: int) -> None:
    size = f"{width_px} by {height_px} pixels"
    if width_px * height_px > MAX_PIXELS:
        raise SheetError(f"the image is too large: {size} is past the limit of {MAX_PIXELS // 10**6} megapixels")
    if min(width_px, height_px) < MIN_SIDE_PX:
        raise SheetError(f"the image is too small to be a seismogram: {size}")


def resolution(read: Callable[[], Iterable[float]], an_inch: bool = True) -> dict[str, Any]:
    """A header's `dpi` and `stretch` from the tags across and down. Missing or senseless ones are no fault."""
    try:
        across, down = map(float, read())
        stretch = across / down
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return {}
    sensible = 1 / MAX_STRETCH <= stretch <= MAX_STRETCH and abs(stretch - 1) > SQUARE
    dpi = max(across, down) if sensible else across
    return {"dpi": dpi if an_inch and dpi > 1 else None, "stretch": stretch if sensible else 1.0}


def choose_page(sizes: list[tuple[int, int]], wanted: int | None) -> tuple[int, Findings]:
    """The index of the page that is `wanted`, from 1, or else of the first full one; and a warning of others."""
    if wanted and wanted > len(sizes):
        raise SheetError(f"the log asks for page {wanted}, but the file has {len(sizes)}")
    if wanted:
        return wanted - 1, ()
    areas = [width * height for width, height in sizes]
    index = next(index for index, area in enumerate(areas) if area >= FULL_PAGE * max(areas))
    width, height = sizes[index]
    # The levels of a pyramid are smaller and of the same shape.
    others = [
        size
        for size, area in zip(sizes, areas, strict=True)
        if area >= FULL_PAGE * max(areas)
        or (max(size) > FULL_BAND * max(width, height) and abs(size[0] * height / (size[1] * width) - 1) > 0.05)
    ]
    return index, (Code.MORE_PAGES(page=index + 1, pages=len(sizes)),) if len(others) > 1 else ()


def flattened(pixels: np.ndarray, alpha: bool, colour: bool, premultiplied: bool = False) -> np.ndarray:
    """Pixels (rows, columns, samples) as grey, or as RGB if `colour`. What is transparent becomes white paper."""
    if pixels.dtype not in (np.uint8, np.uint16):
        pixels = pixels.astype(np.float32)
    shown = np.ascontiguousarray(pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0])
    if shown.ndim == 3 and not colour:
        shown = cv2.cvtColor(shown, cv2.COLOR_RGB2GRAY)
    if not alpha or pixels.dtype.kind != "u":
        return shown
    white, opacity = 256**pixels.itemsize - 1, np.ascontiguousarray(pixels[..., -1])
    opacity = np.dstack([opacity] * 3) if shown.ndim == 3 else opacity
    if premultiplied:
        return cv2.add(shown, white - opacity)
    return white - cv2.multiply(white - shown, opacity, scale=1 / white)
