"""Digitize one scan in this process."""

import dataclasses
from collections.abc import Iterable
from functools import partial
from typing import Any

from gpuseis.archive.record import Record
from gpuseis.batch.devices import on_chosen_device
from gpuseis.errors import InputError, SheetError
from gpuseis.files import Location, absolute
from gpuseis.instruments import Catalog
from gpuseis.paper.parity import compare_devices
from gpuseis.paper.rows import check_correction
from gpuseis.paper.sheet import digitize_bytes
from gpuseis.sheets.find import find_scans, part_of
from gpuseis.sheets.log import COLUMNS, describe_sheet
from gpuseis.sheets.patterns import amended
from gpuseis.sheets.source import load_scan
from gpuseis.sheets.typed import TypedRow


def digitize_sheet(
    scan: Location,
    sheets: Location | None = None,
    instruments: Location | Iterable[Location] | None = None,
    device: str = "auto",
    correction: str = "full",
    **log_row: Any,
) -> Record:
    """Digitize one scan in this process, and write nothing.

    Parameters
    ----------
    scan : path
        The image file.
    sheets : path, optional
        The sheet log, if it does not lie beside the scans.
    instruments : path or list of paths, optional
        TOML files that describe your instruments. Each amends those before it.
    device : {"auto", "cpu", "cuda"}
        Where to compute. For one sheet, "auto" is the CPU.
    correction : {"full", "dominant-period"}
        Whether the response is removed at every frequency, or by one factor for each minute.
    **log_row
        Any column of the sheet log, such as ``start="1953-01-28 07:16"``. These outrank the log.

    Returns
    -------
    Record
        The sheet's minutes, waveforms and spectra. A scan that cannot be read raises `SheetError`.

    References
    ----------
    Lecocq, Ardhuin, Collin and Camelbeeck (2020), Seismological Research Letters 91, 1518–1530.

    Examples
    --------
    >>> sheet = gpuseis.digitize_sheet("demo/scans/simulated_19530130_Z.jpg")
    >>> sheet.info["timing"]
    'hour marks'
    """
    check_correction(correction)
    if unknown := log_row.keys() - COLUMNS:
        raise InputError(f"{scan}: {unknown.pop()!r} is not a column of the sheet log")
    found = find_scans([scan], sheets).scans
    if found[0].source != absolute(scan) and not (len(found) == 1 and str(scan).lower().endswith(".zip")):
        raise InputError(f"{scan}: is a folder; use run() for that")
    given = {
        name: f"{value:.12e}" if isinstance(value, float) else str(value)
        for name, value in log_row.items()
        if value is not None
    }
    if len(found) > 1:  # its pages or crops have a row each
        page, crop = part_of(TypedRow("", given)) or (None, None)
        parts = [(scan, part_of(scan.row) or (None, None)) for scan in found]
        found = [scan for scan, part in parts if page in (None, part[0]) and crop in (None, part[1])] or found
    row = found[0].row or (TypedRow("the arguments", {}) if given else None)
    row = row and amended(row, dataclasses.replace(row, cells=given))
    try:
        if found[0].problem:
            raise InputError(found[0].problem)
        sheet = describe_sheet(found[0].source, row, Catalog(instruments))
        work = partial(digitize_bytes, data=load_scan(sheet.source, sheet.page), sheet=sheet, correction=correction)
        return on_chosen_device(device, work, compare_devices)[0]
    except (InputError, SheetError) as error:
        raise type(error)(f"{scan}: {error}") from None
