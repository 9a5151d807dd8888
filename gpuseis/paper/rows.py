"""What is known of a sheet's row before it is read. This loads no reader, so that planning is quick."""

import datetime as dt
import json

from gpuseis.archive import earlier, schema
from gpuseis.archive.schema import Row
from gpuseis.errors import InputError
from gpuseis.files import printable
from gpuseis.findings import Effect, Findings, from_json, to_json
from gpuseis.instruments import Facts, Instrument, Response, StatedDrum
from gpuseis.sheets.crop import Crop, parse_crop
from gpuseis.sheets.log import Sheet
from gpuseis.sheets.start import Dated

CORRECTIONS = ("full", "dominant-period")
LOGGED = ("end_undated", "clock_correction_s", "rotation", "mirror", "dpi")


def check_correction(correction: str) -> None:
    if correction not in CORRECTIONS:
        raise InputError(f"unknown correction {correction!r}: use {' or '.join(CORRECTIONS)}")


def sheet_id(source: str, page: int | None, crop: Crop | None = None) -> str:
    return schema.digest(source, page or "", *[crop] * bool(crop))


def described(sheet: Sheet, correction: str) -> Row:
    """The fields of the sheet table that are known before the scan is opened."""
    instrument = sheet.instrument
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
        "drum": instrument.drum.stored(),
        "response": instrument.response.model_dump_json(exclude_defaults=True),
        "correction": correction,
        "page": sheet.page,
        "crop": sheet.crop and str(sheet.crop),
        "dated": sheet.dated and sheet.dated.stored(sheet.end, sheet.end_undated),
        "reading_key": schema.digest(
            instrument.drum.stored(for_key=True),
            *((None, None) if sheet.dated else (sheet.start, sheet.end)),
            sheet.clock_correction_s,
            sheet.rotation,
            sheet.mirror,
            *[sheet.dpi] * bool(sheet.dpi),
        ),
    }


def logged(sheet: Sheet) -> str:
    """The rest of what a sheet was read by, so that it can be read again with no log."""
    logged = {name: getattr(sheet, name) for name in LOGGED}
    logged |= {"end": sheet.end and sheet.end.isoformat(), "hour_marks": sheet.instrument.drum.hour_marks}
    return json.dumps({**logged, "findings": to_json(sheet.instrument.findings)}, separators=(",", ":"))


def log_findings(row: Row) -> Findings:
    """A row's findings that come from its constants, and not from its ink."""
    return tuple(finding for finding in from_json(row.get("findings")) if finding.has(Effect.FROM_LOG))


def sheet_of(row: Row) -> Sheet:
    """The description of a sheet by which its row was read."""
    if not row["drum"]:
        raise InputError("its row in the log must be mended first, and `gpuseis run` given again")
    if not row["logged"]:
        raise InputError("an earlier release read it, so `gpuseis run` must read it again before it takes hints")
    logged = json.loads(row["logged"])
    if row["status"] == "ok":
        findings = log_findings(row)
    else:
        findings = from_json(logged.get("findings")) + tuple(map(earlier.finding_of, logged.get("notes", ())))
    instrument = Instrument(
        row["instrument"],
        StatedDrum(**{**json.loads(row["drum"]), "hour_marks": logged["hour_marks"]}),
        Response.model_validate_json(row["response"]),
        findings,
        Facts.model_validate_json(row["facts"] or "{}"),
    )
    dated = json.loads(row["dated"] or "{}")
    logged |= {name: dated[name] for name in ("end", "end_undated") if dated}
    kept = ("source", "station", "component", "network", "location", "page", "latitude", "longitude")
    return Sheet(
        start=row["noted_start"].replace(tzinfo=None),
        instrument=instrument,
        end=logged["end"] and dt.datetime.fromisoformat(logged["end"]),
        dated=Dated(dated["by"], dated["follows"]) if dated else None,
        crop=row["crop"] and parse_crop(row["crop"]),
        **{name: row[name] for name in kept},
        **{name: logged[name] for name in LOGGED},
    )
