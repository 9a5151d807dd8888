"""From the bytes of a scan to the picture of one sheet: decoded, with square pixels, cropped, and free of any grid."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import cv2
import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.digitize.grid import drop_grid, find_grid
from gpuseis.digitize.ink import Levelled, level_scan
from gpuseis.digitize.ink.deskew import stretch_factors
from gpuseis.digitize.memory import FORGETFUL, Memory
from gpuseis.errors import SheetError
from gpuseis.findings import Code, Findings
from gpuseis.sheets.crop import Box, Crop
from gpuseis.sheets.decode import check_whole, decode_jpeg, decode_pixels, read_header
from gpuseis.sheets.header import Header, check_size
from gpuseis.sheets.source import ScanData, opened_scan

PORTRAIT = 1.3  # height over width from which a scan is taken to lie on its side
JPEG_BLOCK = 8  # pixels, as the format has it
MAX_BLOCK_ERROR = 12  # grey levels between two decoders' means of a block; clipped ringing makes up to half of it
SAMPLE_SIDE = 600  # points along the longer side, by which a border and a grid are sought
BORDER_SPREAD = 0.25  # of the sheet's own spread of grey, below which a row or column is featureless
WIDE_BORDER = 0.2  # of the scan's width or height; the reader copes with less, and it is left as it is
KEPT_BORDER = 2  # points


@dataclass(frozen=True)
class Picture:
    grey: DeviceArray
    header: Header
    corner_px: tuple[int, int]  # of its top left, on the scan with square pixels
    scan_shape: tuple[int, int]
    findings: Findings

    def levelled(self, backend: Backend, rotation: int = 0, mirror: bool = False) -> Levelled:
        """The level sheet, with a frame that leads back to the scan's own pixels."""
        sheet = level_scan(backend, self.grey, rotation, mirror)
        matrix = sheet.frame.matrix + np.column_stack([np.zeros((2, 2)), self.corner_px])
        return replace(sheet, frame=replace(sheet.frame, matrix=matrix, stretch=self.header.upright_stretch))


def load_grey(backend: Backend, data: ScanData, page: int | None = None) -> tuple[DeviceArray, Header]:
    """The scan on the device, which it reaches once."""
    with opened_scan(data) as file:
        header = read_header(file, page)
    check_whole(data, header)
    grey = (
        _decode_on_device(backend, data) if header.plain and backend.name != "cpu" and isinstance(data, bytes) else None
    )
    return (backend.upload(decode_pixels(data, header)) if grey is None else grey), header


def _decode_on_device(backend: Backend, data: bytes) -> DeviceArray | None:
    """Decode a JPEG on the GPU, whose decoders pass over damage. Meanwhile the host checks the means of its blocks."""
    with ThreadPoolExecutor(1) as host:
        checked = host.submit(decode_jpeg, data, min_width=1, min_height=1)
        try:
            grey = backend.decode(data)
        finally:  # damage is the cause of whatever the device made of it
            means = checked.result()
    if means is None or grey is None:
        return None
    theirs = backend.download(backend.shrink(grey, JPEG_BLOCK))
    if not all(0 <= ours - size <= 1 for ours, size in zip(means.shape, theirs.shape, strict=True)):
        return None
    return grey if cv2.absdiff(theirs, means[: len(theirs), : theirs.shape[1]]).max() <= MAX_BLOCK_ERROR else None


def load_picture(
    backend: Backend,
    data: ScanData,
    page: int | None = None,
    crop: Crop | None = None,
    rotation: int | None = 0,
    memory: Memory = FORGETFUL,
) -> Picture:
    """Decode a scan, crop it, and clear it of its border and any grid.

    `rotation` is that which will put it upright, or None if its shape is to tell. A grid is sought that way up.
    """
    grey, header = memory.recall("grey", page, lambda: load_grey(backend, data, page))
    shape, findings = grey.shape, header.findings
    box = crop.box(shape[1], shape[0]) if crop else (0, 0, shape[1], shape[0])
    check_size(box[2] - box[0], box[3] - box[1])
    box = _without_border(backend, _cut(grey, box), box)
    grey = _cut(grey, box)
    across, down = stretch_factors(header.upright_stretch)
    sideways = grey.shape[0] * down > PORTRAIT * grey.shape[1] * across if rotation is None else rotation % 180 != 0
    if grid := find_grid(backend, grey.T if sideways else grey):
        colours = _cut(decode_pixels(data, header, colour=True), box)
        cleared, note = drop_grid(np.ascontiguousarray(colours.swapaxes(0, 1)) if sideways else colours, grid)
        grey, findings = backend.upload(np.ascontiguousarray(cleared.T) if sideways else cleared), (*findings, note)
    if across != down:
        grey = backend.upload(cv2.resize(backend.download(grey), None, None, across, down, cv2.INTER_CUBIC))
        findings += (Code.STRETCHED(ratio=down / across),)
    return Picture(grey, header, (round(box[0] * across), round(box[1] * down)), shape, findings)


def _cut(image: DeviceArray, box: Box) -> DeviceArray:
    return image[box[1] : box[3], box[0] : box[2]]


def _without_border(backend: Backend, grey: DeviceArray, box: Box) -> Box:
    """The box without a wide border, such as a lid or a table, which would outvote the sheet on what is paper."""
    step = max(max(grey.shape) // SAMPLE_SIDE, 1)
    sample = backend.download(backend.xp.ascontiguousarray(grey[::step, ::step]))
    edges = []
    for axis, size in ((0, grey.shape[1]), (1, grey.shape[0])):
        # The third darkest and lightest, so that dust counts for nothing.
        ordered = np.sort(np.ascontiguousarray(sample if axis else sample.T, np.int32))
        spread = ordered[:, -3] - ordered[:, 2]
        busy = np.flatnonzero(spread >= BORDER_SPREAD * spread.max())
        first, last = max((busy[0] - KEPT_BORDER) * step, 0), min((busy[-1] + 1 + KEPT_BORDER) * step, size)
        edges.append((int(first), int(last)) if last - first < (1 - WIDE_BORDER) * size else (0, size))
    (left, right), (top, bottom) = edges
    try:
        check_size(right - left, bottom - top)
    except SheetError:
        return box
    return box[0] + left, box[1] + top, box[0] + right, box[1] + bottom
