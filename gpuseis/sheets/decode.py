"""Decode scans, however a scanner saved them, to 8 bits as a viewer would show them."""

import io
import re
import struct
from typing import Any

import cv2
import numpy as np
import simplejpeg

from gpuseis.errors import GpuseisError, SheetError
from gpuseis.files import describe
from gpuseis.sheets.formats import HEAD_BYTES, format_of, refusal, unread_kind
from gpuseis.sheets.header import ORIENTATION_TAG, Header, check_size, flattened, resolution
from gpuseis.sheets.source import ScanData, opened_scan, with_jpeg_height

MAX_PADDING_BYTES = 32  # that writers leave before a JPEG's marker; more is picture that the decoder lost count in
HOLE = bytes(512)  # a disk's sector that was lost, after which the count may be nearly right by chance
JP2_HEADER_BYTES = 2**20  # a colour profile may come before the resolution
GIF_ASPECT_AT = 12  # the offset of the byte that gives a pixel's shape
PHOTOSHOP_RESOLUTION = 0x03ED  # the number of that resource
FLIPS = {2: 1, 3: -1, 4: 0, 6: 1, 7: -1, 8: 0}  # OpenCV's, by orientation


def read_header(file: Any, page: int | None = None) -> Header:
    """Check an open binary file without decoding its pixels. `page` counts from 1."""
    head = file.read(HEAD_BYTES)
    file.seek(0)
    if not head:
        raise SheetError("the file is empty")
    if (kind := format_of(head)) is None or unread_kind(head):
        raise SheetError(refusal(unread_kind(head)))
    try:
        header = _header(file, kind, page)
    except (SheetError, MemoryError):
        raise
    except Exception as error:  # parsers fail on damaged headers in many ways
        if isinstance(error, OSError) and error.errno and not isinstance(file, io.BytesIO):
            raise
        raise SheetError(f"the {kind} header is damaged or truncated ({describe(error)})") from None
    check_size(header.width_px, header.height_px)
    check_size(round(header.width_px * max(header.stretch, 1 / header.stretch)), header.height_px)
    return header


def _header(file: Any, kind: str, page: int | None) -> Header:
    if kind == "TIFF":
        from gpuseis.sheets.tiff import tiff_header

        return tiff_header(file, page)
    if kind == "PDF":
        from gpuseis.sheets.pdf import pdf_header

        return pdf_header(file.read(), page)
    if page and page > 1:
        raise SheetError(f"the log asks for page {page}, but the file has 1")
    return _other_header(file, kind)


def _other_header(file: Any, kind: str) -> Header:
    # The classes themselves, since Image.open refuses any image as large as a good scan.
    from PIL import (
        BmpImagePlugin,
        GifImagePlugin,
        Image,
        Jpeg2KImagePlugin,
        JpegImagePlugin,
        PngImagePlugin,
        WebPImagePlugin,
    )

    readers: dict[str, Any] = {
        "JPEG": JpegImagePlugin.JpegImageFile,
        "PNG": PngImagePlugin.PngImageFile,
        "JPEG 2000": Jpeg2KImagePlugin.Jpeg2KImageFile,
        "BMP": BmpImagePlugin.BmpImageFile,
        "GIF": GifImagePlugin.GifImageFile,
        "WebP": WebPImagePlugin.WebPImageFile,
    }
    image, exif = readers[kind](file), Image.Exif()
    info = image.info
    exif.load(info.get("exif", b""))
    orientation = exif.get(ORIENTATION_TAG, 1)
    # Pillow fills in a square dpi from EXIF or by default, where the file's own tags may give only a ratio.
    tags = resolution(lambda: info["dpi"])
    for ratio in (lambda: info.get("jfif_density") or info["aspect"], lambda: (exif[282], exif[283])):
        if tags.get("stretch", 1) == 1 and info.get("jfif_unit", 0) == 0:
            tags["stretch"] = resolution(ratio).get("stretch", 1.0)
    for stated in (lambda: _display_dpi(file) if kind == "JPEG 2000" else (), lambda: _photoshop_dpi(info)):
        if tags.get("stretch", 1) == 1 and (other := resolution(stated)).get("stretch", 1) != 1:
            tags = other
        elif not tags.get("dpi"):
            tags["dpi"] = resolution(stated).get("dpi")
    if kind == "GIF":  # a pixel's width over its height, in 64ths less 15
        file.seek(GIF_ASPECT_AT)
        tags |= resolution(lambda: (64, aspect + 15), False) if (aspect := file.read(1)[0]) else {}
    return Header(
        kind,
        image.width,
        image.height,
        plain=kind == "JPEG" and orientation == 1 and image.mode in ("L", "RGB"),
        orientation=orientation,
        alpha=image.has_transparency_data,
        colour=image.mode in ("RGB", "RGBA", "CMYK", "P"),
        **tags,
    )


def _display_dpi(file: Any) -> Any:
    """Across and down, from the box of a JPEG 2000 header that Pillow passes over."""
    file.seek(0)
    head = file.read(JP2_HEADER_BYTES).partition(b"jp2c")[0]
    if (at := head.find(b"\0\0\0\x12resd")) < 0:
        return ()
    down, down_under, across, across_under, down_power, across_power = struct.unpack_from(">4H2b", head, at + 8)
    return 0.0254 * across / across_under * 10.0**across_power, 0.0254 * down / down_under * 10.0**down_power


def _photoshop_dpi(info: dict[str, Any]) -> tuple[float, float]:
    stated = info["photoshop"][PHOTOSHOP_RESOLUTION]
    return stated["XResolution"], stated["YResolution"]


def check_whole(data: ScanData, header: Header) -> None:
    """Decoders fill a truncated picture with grey and say nothing, so look for its end first."""
    if not isinstance(data, bytes):  # a TIFF, whose header has shown it
        return
    if header.format in ("BMP", "WebP"):
        stated = int.from_bytes(data[2:6] if header.format == "BMP" else data[4:8], "little")
        if stated > len(data):
            raise SheetError(f"the file is truncated: the {header.format} has {len(data)} of its {stated} bytes")
    end = {"JPEG": b"\xff\xd9", "PNG": b"IEND", "JPEG 2000": b"\xff\xd9", "GIF": b"\0;"}.get(header.format)
    if end is None or end in data[-12:]:
        return
    last_scan = data.rfind(b"\xff\xda") if header.format == "JPEG" else 0
    if data.rfind(end) <= last_scan or header.format in ("JPEG 2000", "GIF"):
        raise SheetError(f"the file is truncated: the {header.format} has no end marker")


def decode_pixels(data: ScanData, header: Header, colour: bool = False) -> np.ndarray:
    """Decode a scan to upright grey; or to RGB, if `colour` is asked for and the file has it."""
    try:
        pixels = _as_bytes(_stored(data, header, colour and header.colour))
    except (GpuseisError, MemoryError):
        raise
    except NotImplementedError as error:
        raise SheetError(f"this kind of {header.format} cannot be read ({describe(error)})") from None
    except Exception as error:  # each codec has exceptions of its own
        raise SheetError(f"the {header.format} data is damaged ({describe(error)})") from None
    if header.orientation in (5, 6, 7, 8):
        pixels = cv2.transpose(pixels)
    return cv2.flip(pixels, FLIPS[header.orientation]) if header.orientation in FLIPS else pixels


def _stored(data: ScanData, header: Header, colour: bool) -> np.ndarray:
    if header.format == "TIFF" or not isinstance(data, bytes):
        from gpuseis.sheets.tiff import decode_tiff

        with opened_scan(data) as file:
            return decode_tiff(file, header.page, colour)
    if header.format == "PDF":
        from gpuseis.sheets.pdf import pdf_image

        return pdf_image(data, header, colour, _decode_embedded)
    if header.format == "JPEG" and (pixels := decode_jpeg(data, colour)) is not None:
        return pixels
    if header.format == "GIF":
        from PIL import GifImagePlugin

        image = GifImagePlugin.GifImageFile(io.BytesIO(data)).convert("RGBA" if header.alpha else "RGB")
        return flattened(np.asarray(image), header.alpha, colour)
    if header.format == "JPEG 2000" or (header.alpha and header.format != "BMP"):
        import imagecodecs

        decode = getattr(imagecodecs, {"JPEG 2000": "jpeg2k", "PNG": "png", "WebP": "webp"}[header.format] + "_decode")
        pixels = np.atleast_3d(decode(data))
        return flattened(pixels, header.alpha and pixels.shape[2] in (2, 4) and bool(pixels[..., -1].any()), colour)
    flags = cv2.IMREAD_ANYDEPTH | cv2.IMREAD_IGNORE_ORIENTATION | (cv2.IMREAD_COLOR_RGB if colour else 0)
    if (pixels := cv2.imdecode(np.frombuffer(data, np.uint8), flags)) is None:
        raise SheetError(f"the {header.format} data is damaged")
    return pixels


def _decode_embedded(data: bytes, colour: bool, height_px: int) -> np.ndarray:
    data = with_jpeg_height(data, height_px)
    check_whole(data, header := read_header(io.BytesIO(data)))
    return _stored(data, header, colour and header.colour)


def decode_jpeg(data: bytes, colour: bool = False, **size: int) -> np.ndarray | None:
    """Decode a JPEG strictly, as a decoder that goes on after damage shifts the picture, and so its times.

    None for a file that is only unusual, which is left to OpenCV.
    """
    try:
        if simplejpeg.decode_jpeg_header(data)[2] in ("CMYK", "YCCK"):
            simplejpeg.decode_jpeg(data, "CMYK", min_width=1, min_height=1)
            return None
        pixels = simplejpeg.decode_jpeg(data, "RGB" if colour else "GRAY", **size)
    except ValueError as error:
        padding = re.search(r"(\d+) extraneous bytes before marker 0x(..)", str(error))
        harmless = padding and (int(padding[1]) <= MAX_PADDING_BYTES or not "d0" <= padding[2] <= "d9")
        if re.search("Corrupt|Premature", str(error)) and (not harmless or HOLE in data[data.rfind(b"\xff\xda") :]):
            raise SheetError(f"the JPEG data is damaged ({describe(error)})") from None
        return None
    return pixels if colour else pixels[..., 0]


def _as_bytes(pixels: np.ndarray) -> np.ndarray:
    """16 bits may hold 10, 12 or 14, and other types any range, with no value in places."""
    if pixels.dtype == np.uint8:
        return pixels
    if pixels.dtype == np.uint16:
        return cv2.convertScaleAbs(pixels, alpha=255 / (2 ** max(int(pixels.max()).bit_length(), 8) - 1))
    pixels = pixels.astype(np.float32, copy=False)
    known = np.isfinite(pixels)
    darkest, brightest = float(pixels.min(initial=0, where=known)), float(pixels.max(initial=0, where=known))
    pixels[~known] = brightest
    span = brightest - darkest
    # Single precision rounds the largest 32-bit number up to the next power of two.
    full = 2 ** max(int(span * (1 - 1e-6)).bit_length(), 8) - 1 if span.is_integer() and span > 127 else max(span, 1)
    return cv2.convertScaleAbs(pixels, alpha=255 / full, beta=-darkest * 255 / full)
