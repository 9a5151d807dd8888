"""Hints as the stages need them: placed on the level sheet. Each stage returns what it made of them."""

from dataclasses import dataclass
from typing import Generic, NamedTuple, Self, TypeVar

import numpy as np

from gpuseis.digitize.ink import Frame
from gpuseis.hints import Hint, Hints

Kind = TypeVar("Kind", bound=Hint)
# Besides the kinds of hint, stretches are noted where a point is on ink, where it is missed, and between given marks.
ON_INK, MISSED, TIMED = "on ink", "missed", "timed"
NO_LINE = "the sheet has no line there"


class Placed(NamedTuple, Generic[Kind]):
    number: int  # in the sheet's list, from 1
    hint: Kind
    x_px: np.ndarray  # of its points
    y_px: np.ndarray
    line_px: tuple[float, float]


@dataclass(frozen=True)
class Guide:
    """The hints that have a place on the level sheet."""

    placed: tuple[Placed, ...] = ()

    @classmethod
    def on(cls, frame: Frame, hints: Hints) -> Self:
        placed = []
        for number, hint in enumerate(hints, 1):
            if hint.points:
                x_px, y_px = frame.from_scan(*np.array([*hint.points, getattr(hint, "line", hint.points[0])]).T)
                placed.append(Placed(number, hint, x_px[:-1], y_px[:-1], (x_px[-1], y_px[-1])))
        return cls(tuple(placed))

    def of(self, kind: type[Kind]) -> list[Placed[Kind]]:
        return [hint for hint in self.placed if isinstance(hint.hint, kind)]


@dataclass(frozen=True)
class Applied:
    """Where hints took effect, and why others could not. Those of several stages are added together."""

    stretches: tuple[tuple[str, int, float, float], ...] = ()  # what was noted, the row, and its two end columns
    unfit: tuple[tuple[int, str], ...] = ()  # a hint's number, and the reason

    @classmethod
    def at(cls, what: str, row: int, begin_px: float, end_px: float) -> Self:
        return cls(stretches=((what, row, begin_px, end_px),))

    @classmethod
    def refused(cls, number: int, why: str) -> Self:
        return cls(unfit=((number, why),))

    def __add__(self, other: "Applied") -> "Applied":
        return Applied(self.stretches + other.stretches, self.unfit + other.unfit)

    def meets(self, what: str, row: np.ndarray, ends_px: np.ndarray) -> np.ndarray:
        """Which of these stretches of line, each between two columns, overlap one that was noted."""
        noted = [place for name, *place in self.stretches if name == what]
        rows, begins_px, noted_ends_px = np.reshape(noted, (-1, 3)).T
        return ((row[:, None] == rows) & (ends_px[:, :1] < noted_ends_px) & (ends_px[:, 1:] > begins_px)).any(axis=1)


UNGUIDED = Guide()
