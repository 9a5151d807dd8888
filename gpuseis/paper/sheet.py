"""Digitize one sheet into a record, and recalibrate a record from its stored deflection."""

import dataclasses
import json
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from gpuseis import __version__
from gpuseis.archive import schema
from gpuseis.archive.hints import hints_key
from gpuseis.archive.record import Record, time_us
from gpuseis.archive.schema import Row
from gpuseis.archive.windows import with_windows
from gpuseis.backend import Backend
from gpuseis.batch.devices import with_cpu_fallback
from gpuseis.dating.clues import InkEnds, ends_of, stored_clues
from gpuseis.dating.move import dated_alone
from gpuseis.dating.shaking import find_shakings
from gpuseis.digitize.laps import lap
from gpuseis.digitize.memory import Memory
from gpuseis.digitize.scan import NO_REVIEW, Reading, ReviewInput, read_scan
from gpuseis.digitize.untraced import Untraced
from gpuseis.errors import SheetError
from gpuseis.findings import Effect, as_columns, from_json, without
from gpuseis.hints import SHEET_WIDE, Hints
from gpuseis.paper.lost import with_lost_minutes
from gpuseis.paper.raw import RawMinutes
from gpuseis.paper.rows import described, logged
from gpuseis.paper.textured import tangled_minutes, texture_columns, untraced_measures, with_tangled_minutes
from gpuseis.paper.touched import ReadingDigest, touched_by
from gpuseis.paper.traced import ink_ends_of, measures_of, minute_columns, other_ends_of
from gpuseis.sheets.header import Header
from gpuseis.sheets.log import Sheet
from gpuseis.sheets.source import ScanData, checksum
from gpuseis.spectra.band import FINE_HZ, drms_um
from gpuseis.spectra.events import flag_events, unread_minutes, with_whole_earthquakes
from gpuseis.spectra.ground import ToGround
from gpuseis.spectra.minutes import FREQUENCY_HZ, measure_minutes, shown_bins
from gpuseis.spectra.physical import check_drms
from gpuseis.spectra.texture import WAVES, texture_spectra
from gpuseis.timebase import RATE_HZ, SAMPLES, STORM, utc


def digitize_bytes(backend: Backend, data: ScanData, sheet: Sheet, correction: str, hints: Hints = ()) -> Record:
    """Read a scan. If the GPU fails at it, it is read on the CPU, and its row says so."""

    def digitize(device: Backend) -> Record:
        return read_record(device, data, sheet, correction, ReviewInput(hints, Memory(2)) if hints else NO_REVIEW)[0]

    record, device = with_cpu_fallback(backend, digitize)
    return dataclasses.replace(record, info={**record.info, "device": device})


def read_record(
    backend: Backend, data: ScanData, sheet: Sheet, correction: str, review: ReviewInput
) -> tuple[Record, Reading | None]:
    """Read a scan into a record. The reading is returned too, unless nothing could be traced."""
    found = read_scan(backend, data, sheet, review)
    if isinstance(found, Untraced):
        reading, textured, measures = None, found.minutes, untraced_measures(found, sheet)
        table = tangled_minutes(backend, textured, found.frame, found.layout.minute_px, found.time_error_s)
    else:
        reading, textured, measures, samples = found, found.texture.minutes, measures_of(found), found.minutes.samples
        columns = {**minute_columns(found), "hinted": _hinted(backend, data, sheet, found, review)}
        table = RawMinutes(columns, {"state": samples.state, "other_end": other_ends_of(found)}, samples.paper_um)
        table = with_tangled_minutes(backend, table, textured, found.tracing.frame, found.minutes.paper.minute_px)
        table = with_lost_minutes(backend, table, measures["turn_minutes"])
    frame = found.frame if isinstance(found, Untraced) else found.tracing.frame
    start_us, turn = table.columns["time"], table.columns["line"]
    start_s, length_s = start_us[0] / 1e6, np.ptp(start_us) / 1e6 + 60
    ends = ink_ends_of(reading, start_s) if reading else InkEnds(0, length_s, 0, measures["time_uncertainty_s"], 0)
    info = {
        **measures,
        "clues": stored_clues(ends, []),
        "start": utc(start_us[0] / 1e6),
        "end": utc(start_us[-1] / 1e6 + 60),
        "minutes": start_us.size,
        "lines": np.unique(turn).size,
        "checksum": review.memory.recall("checksum", None, lambda: checksum(data)),
        "image": _image(found.header, len(data), frame.is_negative),
        "logged": logged(sheet),
        "hints": hints_key(review.hints),
        "device": backend.name,
    }
    columns = table.columns | texture_columns(start_us, textured) | {"line": (turn - turn.min() + 1).astype(np.int16)}
    record = _calibrated(backend, info, table._replace(columns=columns), sheet, correction)
    return dated_alone(record) if sheet.dated else record, reading


def _image(header: Header, size: int, is_negative: bool) -> str:
    about = {name: getattr(header, name) for name in ("format", "width_px", "height_px", "colour")}
    return json.dumps({**about, "bytes": size, "negative": is_negative}, separators=(",", ":"))


def _hinted(backend: Backend, data: ScanData, sheet: Sheet, reading: Reading, review: ReviewInput) -> list[str]:
    """What a hint has changed beyond its own place shows only beside a reading without it."""
    if review is NO_REVIEW:
        return [""] * reading.minutes.cuts.row.size
    wide = tuple(hint for hint in review.hints if isinstance(hint, SHEET_WIDE))

    def plain() -> ReadingDigest | None:
        with suppress(SheetError):
            same = len(wide) == len(review.hints)
            before = reading if same else read_scan(backend, data, sheet, ReviewInput(wide, review.memory))
            return ReadingDigest.of(before) if isinstance(before, Reading) else None
        return None

    return touched_by(review.hints, reading, review.memory.recall("plain", wide, plain))


def recalibrate(backend: Backend, record: Record, sheet: Sheet, correction: str) -> Record:
    """A record with the same deflection, under new constants or codes."""
    kept = without(from_json(record.info["findings"]), Effect.FROM_LOG | Effect.FROM_CALIBRATION)
    columns = {name: record.table[name].to_numpy() for name in record.table.column_names} | {
        "time": time_us(record.table)
    }
    paper_um = backend.upload(record.arrays["paper"].astype(np.float32))
    info = {**record.info, **as_columns(kept)}
    return _calibrated(backend, info, RawMinutes(columns, record.arrays, paper_um), sheet, correction)


def _calibrated(backend: Backend, info: Row, table: RawMinutes, sheet: Sheet, correction: str) -> Record:
    columns, kept, paper_um = table
    lap("record")
    step = ToGround(sheet.instrument.response, correction)
    measures = measure_minutes(backend, columns["time"] / 1e6, paper_um, step)
    lap("spectra")
    accepted, count = columns["accepted"], len(columns["accepted"])
    time_s, code = columns["time"] / 1e6, np.array(columns["code"])
    events = flag_events(time_s, measures, accepted, columns["texture"] == STORM)
    events = with_whole_earthquakes(time_s, events, code, columns["texture"])
    textured_um = _texture_drms_um(columns, step)
    unphysical = check_drms(
        np.where(accepted, measures.drms_um, textured_um), "the magnification and the other constants"
    )
    findings = (*from_json(info["findings"]), *sheet.instrument.findings, *unphysical)
    info = {
        **dict.fromkeys(schema.SHEETS.names),
        **info,
        **described(sheet, correction),
        **as_columns(findings),
        "events": int((accepted & (events != "")).sum()),
        "unread": int((unread_minutes(code, events) & np.isnan(textured_um)).sum()),
        "textured": int((np.isfinite(textured_um) & ~accepted).sum()),
        "version": __version__,
    }
    # A rejected minute has no measures: they would be numbers that look right.
    measured = {
        "amplitude_um": measures.amplitude_um,
        "period_s": measures.period_s,
        "drms_um": measures.drms_um,
        "paper_rms_mm": np.hypot(measures.band_mm, measures.long_mm),
    }
    columns = {
        **columns,
        "event": events.tolist(),
        "texture_drms_um": textured_um,
        "record": pa.nulls(count, pa.string()),
        **{name: np.where(accepted, values, np.nan).astype(np.float32) for name, values in measured.items()},
        **{name: pa.repeat(info[name], count) for name in (*schema.CHANNEL, "component")},
    }
    shown = shown_bins(step, info["shortest_period_s"])
    arrays: dict[str, np.ndarray] = {
        **kept,
        "sample": np.arange(SAMPLES) / RATE_HZ,
        "frequency": FREQUENCY_HZ,
        "paper": backend.download(paper_um).astype(np.int32),
        "psd": np.where(accepted[:, None] & shown, measures.psd_m2_hz, np.float32(np.nan)),
    }
    record = Record(info, pa.table(columns, schema=schema.MINUTES), arrays)
    if info["clues"]:
        record = record.changed({"clues": stored_clues(ends_of(info), find_shakings(record))})
    lap("record")
    record = with_windows(record, backend)
    lap("spectra")
    return record


def _texture_drms_um(columns: dict[str, Any], step: ToGround) -> np.ndarray:
    found = np.full(len(columns["time"]), np.nan, np.float32)
    if (chosen := np.isfinite(columns["texture_rms_mm"])).any():
        waves = tuple(columns[f"texture_{name}"][chosen] for name in WAVES)
        found[chosen] = drms_um(FINE_HZ, texture_spectra(waves, FINE_HZ, step), step.band_hz)
    return found
