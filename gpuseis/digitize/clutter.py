"""Tell a record's lines from the borders, rulers and labels around them, with no marks to go by."""

from dataclasses import dataclass

import numpy as np

from gpuseis.digitize.lines import Tracing

JOINED_SPACINGS = 1.5  # parts of a row that are closer than this are judged as one
LONG_SHARE = 0.3  # of the longest stretch, from which a stretch counts as long
LONG_SPACINGS = 12  # the length from which it counts as long in any case
WAVES_STROKES = 6.0  # waviness is measured against a blur of this length
FLAT_STROKES = 0.5  # within which a ruled line stays
MIN_WAVINESS = 0.3  # of what the calmer lines have; a flat stretch with less is ruled
MAX_FACTOR = 1.8  # by which a flat stretch may differ from the lines' stroke, in height or in ink
MIN_CLEAN = 0.6  # of a short line outside the record's rows; writing forks all the time
MAX_SPARE = 0.25  # ink near it that it does not explain, against its own
SHORTEST_SPACINGS = 1.5  # a shorter stretch is a speck or a letter
QUARTILE = 0.25  # of lines, so that a short, shaken or faint one does not set the standard
NEIGHBOURS = 9  # the nearest lines, which show where the record begins and ends
MARGIN_SPACINGS = 0.5  # by which a line may reach beyond them


@dataclass(frozen=True)
class _Stretch:
    row: int
    columns: slice
    length_px: int
    clean: float
    waviness_px: float
    height_px: float
    mass: float


def record_columns(tracing: Tracing, y_px: np.ndarray) -> np.ndarray:
    """Where the curves `y_px` are of the record itself, as (rows, columns)."""
    stretches, kept = _stretches(tracing, y_px), np.zeros(y_px.shape, bool)
    if not stretches:
        return kept
    spacing_px, stroke_px = tracing.rows.line_spacing_px, tracing.skeleton.stroke_px
    min_px = min(LONG_SHARE * max(stretch.length_px for stretch in stretches), LONG_SPACINGS * spacing_px)
    long = [stretch for stretch in stretches if stretch.length_px >= min_px]
    lines = [stretch for stretch in long if not _is_ruled(stretch, long, stroke_px)] or long
    first, last = _outer_rows(lines)
    left = np.quantile([line.columns.start for line in lines], QUARTILE)
    right = np.quantile([line.columns.stop for line in lines], 1 - QUARTILE)
    for stretch in stretches:
        row, columns = stretch.row, stretch.columns
        inside = columns.stop > left and columns.start < right
        if first < row < last:
            kept[row, columns] = inside
        elif first - 1 <= row <= last + 1 and inside and not _is_ruled(stretch, long, stroke_px):
            # A helix's first and last lines reach an edge of the record; a title seldom does.
            at_edge = min(columns.start - left, right - columns.stop) < JOINED_SPACINGS * spacing_px
            kept[row, columns] = stretch in lines or (at_edge and _is_drawn_alone(stretch, tracing, y_px))
    slack = round(MARGIN_SPACINGS * spacing_px)
    for line in lines:  # what lies beyond the ends of all the lines nearby is in the margin
        near = sorted(lines, key=lambda other: abs(other.row - line.row))[:NEIGHBOURS]
        begins, ends = (sorted(getattr(other.columns, name) for other in near) for name in ("start", "stop"))
        if len(near) == NEIGHBOURS:
            kept[line.row, : max(begins[NEIGHBOURS // 3] - slack, 0)] = False
            kept[line.row, ends[-1 - NEIGHBOURS // 3] + slack :] = False
    return kept & tracing.lines.followed


def _outer_rows(lines: list[_Stretch]) -> tuple[int, int]:
    """The record's first row and its last. A lone row beyond a blank one is the edge of the paper."""
    rows = sorted({line.row for line in lines})
    while len(rows) > 2 and (apart := [end for end in (0, -1) if _stands_apart(rows, end, lines)]):
        rows.pop(apart[0])
    return rows[0], rows[-1]


def _stretches(tracing: Tracing, y_px: np.ndarray) -> list[_Stretch]:
    lines, runs, found = tracing.lines, tracing.skeleton.runs, []
    waves_px = np.abs(y_px - tracing.backend.gaussian(y_px, WAVES_STROKES * tracing.skeleton.stroke_px / 3))
    for row in np.flatnonzero(lines.clean.any(axis=1)):
        followed = np.flatnonzero(lines.followed[row])
        breaks = np.flatnonzero(np.diff(followed) > JOINED_SPACINGS * tracing.rows.line_spacing_px) + 1
        for part in np.split(followed, breaks):
            clean = part[lines.clean[row, part]]
            if clean.size:
                ink, waves = lines.run[row, clean], waves_px[row, clean]
                waviness_px = float(np.median(waves[np.isfinite(waves)])) if np.isfinite(waves).any() else np.inf
                height_px, mass = np.median(runs.bottom_px[ink] - runs.top_px[ink]), np.median(runs.mass[ink])
                found.append(
                    _Stretch(
                        row=int(row),
                        columns=slice(part[0], part[-1] + 1),
                        length_px=part.size,
                        clean=clean.size / part.size,
                        waviness_px=waviness_px,
                        height_px=float(height_px),
                        mass=float(mass),
                    )
                )
    return found


def _is_ruled(stretch: _Stretch, long: list[_Stretch], stroke_px: float) -> bool:
    """Whether a stretch is a ruled line, judged against the nearest lines, since lamps and pens fade over a sheet."""
    others = (other for other in long if other.row != stretch.row)
    near = sorted(others, key=lambda other: abs(other.row - stretch.row))[: NEIGHBOURS // 2 + 1]
    if len(near) < 2 or stretch.waviness_px > FLAT_STROKES * stroke_px:
        return False
    waviness_px, height_px, mass = np.array([(other.waviness_px, other.height_px, other.mass) for other in near]).T
    unlike = any(
        not np.quantile(theirs, QUARTILE) / MAX_FACTOR < ours < np.median(theirs) * MAX_FACTOR
        for ours, theirs in ((stretch.height_px, height_px), (stretch.mass, mass))
    )
    return unlike or stretch.waviness_px < MIN_WAVINESS * np.quantile(waviness_px, QUARTILE)


def _stands_apart(rows: list[int], end: int, lines: list[_Stretch]) -> bool:
    wavy = [line for line in lines if line.row == rows[end] and line.waviness_px > FLAT_STROKES * line.height_px]
    return abs(rows[end] - rows[end + 1 if end == 0 else end - 1]) > 1 and not wavy


def _is_drawn_alone(stretch: _Stretch, tracing: Tracing, y_px: np.ndarray) -> bool:
    runs, line_spacing_px = tracing.skeleton.runs, tracing.rows.line_spacing_px
    ink = np.arange(runs.first[stretch.columns.start], runs.first[stretch.columns.stop])
    near = (
        np.abs((runs.top_px[ink] + runs.bottom_px[ink]) / 2 - y_px[stretch.row, runs.x_px[ink]]) < line_spacing_px / 2
    )
    spare = runs.mass[ink[near & ~tracing.taken[ink]]].sum() / (stretch.mass * stretch.length_px)
    return stretch.length_px > SHORTEST_SPACINGS * line_spacing_px and stretch.clean > MIN_CLEAN and spare < MAX_SPARE
