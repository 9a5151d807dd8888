"""Scans as scanners save them give the pixels of the clean one."""

import bz2
import gzip
import io
import itertools
import lzma
import struct
import tracemalloc
import zlib

import cv2
import imagecodecs
import numpy as np
import pypdfium2 as pdfium
import pytest
import tifffile
from PIL import Image, ImageOps

from gpuseis import GpuseisError, SheetError
from gpuseis.backend import get_backend
from gpuseis.digitize.picture import load_grey, load_picture
from gpuseis.files import packing
from gpuseis.sheets.source import load_scan, with_jpeg_height
from tests.helpers import usual_case

GREY = np.ascontiguousarray(usual_case().truth.image[300:601, 400:903])
RGB = np.dstack([GREY] * 3)


def load(data, page=None):
    grey, header = load_grey(get_backend("cpu"), packing.unpacked(data), page)
    return grey, tuple(map(str, header.findings))


def tiff(*pages, bigtiff=False, byteorder=None, **options):
    buffer = io.BytesIO()
    with tifffile.TiffWriter(buffer, bigtiff=bigtiff, byteorder=byteorder) as writer:
        for page in pages:
            writer.write(page, **options)
    return buffer.getvalue()


def pillow(image, kind, **options):
    buffer = io.BytesIO()
    image.save(buffer, kind, **options)
    return buffer.getvalue()


def transparent_paper():
    return pillow(Image.fromarray(np.dstack([0 * RGB, 255 - GREY])), "PNG")


def transparent_palette():
    image = Image.fromarray(255 - GREY, "P")
    image.putpalette([0] * 768)
    return pillow(image, "PNG", transparency=bytes(range(256)))


def pdf(*pages, rotation=0, size=(120, 72)):
    """Each page is a list of pictures with their matrices."""
    document, buffer = pdfium.PdfDocument.new(), io.BytesIO()
    for pictures in pages:
        page = document.new_page(*size)
        for pixels, matrix in pictures:
            image = pdfium.PdfImage.new(document)
            image.set_bitmap(pdfium.PdfBitmap.from_pil(Image.fromarray(pixels)))
            image.set_matrix(pdfium.PdfMatrix(*matrix))
            page.insert_obj(image)
        page.set_rotation(rotation)
        page.gen_content()
    document.save(buffer)
    return buffer.getvalue()


def zeroed(data, share=0.5):
    at = int(len(data) * share)
    return data[:at] + bytes(4096) + data[at + 4096 :]


FORMS = {
    "16 bit": lambda: tiff(GREY * np.uint16(257)),
    "16 bit big-endian": lambda: tiff(GREY * np.uint16(257), byteorder=">"),
    "12 bits in 16": lambda: tiff(GREY * np.uint16(16)),
    "16 bit RGB": lambda: tiff(RGB * np.uint16(257), photometric="rgb", compression="zlib"),
    "float": lambda: tiff(GREY / np.float32(255)),
    "planar RGB": lambda: tiff(np.moveaxis(RGB, 2, 0), photometric="rgb", planarconfig="separate"),
    "min-is-white": lambda: tiff(255 - GREY, photometric="miniswhite"),
    "LZW": lambda: tiff(GREY, compression="lzw", predictor=True, rowsperstrip=17),
    "JPEG in TIFF": lambda: tiff(RGB, photometric="rgb", compression="jpeg", compressionargs={"level": 98}),
    "tiled BigTIFF": lambda: tiff(GREY, tile=(64, 128), bigtiff=True, compression="zlib"),
    "thumbnail first": lambda: tiff(GREY[::8, ::8], GREY),
    "palette TIFF": lambda: tiff(
        255 - GREY, photometric="palette", colormap=np.tile(np.arange(255, -1, -1, dtype=np.uint16) * 257, (3, 1))
    ),
    **{
        f"{mode} {kind}": lambda mode=mode, kind=kind: pillow(Image.fromarray(GREY).convert(mode), kind, quality=98)
        for kind, modes in {
            "TIFF": "RGB RGBA CMYK P",
            "PNG": "RGB RGBA LA P",
            "JPEG": "L RGB CMYK",
            "JPEG2000": "L RGB",
            "BMP": "L RGB RGBA P",
            "WEBP": "RGB RGBA",
            "PDF": "L RGB P",
        }.items()
        for mode in modes.split()
    },
    "16 bit PNG": lambda: imagecodecs.png_encode(GREY * np.uint16(257)),
    "transparent paper": transparent_paper,
    "transparent palette": transparent_palette,
    "transparent WebP": lambda: pillow(Image.open(io.BytesIO(transparent_paper())), "WEBP", lossless=True),
    "premultiplied": lambda: tiff(np.dstack([0 * RGB, 255 - GREY]), photometric="rgb", extrasamples=["assocalpha"]),
    "alpha never filled": lambda: tiff(np.dstack([RGB, 0 * GREY]), photometric="rgb", extrasamples=["unassalpha"]),
    "floats with holes": lambda: tiff(np.where(np.eye(*GREY.shape), np.nan, GREY / 255)),
    "gzip": lambda: gzip.compress(tiff(GREY)),
    "gzip twice": lambda: gzip.compress(gzip.compress(tiff(GREY))),
    "bzip2": lambda: bz2.compress(tiff(GREY)),
    "xz": lambda: lzma.compress(tiff(GREY)),
    "deflated PDF": lambda: pdf([(GREY, (120, 0, 0, 72, 0, 0))]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_pixels(form):
    assert np.abs(load(bytes(FORMS[form]()))[0].astype(int) - GREY).mean() < 1.5


@pytest.mark.parametrize(("kind", "options"), [("TIFF", {"compression": "group4"}), ("TIFF", {}), ("PNG", {})])
def test_one_bit(kind, options):
    assert np.array_equal(load(pillow(Image.fromarray(GREY > 128), kind, **options))[0], 255 * (GREY > 128))


@pytest.mark.parametrize("kind", ["TIFF", "PNG", "JPEG"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_the_orientation_tag_is_obeyed_as_pillow_does(kind, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    data = pillow(Image.fromarray(GREY), kind, exif=exif)
    assert (
        np.abs(load(data)[0].astype(int) - np.asarray(ImageOps.exif_transpose(Image.open(io.BytesIO(data))))).max() <= 2
    )


def test_a_second_full_page_is_reported_and_can_be_chosen():
    data = tiff(GREY, GREY[::-1])
    assert "only page 1 of 2" in load(data)[1][0]
    assert np.array_equal(load(data, page=2)[0], GREY[::-1])


@pytest.mark.parametrize("kind", ["TIFF", "PNG", "JPEG", "JPEG2000", "BMP", "WEBP", "PDF"])
@pytest.mark.parametrize("share", [0.001, 0.5, 0.99])
def test_a_truncated_file_is_refused(kind, share):
    data = pillow(Image.fromarray(GREY), kind)
    with pytest.raises(SheetError, match="truncated"):
        load(data[: max(int(len(data) * share), 14)])


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"<html>404</html>", "not a TIFF"), (b"AT&TFORM", "DjVu")],
)
def test_what_is_no_image_is_refused(data, cause):
    with pytest.raises(SheetError, match=cause):
        load(data)


def test_a_huge_image_is_refused_from_its_header():
    data = bytearray(pillow(Image.fromarray(GREY), "PNG"))
    data[16:24] = struct.pack(">II", 90_000, 30_000)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    with pytest.raises(SheetError, match="too large: 90000 by 30000"):
        load(bytes(data))


def as_type(pixels, dtype):
    kind = np.dtype(dtype)
    if kind.kind == "f":
        return (pixels / 255).astype(kind)
    return (pixels.astype(np.int64) * ((256**kind.itemsize - 1) // 255) + np.iinfo(kind).min).astype(kind)


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4", "i1", "i2", "f2", "f4", "f8"])
@pytest.mark.parametrize("byteorder", "<>")
def test_the_whole_matrix_of_tiffs_is_read_as_libtiff_reads_it(dtype, byteorder):
    """Where OpenCV's libtiff reads the file, its pixels are the answer; elsewhere those that were written."""
    grey = GREY[:70, :90].copy()
    grey[0, :2] = 0, 255
    rgb, checked = np.dstack([grey, np.roll(grey, 2, 0), np.roll(grey, 2, 1)]), 0
    rgb[0, :2] = [[0], [255]]
    layouts = {}, {"rowsperstrip": 13}, {"tile": (32, 48)}, {"bigtiff": True}
    packings = None, "lzw", "zlib", "packbits", "zstd", "lzma", "predicted"
    for samples, layout, packed in itertools.product(("grey", "contig", "separate"), layouts, packings):
        pixels = as_type(grey if samples == "grey" else rgb, dtype)
        options = {"compression": "zlib", "predictor": True} if packed == "predicted" else {"compression": packed}
        options |= {} if samples == "grey" else {"photometric": "rgb", "planarconfig": samples}
        stored = np.moveaxis(pixels, 2, 0) if samples == "separate" else pixels
        data = tiff(stored, byteorder=byteorder, **layout, **options)
        wanted = grey if samples == "grey" else rgb @ [0.299, 0.587, 0.114]
        ours = load(data)[0].astype(float)
        assert np.abs(ours - wanted).max() <= 1.6, (samples, layout, packed)
        if dtype in ("u1", "u2") and samples != "separate" and packed not in ("zstd", "lzma"):
            theirs = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_ANYDEPTH)
            assert theirs is None or np.abs(ours - theirs / (257 if dtype == "u2" else 1)).max() <= 2, (
                samples,
                layout,
                packed,
            )
            checked += theirs is not None
    assert checked >= 36 * (dtype in ("u1", "u2"))


@pytest.mark.parametrize("bits", [1, 2, 4, 12])
@pytest.mark.parametrize("byteorder", "<>")
def test_packed_depths(bits, byteorder):
    levels = np.round(GREY / 255 * (2**bits - 1)).astype(bool if bits == 1 else "u1" if bits < 8 else "u2")
    data = tiff(levels, bitspersample=bits, byteorder=byteorder, photometric="minisblack")
    if bits == 12:  # packed bits are the same in either byte order, but tifffile swaps them as it writes
        packed = bytes(imagecodecs.packints_encode(levels, bits, runlen=levels.shape[1]))
        data = data[: -len(packed)] + packed
    assert np.abs(load(data)[0] - levels * 255.0 / (2**bits - 1)).max() <= 1


DAMAGED = {
    "Deflate": lambda: zeroed(tiff(GREY, compression="zlib")),
    "LZW": lambda: zeroed(tiff(GREY, compression="lzw")),
    "JPEG": lambda: zeroed(pillow(Image.fromarray(GREY), "JPEG", quality=95)),
    "PNG": lambda: zeroed(pillow(Image.fromarray(GREY), "PNG")),
    "JPEG in PDF": lambda: zeroed(pillow(Image.fromarray(GREY), "PDF", quality=95)),
    "PDF": lambda: zeroed(FORMS["deflated PDF"]()),
    "gzip": lambda: zeroed(gzip.compress(tiff(GREY))),
}


@pytest.mark.parametrize("form", DAMAGED)
def test_a_hole_in_the_middle_is_refused(form):
    with pytest.raises(SheetError, match=r"damaged|truncated"):
        load(DAMAGED[form]())


def test_a_compression_that_cannot_be_read_is_named():
    file = io.BytesIO(tiff(GREY))
    with tifffile.TiffFile(file) as opened:
        opened.pages[0].tags["Compression"].overwrite(34661)
    with pytest.raises(SheetError, match="compressed with JBIG"):
        load(file.getvalue())


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_the_size_limit_holds_for_what_a_file_unpacks_to(pack, monkeypatch):
    monkeypatch.setattr(packing, "MAX_BYTES", 2 * GREY.size)
    assert np.array_equal(load(pack(tiff(GREY)))[0], GREY)
    with pytest.raises(SheetError, match="too large: it unpacks to over"):
        load(pack(tiff(RGB)))


@pytest.mark.parametrize("rotation", [0, 90, 180, 270])
@pytest.mark.parametrize("matrix", [(503, 0, 0, 301, 0, 0), (-503, 0, 0, 301, 503, 0), (0, 503, -301, 0, 301, 0)])
def test_a_pdf_is_turned_as_a_viewer_shows_it(rotation, matrix):
    data = pdf([(GREY, matrix)], rotation=rotation, size=(503, 301) if matrix[0] else (301, 503))
    shown = pdfium.PdfDocument(data)[0].render(grayscale=True).to_numpy().squeeze()
    assert np.abs(load(data)[0].astype(int) - shown).mean() < 1


def test_a_pdf_page_by_page_in_strips_or_with_no_scan():
    strips = [(GREY[:150], (503, 0, 0, 150, 0, 151)), (GREY[150:], (503, 0, 0, 151, 0, 0))]
    data = pdf([], [(GREY[::-1], (503, 0, 0, 301, 0, 0))], strips, size=(503, 301))
    assert np.array_equal(load(data)[0], GREY[::-1]) and "only page 2 of 3" in load(data)[1][0]
    assert np.abs(load(data, 3)[0].astype(int) - GREY).mean() < 1
    with pytest.raises(SheetError, match="page 1 of the PDF holds no scanned image"):
        load(data, 1)


@pytest.mark.parametrize("kind", ["TIFF", "PNG", "JPEG", "BMP", "PDF"])
@pytest.mark.parametrize(
    ("dpi", "shape"), [((300, 150), (602, 503)), ((150, 300), (301, 1006)), ((300, 300), (301, 503))]
)
def test_pixels_that_are_not_square_are_made_so(kind, dpi, shape):
    picture = load_picture(get_backend("cpu"), pillow(Image.fromarray(GREY), kind, dpi=dpi))
    assert picture.grey.shape == shape and bool(picture.findings) == (dpi[0] != dpi[1])


def as_tiff(tags, data):
    """A TIFF of one strip, with tags that no library would write. Those given as None point at the data."""
    start = 8 + 2 + 12 * len(tags) + 4
    entries = (
        struct.pack("<HHII", tag, 4, 1, start if value is None else value) for tag, value in sorted(tags.items())
    )
    return b"II*\0" + struct.pack("<IH", 8, len(tags)) + b"".join(entries) + bytes(4) + data


def strip_tags(shape, data, compression, bits=8):
    height, width = shape
    return {
        256: width,
        257: height,
        258: bits,
        259: compression,
        262: 1,
        273: None,
        277: 1,
        278: height,
        279: len(data),
    }


def test_what_scanners_really_wrote_is_read_as_libtiff_and_pdfium_show_it():
    jpeg = pillow(Image.fromarray(GREY), "JPEG", quality=95)
    old_style = as_tiff(strip_tags(GREY.shape, jpeg, 6) | {512: 1, 513: None, 514: len(jpeg)}, jpeg)
    assert np.abs(load(old_style)[0] - load(jpeg)[0].astype(int)).max() <= 2
    padded = imagecodecs.packbits_encode(np.pad(GREY, ((0, 19), (0, 0))), axis=-1)
    assert np.array_equal(load(as_tiff(strip_tags(GREY.shape, padded, 32773) | {278: 320}, padded))[0], GREY)
    frame = jpeg.index(b"\xff\xc0") + 5  # a sheet feeder tells the height only at the end
    fed = jpeg[:frame] + bytes(2) + jpeg[frame + 2 : -2] + b"\xff\xdc\0\x04" + jpeg[frame : frame + 2] + jpeg[-2:]
    whole = pillow(Image.fromarray(GREY), "PDF", quality=95)
    at = whole.index(b"\xff\xc0") + 5
    assert np.array_equal(load(whole[:at] + bytes(2) + whole[at + 2 :])[0], load(whole)[0])
    assert np.array_equal(load(with_jpeg_height(fed))[0], load(jpeg)[0])


def test_group_4_is_read_to_its_end_or_refused():
    ink = np.where(GREY > 128, 255, 0).astype(np.uint8)
    ink[100:, 0] = 0  # a row that begins with black has a white run of no length
    data = pillow(Image.fromarray(ink).convert("1"), "TIFF", compression="group4")
    assert np.array_equal(load(data)[0], ink)
    with pytest.raises(SheetError, match="damaged"):
        load(data[:400] + bytes(200) + data[600:])


@pytest.mark.parametrize("compression", [None, "lzw"])
def test_16_bit_colour_takes_under_three_bytes_a_pixel(tmp_path, compression):
    grey = np.tile(GREY, (20, 12))
    tifffile.imwrite(
        tmp_path / "a.tif", np.dstack([grey * np.uint16(257)] * 3), photometric="rgb", compression=compression
    )
    tracemalloc.start()
    try:
        found = load_grey(get_backend("cpu"), load_scan(tmp_path / "a.tif"), None)[0]
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.array_equal(found, grey) and peak_bytes < 3 * grey.size


def test_a_tiff_past_the_limit_is_refused_from_its_header(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", shape=(30_000, 38_000, 3), dtype=np.uint16, photometric="rgb")  # a sparse file
    monkeypatch.setattr("gpuseis.sheets.source.read_unpacked", None)
    with pytest.raises(GpuseisError, match="past the limit"):
        load_scan(tmp_path / "a.tif")
