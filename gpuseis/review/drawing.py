"""All that the page draws over a scan, in the scan's own pixels."""

import base64
from collections import Counter
from typing import Any

import numpy as np

from gpuseis.archive.record import Record
from gpuseis.digitize.ink.runs import Runs
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.lines.pins import ink_columns
from gpuseis.digitize.scan import Reading
from gpuseis.findings import LARGE_ERROR_S, NO_TROUBLE, Code
from gpuseis.report.overlay import (
    EVENT,
    MARK,
    PHASE,
    PLACE_COLUMNS,
    REJECTED,
    TEXTURE,
    OverlayPiece,
    drawn_pieces,
    hour_places,
    phase_places,
)
from gpuseis.series import runs_of
from gpuseis.timebase import utc

UNTIMED, LEFT_OVER = "#8c510a", "#ff3df2"
STEPS_A_PIXEL = 8  # in which curves are sent to the page, as small integers
MIN_UNTIMED_WIDTHS = 12  # a shorter line outside all minutes is a scratch
TROUBLE_MINUTES = 2.0  # and one this long is worth a look
DARK = 0.45  # of the usual darkness, from which ink that is left over is shown
CLEAR_WIDTHS = 1.0  # from a mark, within which it is not
RUNS_A_WIDTH = 3  # of that ink that are drawn, which is enough for it to look solid
AFTER_ALL_MINUTES = 10**6  # sorts troubles that have no minute to the end
TROUBLE_PART = 6  # minutes: more would not show their single waves
MAX_RUNS = 400_000  # that the page can draw smoothly
MINUTE_COLUMNS = ("accepted", "reason", "code", "event", "hinted", "marked", "line")


def packed(points_px: np.ndarray) -> str:
    """Encode a curve as steps from point to point, which compress well."""
    steps = np.diff(np.round(STEPS_A_PIXEL * points_px).astype("<i4"), axis=0, prepend=np.zeros((1, 2), "<i4"))
    return base64.b64encode(steps.T.tobytes()).decode()


def drawing(record: Record | None, reading: Reading | None, tracing: Tracing | None) -> dict[str, Any]:
    """What the page draws over a scan. A failed sheet has at most a `tracing`; one with no scan, only a `record`."""
    pieces = list(drawn_pieces(record)) if record else []
    tracing = reading.tracing if reading else tracing
    untimed = _untimed(tracing, reading) if tracing else []
    paths = [*pieces, *(OverlayPiece(-1, points_px, UNTIMED, False) for points_px, _ in untimed)]
    minute_px = reading.minutes.paper.minute_px * reading.tracing.frame.scan_px if reading else np.inf
    long = [trouble for trouble in untimed if np.ptp(trouble[0], axis=0).max() > TROUBLE_MINUTES * minute_px]
    return {
        "steps_a_pixel": STEPS_A_PIXEL,
        "colours": {
            "mark": MARK,
            "rejected": REJECTED,
            "event": EVENT,
            "phase": PHASE,
            "texture": TEXTURE,
            "untimed": UNTIMED,
            "left_over": LEFT_OVER,
        },
        "points": packed(np.vstack([np.zeros((0, 2)), *(path.points_px for path in paths)])),
        "paths": [[path.minute, len(path.points_px), path.colour] for path in paths],
        "untimed_zeros": [line_px for _, line_px in untimed],
        "zeros": _zeros(tracing) if tracing else [],
        "left_over": packed(_left_over(tracing, reading) if tracing else np.zeros((0, 2))),
        "left_over_px": _run_step(tracing) * tracing.frame.scan_px if tracing else 1,
        "minutes": _minutes(record) if record else None,
        "hours": [[label, float(x), float(y)] for label, x, y in hour_places(record.minutes())] if record else [],
        "phases": phase_places(record) if record else [],
        "troubles": (_troubles(record, pieces) + _unsure_times(record) if record else [])
        + [_untimed_trouble(at, *trouble) for at, trouble in enumerate(long)],
    }


def _ends_px(record: Record) -> np.ndarray:
    return np.nan_to_num(np.array([record.table[name].to_numpy() for name in PLACE_COLUMNS], float).T.round(2))


def _minutes(record: Record) -> dict[str, Any]:
    textured_um = record.table["texture_drms_um"].to_numpy()
    return {
        **record.table.select(MINUTE_COLUMNS).to_pydict(),
        "time_s": record.time_s.tolist(),
        "quality": record.table["quality"].to_numpy().astype(float).round(2).tolist(),
        "time_uncertainty_s": [float(f"{error_s:.2g}") for error_s in record.table["time_uncertainty_s"].to_numpy()],
        "texture_um": [None if np.isnan(value) else float(f"{value:.2g}") for value in textured_um],
        "ends": _ends_px(record).tolist(),
    }


def _box(points_px: np.ndarray) -> list[list[float]]:
    return [points_px.min(axis=0).tolist(), points_px.max(axis=0).tolist()]


def _troubles(record: Record, pieces: list[OverlayPiece]) -> list[dict[str, Any]]:
    """Each run of minutes along a line that was lost: not by design, nor by a person, nor made good by the texture."""
    reason, code, line = (record.table[name].to_numpy() for name in ("reason", "code", "line"))
    troubled = ~np.isin(code, NO_TROUBLE) & np.isnan(record.table["texture_rms_mm"].to_numpy())
    drawn = np.array([piece.minute for piece in pieces])
    ends_px, found = _ends_px(record), []
    for number in np.unique(line[troubled]):
        for begin, end in runs_of(troubled & (line == number)).tolist():
            for first in range(begin, end, TROUBLE_PART):
                part = slice(first, min(first + TROUBLE_PART, end))
                curves = [pieces[at].points_px for at in np.flatnonzero((drawn >= first) & (drawn < part.stop))]
                why = Counter(reason[part]).most_common(1)[0][0]
                text = f"{utc(record.time_s[first] + 30):%H:%M}, {part.stop - first} min: {why}"
                box, line_px = _box(np.vstack([ends_px[part].reshape(-1, 2), *curves])), ends_px[first, :2].tolist()
                found.append({"text": text, "box": box, "line": line_px, "minute": first, "order": first})
    return found


def _unsure_times(record: Record) -> list[dict[str, Any]]:
    """The first minute of each run whose time is less sure than the sheet's best, which a stated time settles."""
    accepted = np.flatnonzero(record.table["accepted"].to_numpy())
    errors_s, ends_px, found = record.table["time_uncertainty_s"].to_numpy()[accepted], _ends_px(record), []
    for begin, end in runs_of(errors_s > errors_s.min(initial=np.inf) + LARGE_ERROR_S).tolist():
        first, unsure = int(accepted[begin]), Code.TIME_UNSURE(error_s=np.ceil(errors_s[begin:end].max()))
        text = f"{utc(record.time_s[first] + 30):%H:%M}, {end - begin} min: {unsure}"
        box, line_px = _box(ends_px[first].reshape(-1, 2)), ends_px[first, :2].tolist()
        found.append({"text": text, "box": box, "line": line_px, "minute": first, "order": first})
    return found


def _untimed_trouble(count: int, points_px: np.ndarray, line_px: list[float]) -> dict[str, Any]:
    text = "a line with no time: add two of its marks, or mask it if it is no record"
    return {"text": text, "box": _box(points_px), "line": line_px, "minute": -1, "order": AFTER_ALL_MINUTES + count}


def _on_scan(tracing: Tracing, x_px: np.ndarray, y_px: np.ndarray) -> np.ndarray:
    return np.column_stack(tracing.frame.to_scan(x_px, y_px))


def _zeros(tracing: Tracing) -> list[Any]:
    x_px = np.array([0, *tracing.rows.knots_px, tracing.frame.width_px])
    return [_on_scan(tracing, x_px, y_px).round(1).tolist() for y_px in tracing.rows.at(x_px, tracing.rows.baseline_px)]


def _untimed(tracing: Tracing, reading: Reading | None) -> list[tuple[np.ndarray, list[float]]]:
    """The stretches of line that were followed and lie in no minute, each with a point on its baseline."""
    y_px = reading.minutes.paper.y_px if reading else tracing.y_px
    loose, found = np.isfinite(y_px), []
    for cuts in (reading.minutes.cuts, reading.minutes.samples.other_ends) if reading else ():
        for row, (begin_px, end_px) in zip(cuts.row.tolist(), cuts.ends_px.tolist(), strict=True):
            loose[row, max(int(begin_px) - 1, 0) : max(int(end_px) + 2, 0)] = False
    if reading:  # what was followed through a storm is no line
        away_px = np.abs(tracing.rows.baseline_px.mean(axis=1)[:, None] - reading.texture.minutes.y_px)
        loose[(away_px < tracing.rows.line_spacing_px).any(axis=1)] = False
    for row in np.flatnonzero(loose.any(axis=1)).tolist():
        for begin, end in runs_of(loose[row]).tolist():
            if end - begin > MIN_UNTIMED_WIDTHS * tracing.skeleton.width_px:
                points_px = _on_scan(tracing, ink_columns(tracing, row, y_px[row])[begin:end], y_px[row, begin:end])
                line_px = _on_scan(tracing, np.array([begin]), tracing.rows.of_row(row, np.array([begin])))
                found.append((points_px, line_px[0].tolist()))
    return found


def _run_step(tracing: Tracing) -> int:
    return max(int(tracing.skeleton.width_px / RUNS_A_WIDTH), 1)


def _left_over(tracing: Tracing, reading: Reading | None) -> np.ndarray:
    """The two ends of each run of ink that no line has taken, and that is not a lifted mark."""
    runs: Runs = tracing.skeleton.runs
    left = ~tracing.taken & (runs.peak > DARK * tracing.skeleton.peak) & (runs.x_px % _run_step(tracing) == 0)
    x_px, top_px, bottom_px = runs.x_px[left], runs.top_px[left], runs.bottom_px[left]
    explained = np.zeros(x_px.size, bool)
    if reading:
        marked, y_px = reading.marked, reading.minutes.paper.y_px
        reach_px = abs(marked.lift_px) + tracing.skeleton.stroke_px
        around = tracing.backend.dilate(marked.near, 2 * round(CLEAR_WIDTHS * tracing.skeleton.width_px) + 1)
        for near, line_px in zip(around, y_px, strict=True):
            explained |= near[x_px] & (line_px[x_px] > top_px - reach_px) & (line_px[x_px] < bottom_px + reach_px)
    shown = np.flatnonzero(~explained)[:MAX_RUNS]
    return _on_scan(tracing, np.repeat(x_px[shown], 2), np.column_stack([top_px, bottom_px])[shown].ravel())
