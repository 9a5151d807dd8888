"""What the archive keeps of a storm that was measured from the texture of its ink."""

import datetime as dt
from typing import Any

import numpy as np

from gpuseis.archive import schema
from gpuseis.archive.schema import Row
from gpuseis.backend import Backend
from gpuseis.digitize.ink import Frame
from gpuseis.digitize.texture import Textured
from gpuseis.digitize.untraced import Untraced
from gpuseis.findings import Code, as_columns, timing_of
from gpuseis.paper.raw import RawMinutes, blank_minutes, joined
from gpuseis.sheets.log import Sheet
from gpuseis.timebase import RATE_HZ


def untraced_measures(found: Untraced, sheet: Sheet) -> Row:
    layout, frame = found.layout, found.frame
    return {
        "status": "ok",
        "reason": "",
        **as_columns(found.findings),
        "accepted": 0,
        "hour_marks": 0,
        "timing": timing_of(found.findings),
        "time_uncertainty_s": found.time_error_s,
        "noted_end": None if sheet.end_undated or not sheet.end else sheet.end.replace(tzinfo=dt.UTC),
        "start_misfit_s": 0.0,
        "px_mm": layout.px_mm * frame.scan_px,
        "pitch_mm": abs(layout.advance_px) / layout.px_mm,
        "stretch": frame.stretch,
        "skew_deg": frame.skew_deg,
        "turn_minutes": layout.turn_px / layout.minute_px,
        "reader": schema.READER_REVISION,
        "rotation": found.rotation,
        "mirror": sheet.mirror,
        "gap_s": 0.0,
        "texture_note": Code.TEXTURE_TOO_LITTLE.message,
    }


def tangled_minutes(backend: Backend, minutes: Textured, frame: Frame, minute_px: float, error_s: Any) -> RawMinutes:
    """Rows for minutes of a storm, of which nothing was traced."""
    places_px = np.vstack([frame.to_scan(minutes.x_px + along_px, minutes.y_px) for along_px in (0, minute_px)])
    return blank_minutes(backend, _time_us(minutes), minutes.turn, places_px, error_s, Code.TOO_TANGLED)


def with_tangled_minutes(
    backend: Backend, table: RawMinutes, minutes: Textured, frame: Frame, minute_px: float
) -> RawMinutes:
    """The table, with a row for each textured minute that has none.

    Its time is no surer than that of the traced ones on either side.
    """
    if not (new := minutes[~np.isin(_time_us(minutes), table.columns["time"])]).time_s.size:
        return table
    traced_us, errors_s = (table.columns[name][table.columns["accepted"]] for name in ("time", "time_uncertainty_s"))
    sides = np.clip(np.searchsorted(traced_us, _time_us(new)) - np.arange(2)[:, None], 0, traced_us.size - 1)
    return joined(backend, table, tangled_minutes(backend, new, frame, minute_px, errors_s[sides].max(axis=0)))


def texture_columns(time_us: np.ndarray, minutes: Textured) -> dict[str, np.ndarray]:
    at, columns = np.searchsorted(time_us, _time_us(minutes)), {"texture": np.full(time_us.size, "", object)}
    columns["texture"][at] = minutes.kind.tolist()
    for name in ("rms_mm", "period_s", "bandwidth", "error"):
        columns[f"texture_{name}"] = np.full(time_us.size, np.nan, np.float32)
        columns[f"texture_{name}"][at] = getattr(minutes, name)
    return columns


def _time_us(minutes: Textured) -> np.ndarray:
    return np.round(minutes.time_s * RATE_HZ).astype(np.int64) * (1_000_000 // RATE_HZ)
