"""What is known of a sheet's row before it is read. This loads no reader, so that planning is quick."""

import datetime as dt
import hashlib
from typing import Any

from gpuseis.archive import schema
from gpuseis.errors import InputError
from gpuseis.files import printable
from gpuseis.sheets.crop import Crop
from gpuseis.sheets.log import Sheet

CORRECTIONS = ("full", "dominant-period")
Row = dict[str, Any]


def check_correction(correction: str) -> None:
    if correction not in CORRECTIONS:
        raise InputError(f"unknown correction {correction!r}: use {' or '.join(CORRECTIONS)}")


def sheet_id(source: str, page: int | None, crop: Crop | None = None) -> str:
    return schema.digest(source, page or "", *[crop] * bool(crop))


def checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def described(sheet: Sheet, correction: str) -> Row:
    """The fields of the sheet table that are known before the scan is opened."""
    instrument = sheet.instrument
    drum = instrument.drum.stored()
    return {
        "id": sheet_id(sheet.source, sheet.page, sheet.crop),
        "source": printable(sheet.source),
        "kind": "paper",
        "network": sheet.network,
        "station": sheet.station,
        "location": sheet.location,
        "component": sheet.component,
        "channel": f"{'S' if instrument.response.is_short_period else 'M'}H{sheet.component}",
        "latitude": sheet.latitude,
        "longitude": sheet.longitude,
        "facts": instrument.facts.stored(),
        "noted_start": sheet.start.replace(tzinfo=dt.UTC),
        "instrument": instrument.name,
        "drum": drum,
        "response": instrument.response.model_dump_json(exclude_defaults=True),
        "correction": correction,
        "page": sheet.page,
        "crop": sheet.crop and str(sheet.crop),
        "mirror": sheet.mirror,
        "reading_key": schema.digest(
            drum,
            sheet.start,
            sheet.end,
            sheet.clock_correction_s,
            sheet.rotation,
            sheet.mirror,
            *[sheet.dpi] * bool(sheet.dpi),
        ),
    }
