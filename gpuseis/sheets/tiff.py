"""TIFF, in every depth, byte order and layout."""

import logging
import re
import struct
import threading
from collections.abc import Iterator
from typing import Any

import cv2
import imagecodecs
import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, RESUNIT

from gpuseis.errors import SheetError
from gpuseis.sheets.header import ORIENTATION_TAG, Header, choose_page, flattened, resolution

BAND_ROWS = 256  # colour is turned to grey a band at a time, to bound memory
IN_COLOUR = (PHOTOMETRIC.RGB, PHOTOMETRIC.PALETTE, PHOTOMETRIC.SEPARATED)
LIGHTNESS_FIRST = (PHOTOMETRIC.CIELAB, PHOTOMETRIC.ICCLAB, PHOTOMETRIC.ITULAB, PHOTOMETRIC.YCBCR)
JPEGS = (COMPRESSION.OJPEG, COMPRESSION.JPEG)  # whose decoder turns YCbCr into RGB
BY_LIBTIFF = tuple(
    COMPRESSION[name]
    for name in ("CCITTRLE", "CCITTFAX3", "CCITTFAX4", "LZW", "JPEG", "ADOBE_DEFLATE", "DEFLATE", "PACKBITS")
)
WHOLE_BYTES = 2**27  # of a page in colour or in 16 bits that may be decoded at once
DAMAGE = re.compile("Premature|Line length mismatch|Bad code|Corrupt JPEG", re.IGNORECASE)  # in libtiff's warnings
Part = tuple[np.ndarray, int, int]  # pixels, and their top and left


def _finest(page: Any) -> Any:
    """The finest of a page and the layers below it, as a thumbnail may come first and hold the scan."""
    page = page.aspage()
    return max([page, *map(_finest, page.pages or ())], key=lambda layer: layer.imagewidth * layer.imagelength)


def tiff_header(file: Any, wanted: int | None) -> Header:
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with tifffile.TiffFile(file) as tiff:
        pages: list[Any] = [_finest(page) for page in tiff.pages]
        if not pages:
            raise SheetError("the file is truncated: the TIFF has no pages")
        index, findings = choose_page([(page.imagewidth, page.imagelength) for page in pages], wanted)
        page = pages[index]
        if page.compression not in BY_LIBTIFF and page.compression not in tifffile.TIFF.DECOMPRESSORS:
            name = getattr(page.compression, "name", f"method {page.compression}")
            raise SheetError(f"the TIFF is compressed with {name}, which cannot be read: save it with LZW or Group 4")
        if max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=False)), default=0) > tiff.filehandle.size:
            raise SheetError("the file is truncated: its pixels end early")
        an_inch = page.resolutionunit != RESUNIT.NONE
        tagged = "XResolution" in page.tags and "YResolution" in page.tags
        return Header(
            "TIFF",
            page.imagewidth,
            page.imagelength,
            orientation=int(page.tags.valueof(ORIENTATION_TAG, 1)),
            page=index,
            colour=page.photometric in IN_COLOUR or (page.compression in JPEGS and page.samplesperpixel > 2),
            findings=findings,
            **resolution(lambda: page.get_resolution(RESUNIT.INCH if an_inch else None) if tagged else (0, 0), an_inch),
        )


def decode_tiff(file: Any, index: int, colour: bool) -> np.ndarray:
    with tifffile.TiffFile(file) as tiff:
        page: Any = _finest(tiff.pages[index])
        whole, is_opaque = _assembled(page, file, colour)
        if not is_opaque and _has_alpha(page):  # a channel that was reserved and never filled
            page.extrasamples = ()
            whole, _ = _assembled(page, file, colour)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        np.subtract(255 if whole.dtype == np.uint8 else np.nanmax(whole), whole, out=whole)
    return whole


def _assembled(page: Any, file: Any, colour: bool) -> tuple[np.ndarray, bool]:
    """The page as it is shown, with 16 bits brought to 8 as they come; and whether its last channel holds anything."""
    height, width = page.imagelength, page.imagewidth
    whole, white, is_filled = None, 255, False
    for pixels, top, left in _parts(page, file):
        pixels = pixels[: height - top, : width - left]
        is_filled = is_filled or bool(pixels[..., -1].any())
        part = _shown(pixels.astype(pixels.dtype.newbyteorder("="), copy=False), page, colour)
        if whole is None:
            whole = np.zeros((height, width, *part.shape[2:]), np.uint8 if part.dtype == np.uint16 else part.dtype)
        if part.dtype == np.uint16:  # which may hold 10, 12 or 14 bits, as only the brightest part shows
            if (brighter := 2 ** int(part.max()).bit_length() - 1) > white:
                done = whole[: top + len(part)]
                cv2.convertScaleAbs(done, done, white / brighter)
                white = brighter
            part = cv2.convertScaleAbs(part, alpha=255 / white)
        whole[top : top + len(part), left : left + part.shape[1]] = part
    if whole is None:
        raise SheetError("the TIFF holds no pixels")
    return whole, is_filled


def _parts(page: Any, file: Any) -> Iterator[Part]:
    """libtiff reads what writers really wrote, but only a whole page at once. So it has all that are not too large."""
    is_small = page.nbytes <= max(WHOLE_BYTES, page.imagelength * page.imagewidth)
    is_plain = page.bitspersample in (1, 8, 16) and page.sampleformat == 1 and page.photometric != PHOTOMETRIC.SEPARATED
    if page.compression == COMPRESSION.OJPEG or (page.compression in BY_LIBTIFF and is_small and is_plain):
        return _bands(_by_libtiff(page, file))
    return _stored_bands(page, file) if page.is_final else _segments(page, file)


def _by_libtiff(page: Any, file: Any) -> np.ndarray:
    """The page's (rows, columns, samples).

    Libtiff goes on after some damage, with a warning, and so shifts the picture.
    """
    file.seek(0)
    data, form = bytearray(file.read()), page.parent.tiff
    # The file is made to begin with this page, which may lie below another.
    struct.pack_into(form.offsetformat, data, form.offsetsize, page.offset)
    heard, thread = list[str](), threading.get_ident()

    def hear(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            heard.append(record.getMessage())
        return record.thread != thread

    (logger := logging.getLogger("imagecodecs")).addFilter(hear)
    try:
        pixels = imagecodecs.tiff_decode(data, verbose=1)
    finally:
        logger.removeFilter(hear)
        if damage := next(filter(DAMAGE.search, heard), None):
            raise SheetError(f"the TIFF data is damaged ({damage})")
    is_planar = pixels.ndim == 3 and pixels.shape[1:] == (page.imagelength, page.imagewidth)
    return np.moveaxis(pixels, 0, -1) if is_planar else np.atleast_3d(pixels)


def _stored_bands(page: Any, file: Any) -> Iterator[Part]:
    """Uncompressed pixels, which often lie in one strip of gigabytes."""
    planes, _, height, width, samples = page.shaped
    dtype = page.dtype.newbyteorder(page.parent.byteorder)
    row_bytes = width * samples * dtype.itemsize
    for top in range(0, height, BAND_ROWS):
        bands = []
        for plane in range(planes):
            file.seek(page.dataoffsets[0] + (plane * height + top) * row_bytes)
            stored = file.read(min(BAND_ROWS, height - top) * row_bytes)
            bands.append(np.frombuffer(stored, dtype).reshape(-1, width, samples))
        yield np.dstack(bands) if planes > 1 else bands[0], top, 0


def _segments(page: Any, file: Any) -> Iterator[Part]:
    """Strips or tiles, each with all its planes."""
    count = len(page.dataoffsets) // page.shaped[0]
    for first in range(count):
        planes = []
        for at in range(first, len(page.dataoffsets), count):
            file.seek(page.dataoffsets[at])
            planes.append(page.decode(file.read(page.databytecounts[at]) or None, at, jpegtables=page.jpegtables))
        if all(pixels is not None for pixels, _, _ in planes):
            _, _, top, left, _ = planes[0][1]
            yield np.dstack([pixels[0] for pixels, _, _ in planes]), top, left


def _bands(pixels: np.ndarray) -> Iterator[Part]:
    return ((pixels[top : top + BAND_ROWS], top, 0) for top in range(0, len(pixels), BAND_ROWS))


def _has_alpha(page: Any) -> bool:
    return page.samplesperpixel in (2, 4) and bool(page.extrasamples) and page.extrasamples[-1] != 0


def _shown(pixels: np.ndarray, page: Any, colour: bool) -> np.ndarray:
    if page.photometric == PHOTOMETRIC.PALETTE:
        return flattened(page.colormap.T[None], False, colour)[0][pixels[..., 0].astype(np.intp)]
    if isinstance(page.bitspersample, int) and page.bitspersample < 8:
        pixels = pixels.astype(np.uint8) * np.uint8(255 // (2**page.bitspersample - 1))
    if page.photometric == PHOTOMETRIC.SEPARATED:
        white = np.iinfo(pixels.dtype).max
        shown, clear = flattened(white - pixels[..., :3], False, colour), white - pixels[..., 3]
        return cv2.multiply(shown, np.dstack([clear] * 3) if colour else clear, scale=1 / white)
    if page.photometric in LIGHTNESS_FIRST and page.compression not in JPEGS:
        return np.ascontiguousarray(pixels[..., 0])
    alpha = _has_alpha(page)
    return flattened(pixels, alpha, colour, alpha and page.extrasamples[-1] == EXTRASAMPLE.ASSOCALPHA)
