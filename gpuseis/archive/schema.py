"""The archive's format: its version, its folders and its tables. docs/archive.md describes each field."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from gpuseis.files import printable
from gpuseis.findings import Finding, to_json

Row = dict[str, Any]  # of the sheet table

FORMAT_VERSION = 5
# Raise this whenever a scan may be read differently, so that `run` reads again what earlier releases read.
READER_REVISION = 5
OUTDATED = "read by an older revision of the reader, whose faults the changelog lists"
INDEX_BUCKETS = 64  # the sheet table is split by hash, so that adding a sheet rewrites a small part of it
FOLDERS = ("sheets", "minutes", "data")
TIME = pa.timestamp("us", "UTC")
CHANNEL = ["network", "station", "location", "channel"]


def _fields(kind: pa.DataType, names: str) -> list[tuple[str, pa.DataType]]:
    return [(name, kind) for name in names.split()]


SHEETS = pa.schema(
    [
        *_fields(pa.string(), "source network station location channel component kind status reason warnings"),
        *_fields(TIME, "start end noted_start noted_end"),
        *_fields(pa.int32(), "minutes accepted events lines hour_marks"),
        *_fields(pa.string(), "timing"),
        *_fields(pa.float64(), "time_uncertainty_s clock_correction_s clock_drift_s_day start_misfit_s end_misfit_s"),
        *_fields(pa.string(), "instrument drum response correction"),
        *_fields(pa.float64(), "latitude longitude px_mm pitch_mm stroke_mm skew_deg turn_minutes gap_s"),
        *_fields(pa.int32(), "page rotation"),
        ("mirror", pa.bool_()),
        *_fields(pa.string(), "device version id record checksum stamp files reading_key"),
        ("seconds", pa.float64()),
        ("reader", pa.int32()),
        *_fields(pa.float64(), "spot_width_mm shortest_period_s noise_mm stretch"),
        *_fields(pa.string(), "crop measured facts image"),
        *_fields(pa.int32(), "format unread"),
        *_fields(pa.string(), "logged hints findings mark_edge"),
        *_fields(pa.float64(), "gain_correction amplitude_error texture_ratio"),
        ("texture_note", pa.string()),
        ("textured", pa.int32()),
        *_fields(pa.string(), "dated clues earthquakes"),
    ]
)
ADDED_COLUMNS = SHEETS.names[SHEETS.names.index("reader") :]  # since format 1

MINUTES = pa.schema(
    [
        *_fields(pa.string(), "network station location channel component"),
        ("time", TIME),
        ("duration_s", pa.float32()),
        ("accepted", pa.bool_()),
        *_fields(pa.string(), "reason event"),
        *_fields(pa.float32(), "quality amplitude_um period_s drms_um paper_rms_mm"),
        ("line", pa.int16()),
        *_fields(pa.float32(), "x_px y_px x_end_px y_end_px"),
        *_fields(pa.bool_(), "marked hour_mark"),
        *_fields(pa.string(), "record hinted code"),
        ("time_uncertainty_s", pa.float32()),
        ("texture", pa.string()),
        *_fields(pa.float32(), "texture_rms_mm texture_period_s texture_bandwidth texture_error texture_drms_um"),
    ]
)
TEXTURE_MEASURES = [name for name in MINUTES.names if name.startswith("texture_")]


def is_outdated(row: Mapping[str, Any]) -> bool:
    """Whether an earlier reader made this record of a sheet. The first left no number."""
    return row["kind"] == "paper" and row["status"] == "ok" and (row["reader"] or 1) < READER_REVISION


def refusal(finding: Finding) -> dict[str, str]:
    """The fields of the row of a record that failed."""
    return {"status": "failed", "reason": printable(str(finding)), "findings": to_json([finding])}


def drum_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """The constants by which a sheet was read, given or measured."""
    return {**json.loads(row["drum"]), **json.loads(row["measured"] or "{}")}


def digest(*parts: object) -> str:
    return hashlib.sha256("\0".join(map(str, parts)).encode(errors="surrogateescape")).hexdigest()[:16]


def bucket_of(sheet_id: str) -> int:
    return int(sheet_id[:4], 16) % INDEX_BUCKETS


def bucket_path(bucket: int) -> str:
    return f"sheets/{bucket:02d}.parquet"


def minutes_path(record: str) -> str:
    return f"minutes/{record}.parquet"


def data_path(record: str) -> str:
    return f"data/{record}.zarr"
