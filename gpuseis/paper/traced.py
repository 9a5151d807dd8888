"""What the archive keeps of a traced reading: its row of the sheet table, and its minutes."""

import datetime as dt
import json
from typing import Any

import numpy as np

from gpuseis.archive import schema
from gpuseis.archive.schema import Row
from gpuseis.dating.clues import InkEnds
from gpuseis.digitize.minutes.cut import Cuts
from gpuseis.digitize.scan import Reading
from gpuseis.findings import as_columns, reason_text, timing_of
from gpuseis.timebase import RATE_HZ


def measures_of(reading: Reading) -> Row:
    timing, tracing, cuts, misfits = reading.timing, reading.tracing, reading.minutes.cuts, reading.misfits
    clock, marks, accepted = timing.clock, timing.marks, reading.minutes.verdicts.code == ""
    check = reading.texture.check
    open_s = clock.count_error_s[timing.helix.places.step[cuts.place[accepted]]].max(initial=0)
    return {
        "status": "ok",
        "reason": "",
        **as_columns(reading.findings),
        "accepted": int(accepted.sum()),
        "hour_marks": timing.fit.hour_marks.size,
        "timing": timing_of(reading.findings),
        "time_uncertainty_s": float(reading.common_error_s + open_s),
        "clock_correction_s": clock.correction_s,
        "clock_drift_s_day": 1440 * (clock.minute_s - 60),
        "noted_end": misfits.noted_end and misfits.noted_end.replace(tzinfo=dt.UTC),
        "start_misfit_s": misfits.start_s,
        "end_misfit_s": misfits.end_s,
        "px_mm": reading.minutes.paper.px_mm * tracing.frame.scan_px,
        "pitch_mm": tracing.rows.line_spacing_px / reading.minutes.paper.px_mm,
        "stroke_mm": reading.spot.height_px / reading.minutes.paper.px_mm,
        "stretch": tracing.frame.stretch,
        "skew_deg": tracing.frame.skew_deg,
        "turn_minutes": timing.helix.order.turn,
        "reader": schema.READER_REVISION,
        "spot_width_mm": reading.spot.width_px / reading.minutes.paper.px_mm,
        "shortest_period_s": reading.minutes.limits.shortest_period_s,
        "noise_mm": reading.minutes.limits.noise_mm,
        "rotation": reading.rotation,
        "mirror": reading.mirror,
        "measured": json.dumps(reading.measured, separators=(",", ":")) if reading.measured else None,
        "gap_s": marks.drum.minute_mark_s if marks.kind.inkless and not marks.supposed else 0.0,
        "mark_edge": timing.edge.name,
        "gain_correction": reading.gain.factor,
        "amplitude_error": float(np.fmax(reading.gain.error, abs(check.ratio - 1) / 3 * bool(check.findings))),
        "texture_ratio": None if check.why_not else check.ratio,
        "texture_note": check.why_not and check.why_not.message,
    }


def ink_ends_of(reading: Reading, start_s: float) -> InkEnds:
    """Ink that could not be timed, and what breaks leave open, count in the error of each end."""
    timing, ends = reading.timing, reading.timing.fit.ends
    earliest_s, first_s, last_s, latest_s = (timing.clock.time_s(at) - 60 * timing.to_minute for at in ends[:4])
    errors_s = reading.time_errors_s[reading.minutes.verdicts.code == ""]
    errors_s = errors_s if errors_s.size else reading.time_errors_s
    first_error_s = errors_s[0] + abs(first_s - earliest_s) * (not ends.in_storm) + 60 * ends.hidden
    last_error_s = errors_s[-1] + max(latest_s - last_s, 0)
    return InkEnds(
        first_s - 60 * ends.in_storm - start_s, last_s - start_s, first_error_s, last_error_s, reading.unseen_s
    )


def _ends_on_scan_px(reading: Reading, cuts: Cuts) -> np.ndarray:
    """Rows of x and y where each minute begins on its line's baseline, and where it ends."""
    paper, ends_px = reading.minutes.paper, cuts.ends_px
    at = cuts.row[:, None], np.clip(np.round(ends_px), 0, paper.y_px.shape[1] - 1).astype(int)
    x_px, y_px = reading.tracing.frame.to_scan(ends_px - paper.row_displaced_px(*at), paper.baselines.at(*at))
    return np.stack([x_px, y_px], axis=-1).reshape(-1, 4).astype(np.float32)


def other_ends_of(reading: Reading) -> np.ndarray:
    cuts, samples = reading.minutes.cuts, reading.minutes.samples
    places = np.full((cuts.row.size, 6), np.nan, np.float32)
    at = np.searchsorted(cuts.station_minute, samples.other_ends.station_minute)
    places[at] = np.hstack([_ends_on_scan_px(reading, samples.other_ends), samples.other_samples])
    return places


def minute_columns(reading: Reading) -> dict[str, Any]:
    cuts, timing = reading.minutes.cuts, reading.timing
    turn, hour_gap = timing.helix.places.turn[cuts.place], timing.clock.hour_gap
    hours = timing.clock.minute[timing.fit.hour_marks]
    if hour_gap and timing.fit.hours and timing.fit.hours.kind == "gap":
        hours = np.floor(hours + (-(timing.clock.zero_s + 30) % 60 - 30) / 60 + 0.01)
    return {
        "time": np.round(cuts.time_s * RATE_HZ).astype(np.int64) * (1_000_000 // RATE_HZ),
        "duration_s": np.full(cuts.row.size, 60, np.float32),
        "accepted": reading.minutes.verdicts.code == "",
        "reason": reason_text(reading.minutes.verdicts.code.tolist()),
        "code": reading.minutes.verdicts.code.tolist(),
        "time_uncertainty_s": reading.time_errors_s.astype(np.float32),
        "quality": reading.minutes.verdicts.quality,
        "line": turn,
        **dict(zip(("x_px", "y_px", "x_end_px", "y_end_px"), _ends_on_scan_px(reading, cuts).T, strict=True)),
        "marked": timing.marked[cuts.place],
        "hour_mark": np.isin(cuts.station_minute, hours),
    }
