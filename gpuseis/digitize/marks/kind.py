"""The interface behind which each kind of minute mark is read.

A new kind is one module in this package, named after it, whose class is its `KIND`; and its name and usual lengths in
`instruments/constants.py`. Nothing else in the reader asks which kind it has.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from importlib import import_module
from typing import ClassVar, NamedTuple, Self

import numpy as np

from gpuseis.backend import DeviceArray
from gpuseis.digitize.curves import Marked
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.marks.erase import Windows, erase_spoilt
from gpuseis.digitize.marks.evidence import MarkEvidence, Peaks, find_peaks, missing_ink, window_sums
from gpuseis.digitize.marks.shape import Shape

MarkPositions = tuple[np.ndarray, np.ndarray]  # the row and the column of each of some marks


class Size(NamedTuple):
    """What a sheet's minute marks measure."""

    minute_px: float
    mark_px: float  # a mark's length
    side: int  # 1 where marks point to the top of the image, -1 to the bottom
    height: float  # the usual mark's score; for an offset, its lift in pixels


class MarkKind(ABC):
    """One kind of mark, as it shows on the lines of one sheet."""

    inkless: ClassVar[bool] = False  # a mark has no ink, and so points to neither side
    shorter_too: ClassVar[bool] = False  # its evidence misses a mark of half the length that it was sought with

    def __init__(self, tracing: Tracing) -> None:
        self.tracing, self.backend, self.width_px = tracing, tracing.backend, tracing.skeleton.width_px

    @cached_property
    def missing(self) -> DeviceArray:
        """From 0 to 1, how far the ink under each line falls short of its usual amount."""
        return missing_ink(self.tracing)

    @cached_property
    def missing_on_host(self) -> np.ndarray:
        return self.backend.download(self.missing)

    @cached_property
    def blank(self) -> np.ndarray:
        """`missing` on the host, with 1 wherever the line was not followed."""
        return np.maximum(self.missing_on_host, ~self.tracing.followed)

    def peaks(self, evidence: MarkEvidence) -> tuple[MarkEvidence, Peaks]:
        """The evidence on the host, and its peaks. Only a gap's extent is kept, as a score shows the size of others."""
        score, peaks = find_peaks(self.backend, evidence)
        return MarkEvidence(score, self.missing_on_host if self.inkless else None, evidence.reach), peaks

    @abstractmethod
    def evidence(self, mark_px: float) -> list[MarkEvidence]:
        """The ways in which a mark of about this length may show. Each is tried."""

    def refined(
        self, size: Size, places: MarkPositions, shear: float, first: MarkEvidence
    ) -> tuple[Self, float, MarkEvidence]:
        """What the marks that were `first` found teach: the kind to go on with, their length, and better evidence."""
        return self, size.mark_px, first

    @abstractmethod
    def suits(self, shape: Shape) -> bool:
        """Whether marks of this shape can be of this kind."""

    @abstractmethod
    def length_s(self, shape: Shape, size: Size, places: MarkPositions) -> float | None:
        """The marks' length, for when it is not given; None to keep the usual one."""

    def other_length_s(self, shape: Shape, mark_s: float) -> float | None:
        """The length that the marks have, if it is plainly not the one that they were read with."""
        return None

    @abstractmethod
    def readings(self) -> list[np.ndarray]:
        """Arrays of (rows, columns) whose lopsidedness about a mark tells how the wave under it has moved it."""

    def weights(self, size: Size, places: MarkPositions) -> np.ndarray:
        """The weight of each mark, which is under 1 where other ink spoils its place."""
        return np.ones(places[0].size)

    def beside_px(self, size: Size) -> float:
        """How far from a mark's middle the wave under it is read, as a line may have been followed up the mark."""
        return 0.0

    @abstractmethod
    def bulk(self, size: Size, places: MarkPositions, long_px: float) -> np.ndarray:
        """How much there is of a mark `long_px` long that shares each one's start, or its end, as (2, places)."""

    def usual_bulk(self, typical: float) -> float:
        """The bulk of a minute mark, given the `typical` value of `bulk`."""
        return typical

    @abstractmethod
    def scores_in_large_waves(self, tracing: Tracing, size: Size, rows: np.ndarray) -> DeviceArray:
        """Scores from the grey levels that peak at the middle of each mark, as (rows, columns)."""

    def erase(self, tracing: Tracing, size: Size, windows: Windows) -> tuple[Tracing, Marked]:
        """The lines bridged across their marks, and what the marks do to each column."""
        return erase_spoilt(tracing, windows, self.width_px)

    def _summed_bulk(self, values: np.ndarray, size: Size, places: MarkPositions, long_px: float) -> np.ndarray:
        """`bulk`, for a kind that has some `values` which add up along a mark."""
        (row, x_px), near_px = places, (size.mark_px + self.width_px) / 2
        far_px = near_px + long_px - size.mark_px
        begin_px, end_px = np.append(x_px - near_px, x_px - far_px), np.append(x_px + far_px, x_px + near_px)
        return window_sums(values, np.tile(row, 2), begin_px, end_px).reshape(2, -1)


def kind_named(name: str) -> type[MarkKind]:
    return import_module(f"{__package__}.{name}").KIND
