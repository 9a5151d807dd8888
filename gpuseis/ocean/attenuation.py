"""Q against frequency: one number, a power law, or a table."""

import os
from collections.abc import Iterable
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from gpuseis.errors import InputError
from gpuseis.files import Location, as_list
from gpuseis.sheets.typed import SIZE_WORDS, Form, read_typed

REFERENCE_HZ = 0.15  # in the middle of the secondary microseisms
SPELLINGS = {"frequency_hz": ("frequency", "hz", "f"), "q": ("quality_factor",)}
FORM = Form(", ".join(SPELLINGS), tuple(frozenset({name}) for name in SPELLINGS), SPELLINGS, touchy=SIZE_WORDS)


class Attenuation(NamedTuple):
    label: str  # in its file's name
    frequency_hz: tuple[float, ...]
    q: tuple[float, ...]
    exponent: float = 0.0

    def at(self, frequency_hz: np.ndarray | float) -> np.ndarray:
        """Q at these frequencies, interpolated on logarithmic axes and constant beyond the table."""
        listed = np.exp(np.interp(np.log(frequency_hz), np.log(self.frequency_hz), np.log(self.q)))
        return listed * (frequency_hz / np.float64(REFERENCE_HZ)) ** self.exponent


def read_qs(q: float | Location | Iterable[float | Location], exponent: float) -> tuple[Attenuation, ...]:
    """The attenuation for each Q given: a number is Q at REFERENCE_HZ, and anything else names a table."""
    given = as_list(q) if isinstance(q, Iterable | os.PathLike) else [q]  # type: ignore[arg-type]
    found = tuple(dict.fromkeys(_attenuation_of(q, exponent) for q in given))
    if not found or not all(0 < value < np.inf for attenuation in found for value in attenuation.q):
        raise InputError("Q must be given, and above zero")
    if not abs(exponent) <= 3:
        raise InputError(f"Q's exponent, {exponent:g}, should lie between -3 and 3")
    if len({attenuation.label for attenuation in found}) < len(found):
        raise InputError("two tables of Q have one name, and so would their results")
    return found


def _attenuation_of(q: float | Location, exponent: float) -> Attenuation:
    try:
        number = float(q)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return _table(str(q))
    return Attenuation(f"Q{number:04g}", (REFERENCE_HZ,), (number,), exponent)


def _table(path: str) -> Attenuation:
    rows: dict[float, float] = {}
    for row in read_typed(path, FORM).rows:
        with row.blamed():
            hz, q = row.number("frequency_hz", -100, 100), row.number("q", large=True)
            if not (0 < hz < 10 and q > 0) or rows.setdefault(hz, q) != q:
                raise ValueError("needs a seismic frequency in Hz that no other row has, and a Q above zero")
    if not rows:
        raise InputError(f"{path}: has no rows")
    return Attenuation(PurePath(path).stem, tuple(sorted(rows)), tuple(rows[hz] for hz in sorted(rows)))
