"""Points that a person has put on a line: the piece under each goes to that line, whatever it costs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuseis.digitize.guide import NO_LINE, Applied, Guide, Kind, Placed
from gpuseis.digitize.ink import Skeleton
from gpuseis.digitize.ink.centre import X
from gpuseis.digitize.lines.rows import Rows
from gpuseis.digitize.lines.tracing import Tracing
from gpuseis.hints import Draw, Mark, Through, Time

ON_PIECE = 0.7  # sizes of the stroke, within which a point is on a piece or a curve


class Pin(NamedTuple):
    number: int  # of its hint
    row: int
    x_px: float
    y_px: float

    def away_px(self, rows: Rows) -> float:
        """The point's distance from its row's baseline."""
        return float(abs(self.y_px - rows.of_row(self.row, np.array(self.x_px))))


def on_lines(guide: Guide, kind: type[Kind], rows: Rows, width_px: int) -> Iterator[tuple[int, Placed[Kind]]]:
    """The hints of a kind that lie on a line, each with its row."""
    for hint in guide.of(kind):
        if (
            (row := rows.nearest(*hint.line_px)) is not None
            and hint.x_px.max() >= 0
            and hint.x_px.min() <= width_px - 1
        ):
            yield row, hint


def off_lines(guide: Guide, rows: Rows, width_px: int) -> Applied:
    """The hints that name a line where there is none."""
    named = {hint.number for hint in guide.placed if hasattr(hint.hint, "line")}
    found = {hint.number for kind in (Through, Draw, Mark, Time) for _, hint in on_lines(guide, kind, rows, width_px)}
    return Applied(unfit=tuple((number, NO_LINE) for number in named - found))


def pins_of(guide: Guide, rows: Rows, width_px: int) -> list[Pin]:
    return [
        Pin(hint.number, row, x_px, y_px)
        for row, hint in on_lines(guide, Through, rows, width_px)
        for x_px, y_px in zip(hint.x_px.clip(0, width_px - 1).tolist(), hint.y_px.tolist(), strict=True)
    ]


def distance(path: np.ndarray, point: np.ndarray) -> np.ndarray:
    """The distance from a point to each path, whose last two axes are its points and their x and y."""
    begin, step = path[..., :-1, :] - point, np.diff(path, axis=-2)
    share = np.clip(-(begin * step).sum(axis=-1) / ((step**2).sum(axis=-1) + 1e-9), 0, 1)
    away = np.linalg.norm(begin + share[..., None] * step, axis=-1)
    return np.where(np.isnan(away), np.inf, away).min(axis=-1, initial=np.inf)


def pinned_pieces(skeleton: Skeleton, pins: Sequence[Pin]) -> dict[int, int]:
    """The row of each piece that lies under a point."""
    ends, pieces, found = skeleton.ends, skeleton.pieces, {}
    first, x_px, y_px = skeleton.backend.fetch(pieces.first, pieces.x_px, pieces.y_px) if pins else [np.zeros(0)] * 3
    sizes_px = np.array([skeleton.width_px, skeleton.stroke_px])
    for pin in pins:
        near = np.flatnonzero(
            (ends.head[:, X] < pin.x_px + skeleton.width_px) & (ends.tail[:, X] > pin.x_px - skeleton.width_px)
        )
        paths = (
            np.column_stack([values[first[piece] : first[piece + 1]] for values in (x_px, y_px)]) for piece in near
        )
        away = [distance(path / sizes_px, pin[2:] / sizes_px) for path in paths]
        if min(away, default=np.inf) < ON_PIECE:
            found[int(near[np.argmin(away)])] = pin.row
    return found


def ink_columns(tracing: Tracing, row: int, y_px: np.ndarray) -> np.ndarray:
    """The column of the level sheet at which each point of a row's curve lies. Large waves throw it from its own."""
    columns, large_waves = np.arange(y_px.size), tracing.large_waves
    return columns + (
        large_waves.where[row] * large_waves.thrown_px(tracing.rows.of_row(row, columns) - y_px) if large_waves else 0
    )


def missed_by(tracing: Tracing, y_px: np.ndarray, pin: Pin) -> float:
    """How far a line passes from a clicked point, in sizes of the stroke."""
    sizes_px = np.array([tracing.skeleton.width_px, tracing.skeleton.stroke_px])
    path = np.column_stack([ink_columns(tracing, pin.row, y_px[pin.row]), y_px[pin.row]])
    return float(distance(path / sizes_px, pin[2:] / sizes_px))


def thrown_px(tracing: Tracing, row: int, x_px: float, y_px: float) -> float:
    """How far the pen's arc and the shear have thrown ink at a place along its row."""
    if not (large_waves := tracing.large_waves):
        return 0.0
    by_px = float(large_waves.thrown_px(tracing.rows.of_row(row, np.array(x_px)) - y_px))
    return by_px * large_waves.where[row, int(np.clip(x_px - by_px, 0, tracing.frame.width_px - 1))]
