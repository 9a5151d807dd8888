"""Hints as the stages need them: on the level sheet, with a note of where each took effect or why it could not."""

from collections import defaultdict
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from gpuseis.digitize.ink import Frame
from gpuseis.hints import Hint, Hints

Kind = TypeVar("Kind", bound=Hint)
# Besides the kinds of hint, stretches are noted where a point is on ink, where it is missed, and between given marks.
ON_INK, MISSED, TIMED = "on ink", "missed", "timed"


class Placed(NamedTuple, Generic[Kind]):
    number: int  # in the sheet's list, from 1
    hint: Kind
    x_px: np.ndarray  # of its points
    y_px: np.ndarray
    line_px: tuple[float, float]


class Guide:
    def __init__(self, hints: Hints = (), frame: Frame | None = None) -> None:
        self.unfit: dict[int, str] = {}
        self._stretches: dict[str, set[tuple[int, float, float]]] = defaultdict(set)
        self._placed: list[Placed] = []
        for number, hint in enumerate(hints, 1):
            if frame and hint.points:
                x_px, y_px = frame.from_scan(*np.array([*hint.points, getattr(hint, "line", hint.points[0])]).T)
                self._placed.append(Placed(number, hint, x_px[:-1], y_px[:-1], (x_px[-1], y_px[-1])))

    def __bool__(self) -> bool:
        return bool(self._placed)

    def of(self, kind: type[Kind]) -> list[Placed[Kind]]:
        return [one for one in self._placed if isinstance(one.hint, kind)]

    def note(self, what: str, row: int, begin_px: float, end_px: float) -> None:
        self._stretches[what].add((row, begin_px, end_px))

    def meets(self, what: str, row: np.ndarray, ends_px: np.ndarray) -> np.ndarray:
        """Which of these stretches of line, each between two columns, overlap one that was noted."""
        rows, begins_px, noted_ends_px = np.array([*self._stretches.get(what, ())]).reshape(-1, 3).T
        return ((row[:, None] == rows) & (ends_px[:, :1] < noted_ends_px) & (ends_px[:, 1:] > begins_px)).any(axis=1)


UNGUIDED = Guide()
