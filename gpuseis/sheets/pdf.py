"""The scanned image of a PDF's page, at its own resolution."""

import math
import re
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pypdfium2 as pdfium

from gpuseis.errors import SheetError
from gpuseis.sheets.header import Header, choose_page, flattened, resolution

POINTS_AN_INCH = 72
LAST_BYTES = 2048  # within which a whole file has its end marker
CHUNK_BYTES = 2**16
MIN_LAYER = 0.01  # of the largest image's area on the page; a smaller one is a stamp or a logo
# By whether rows and columns swap, and then whether the picture is mirrored across and down.
ORIENTATIONS = dict(zip(np.ndindex(2, 2, 2), (1, 4, 2, 3, 5, 8, 6, 7), strict=True))
OBJECT = re.compile(rb"(?<!\d)(\d{1,8}) \d{1,5} obj\b(.{0,2000}?)(?:stream|endobj)", re.DOTALL)
Size = tuple[int, int]
_ONE_AT_A_TIME = threading.Lock()  # PDFium is not safe in two threads


@contextmanager
def _opened(data: bytes) -> Iterator[Any]:
    if b"%%EOF" not in data[-LAST_BYTES:]:
        raise SheetError("the file is truncated: the PDF has no end marker")
    with _ONE_AT_A_TIME:
        try:
            document = pdfium.PdfDocument(data)
        except pdfium.PdfiumError as error:
            cause = "needs a password" if "password" in str(error) else f"is damaged ({error})"
            raise SheetError(f"the PDF {cause}") from None
        with document:
            yield document


def _images(page: Any) -> list[Any]:
    images = list(page.get_objects([pdfium.raw.FPDF_PAGEOBJ_IMAGE]))
    areas = [abs(np.linalg.det(_axes(image))) for image in images]
    return [image for image, area in zip(images, areas, strict=True) if area > MIN_LAYER * max(areas)]


def _matrix(image: Any) -> Any:
    """The transform from the image to the page, through any forms."""
    matrix, holder = image.get_matrix(), image.container
    while holder is not None:
        matrix, holder = matrix.multiply(holder.get_matrix()), holder.container
    return matrix


def _axes(image: Any) -> np.ndarray:
    """Where its rows and its columns run on the page, in points to the right and down."""
    matrix = _matrix(image)
    return np.array([[matrix.a, -matrix.b], [-matrix.c, matrix.d]])


def _mask_sizes(data: bytes) -> dict[Size, Size]:
    """The size of each mask, by the size of its image. PDFium does not tell it, so the streams' headers are read."""
    headers = {int(number): header for number, header in OBJECT.findall(data)}

    def size(header: bytes) -> Size:
        found = [re.search(rb"/%s\s+(\d+)(\s+\d+\s+R)?" % side, header) for side in (b"Width", b"Height")]
        width, height = (
            0 if not offset else int(headers.get(int(offset[1]), 0) if offset[2] else offset[1]) for offset in found
        )
        return width, height

    sizes: dict[Size, Size] = {}
    for header in headers.values():
        if b"/Width" in header and (found := re.search(rb"/S?Mask\s*(?:(\d+)\s+\d+\s+R|\[)|/ImageMask\s+true", header)):
            sizes[size(header)] = max(
                size(header), size(headers.get(int(found[1] or 0), b"")), sizes.get(size(header), (0, 0))
            )
    return sizes


def _dpi(image: Any, masks: dict[Size, Size]) -> tuple[float, float]:
    """The resolution of the image or of its mask, whichever is finer."""
    size_px = masks.get(image.get_px_size(), image.get_px_size())
    across, down = POINTS_AN_INCH * np.array(size_px) / np.linalg.norm(_axes(image), axis=1)
    return across, down


def _whole_image(page: Any, masks: dict[Size, Size]) -> Any:
    """The page's one image, if a viewer shows all of it as it is stored; otherwise None."""
    if len(images := _images(page)) != 1 or images[0].get_px_size() in masks:
        return None
    corners = np.array([_matrix(images[0]).on_point(x, y) for x in (0, 1) for y in (0, 1)])
    box, slack = np.reshape(page.get_bbox(), (2, 2)), MIN_LAYER * np.ptp(corners, axis=0)
    return images[0] if (corners > box[0] - slack).all() and (corners < box[1] + slack).all() else None


def _finest_dpi(page: Any, masks: dict[Size, Size]) -> float:
    return max((max(_dpi(image, masks)) for image in _images(page)), default=0)


def _size(page: Any, masks: dict[Size, Size]) -> Size:
    """A page's size in pixels, which is that of its one image.

    A page with strips, layers, masks or a crop is drawn at the resolution of the finest.
    """
    if image := _whole_image(page, masks):
        return image.get_px_size()
    scale = _finest_dpi(page, masks) / POINTS_AN_INCH
    return max(math.ceil(page.get_width() * scale), 1), max(math.ceil(page.get_height() * scale), 1)


def pdf_header(data: bytes, wanted: int | None) -> Header:
    with _opened(data) as document:
        masks = _mask_sizes(data)
        index, findings = choose_page([_size(page, masks) for page in document], wanted)
        page = document[index]
        if not _images(page):
            raise SheetError(f"page {index + 1} of the PDF holds no scanned image")
        width_px, height_px = _size(page, masks)
        about: dict[str, Any] = {"page": index, "findings": findings, "colour": True}
        if not (image := _whole_image(page, masks)):
            return Header("PDF", width_px, height_px, dpi=_finest_dpi(page, masks), **about)
        axes = _axes(image)
        for _ in range(page.get_rotation() // 90):
            axes = axes[:, ::-1] * [-1, 1]
        swapped = int(abs(axes[0, 1]) > abs(axes[0, 0]))
        orientation = ORIENTATIONS[swapped, int(axes[swapped, 0] < 0), int(axes[1 - swapped, 1] < 0)]
        tags = resolution(lambda: _dpi(image, masks))
        return Header("PDF", width_px, height_px, orientation=orientation, **tags, **about)


def pdf_image(
    data: bytes, header: Header, colour: bool, decode: Callable[[bytes, bool, int], np.ndarray]
) -> np.ndarray:
    """The pixels of a PDF's page. PDFium passes over damage, so each JPEG goes through `decode`, which refuses it."""
    with _opened(data) as document:
        page = document[header.page]
        whole = _whole_image(page, _mask_sizes(data))
        for image in _images(page):
            if image.get_filters(skip_simple=True) in (["DCTDecode"], ["JPXDecode"]):
                pixels = decode(bytes(image.get_data(decode_simple=True)), colour, image.get_px_size()[1])
                if whole:
                    return pixels
            elif image.get_filters()[:1] == ["FlateDecode"]:
                _check_deflated(bytes(image.get_data()))
        scale = (header.dpi or 0) / POINTS_AN_INCH
        bitmap = whole.get_bitmap() if whole else page.render(scale, grayscale=not colour, draw_annots=False)
        return flattened(np.atleast_3d(bitmap.to_numpy())[..., 2::-1], False, colour).copy()


def _check_deflated(stream: bytes) -> None:
    inflater = zlib.decompressobj()
    for first in range(0, len(stream), CHUNK_BYTES):
        inflater.decompress(stream[first : first + CHUNK_BYTES])
    if not inflater.eof:
        raise SheetError("the PDF data is damaged: its image ends early")
