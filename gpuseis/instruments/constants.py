"""The constants of one instrument on one day: its response and its drum."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Finite = Annotated[float, Field(allow_inf_nan=False)]


MarkKind = Literal["gap", "spike", "offset"]  # each has its module in digitize/marks, and they are tried in this order
USUAL_MARKS_S = {"gap": (1.0, 4.5), "spike": (1.0, 2.0), "offset": (2.0, 5.0)}  # the lengths on the minute and the hour
USUAL_TURNS_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60, 120)  # drums are geared to divide the hour evenly
MEASURABLE = ("marks", "mark_s", "mark_side", "mark_edge", "line_minutes", "line_order", "hour_marks")
AUTO = "auto"  # in place of one of those, has it measured though the instrument gives it
SHORT_PERIOD = 20  # times the gain at 10 s, at 1 s: 600 for the WWSSN's and 60 for a Wood-Anderson, 6 for a Wiechert


class StatedDrum(BaseModel):
    """The stated constants by which ink becomes timed deflection. A change here means reading the scan again."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    speed_mm_min: Positive
    line_minutes: Positive | None = None
    line_order: Literal["up", "down"] | None = None
    marks: MarkKind | None = None
    mark_s: Annotated[float, Field(gt=0, le=10)] | None = None
    mark_side: Literal["up", "down"] | None = None
    mark_edge: Literal["start", "end"] | None = None  # of the minute mark, that is the minute
    hour_marks: Literal["gap", "larger", "omitted", "none"] | None = None
    hour_mark_s: Annotated[float, Field(gt=0, le=30)] | None = None
    hour_edge: Literal["start", "end"] = "end"
    arm_mm: Finite | None = None

    @field_validator("arm_mm")
    @classmethod
    def _an_arm_has_length(cls, value: float | None) -> float | None:
        if value is not None and 0 < abs(value) < 20:
            raise ValueError("is too short for a pen arm; it is in millimetres")
        return value or None

    @property
    def not_given(self) -> tuple[str, ...]:
        """The names of the constants that were not given, and are to be measured on the sheet."""
        return tuple(name for name in MEASURABLE if getattr(self, name) is None)

    def filled(self, **guesses: Any) -> "Drum":
        """The drum, with these guesses for the constants that are not given."""
        return Drum(**{**guesses, **self.model_dump(exclude_none=True)})

    def stored(self, for_key: bool = False) -> str:
        """The drum as JSON for an archive.

        Larger hour marks are left out, as format 1 did, so that its records still match.

        For the same reason a reading's key leaves out the `mark_edge` that was assumed until format 4.
        """
        assumed = {
            "hour_marks": "larger",
            **({"mark_edge": "end" if self.marks == "gap" else "start"} if for_key else {}),
        }
        left_out = {name for name, value in assumed.items() if getattr(self, name) == value}
        return self.model_dump_json(exclude_defaults=True, exclude=left_out)


class Drum(StatedDrum):
    """All that is needed to read a sheet."""

    line_minutes: Positive
    line_order: Literal["up", "down"]
    marks: MarkKind
    hour_marks: Literal["gap", "larger", "omitted", "none"] = "larger"

    @property
    def onwards(self) -> int:
        """1 if later lines lie lower on the sheet, and -1 if they lie higher."""
        return 1 if self.line_order == "down" else -1

    @property
    def minute_mark_s(self) -> float:
        """A minute mark's length, as given or as usual for the kind. A spike's own length is measured on the sheet."""
        return self.mark_s or USUAL_MARKS_S[self.marks][0]

    @property
    def minute_edge(self) -> str:
        """The edge that is the minute, as given or as usual.

        A mark begins on the minute, but gaps beside a time signal end on it, as Uccle's do.
        """
        return self.mark_edge or ("end" if self.marks == self.hour_marks == "gap" else "start")

    @property
    def long_mark_s(self) -> float:
        return self.hour_mark_s or max(USUAL_MARKS_S[self.marks][1], 2 * self.minute_mark_s)


class Response(BaseModel):
    """The transfer function from ground displacement to paper deflection.

    A change here needs no second pass over the scans.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    response: Literal["galitzin", "mechanical", "poles-zeros"]
    magnification: Positive | None = None
    magnification_period_s: Positive | None = None
    period_s: Positive | None = None
    damping: Positive | None = None
    mu: Annotated[float, Field(gt=-1, lt=1)] | None = None
    galvanometer_period_s: Positive | None = None
    galvanometer_damping: Positive = 1.0
    transfer_factor: Positive | None = None
    mirror_mm: Positive | None = None
    pendulum_mm: Positive | None = None
    poles: tuple[tuple[Finite, Finite], ...] | None = None
    zeros: tuple[tuple[Finite, Finite], ...] = ()
    polarity: Literal[1, -1] = 1
    coupling: Annotated[float, Field(ge=0, lt=1)] = 0.0  # σ², of the seismometer and the galvanometer
    friction_mm: Annotated[float, Field(ge=0, allow_inf_nan=False)] | None = None  # None if it is not known

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        needed = {
            "mechanical": ["magnification", "period_s", "damping"],
            "poles-zeros": ["poles", "magnification", "magnification_period_s"],
            "galitzin": ["period_s", "galvanometer_period_s", "damping" if self.mu is None else "mu"],
        }[self.response]
        if self.response == "galitzin" and self.magnification is None:
            needed += ["transfer_factor", "mirror_mm", "pendulum_mm"] if self.transfer_factor else ["magnification"]
        if missing := [name for name in needed if getattr(self, name) is None]:
            raise ValueError(f"needs {', '.join(missing)}")
        if any(real > 0 for real, _ in self.poles or ()):
            raise ValueError("has a pole with a positive real part, which no stable instrument has")
        return self

    @property
    def pendulum_damping(self) -> float:
        return self.damping or float(np.sqrt(1 - (self.mu or 0) ** 2))

    def zpk(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Zeros and poles in rad/s, and the factor before them.

        Galitzin: (2 k A1 / l) s³ / D(s), with D as `galitzin_denominator` gives it and h² = 1 - μ². With no coupling
        and a critically damped galvanometer, its modulus is the inverse of equation 1 of Lecocq et al. (2020).
        Mechanical: V s² / (s² + 2hωs + ω²).
        """
        given: Any = self  # which fields are set was checked in _is_complete
        if self.response == "poles-zeros":
            zeros, poles = (
                np.array([complex(*pair) for pair in pairs], complex) for pairs in (self.zeros, given.poles)
            )
        elif self.response == "mechanical":
            poles = _poles(given.period_s, self.pendulum_damping)
            return np.zeros(2, complex), poles, self.polarity * given.magnification
        else:
            zeros, poles = np.zeros(3, complex), self._galitzin_poles()
        if self.magnification is None:
            return zeros, poles, self.polarity * 2 * given.transfer_factor * given.mirror_mm / given.pendulum_mm
        s = 2j * np.pi / (self.magnification_period_s or given.period_s)
        return zeros, poles, self.polarity * self.magnification / abs(np.prod(s - zeros) / np.prod(s - poles))

    def _galitzin_poles(self) -> np.ndarray:
        periods_s: Any = self.period_s, self.galvanometer_period_s
        dampings = self.pendulum_damping, self.galvanometer_damping
        if self.coupling:
            return np.roots(galitzin_denominator(periods_s, dampings, self.coupling)).astype(complex)
        return np.concatenate([*map(_poles, periods_s, dampings)])  # exactly, as a root finder would split double ones

    @property
    def is_short_period(self) -> bool:
        slow, fast = np.abs(self.at(np.array([0.1, 1.0])))
        return bool(fast > SHORT_PERIOD * slow)

    def at(self, frequency_hz: np.ndarray) -> np.ndarray:
        """The complex response, in metres of paper for a metre of ground."""
        zeros, poles, factor = self.zpk()
        s = 2j * np.pi * np.asarray(frequency_hz)[..., None]
        return factor * np.prod(s - zeros, axis=-1) / np.prod(s - poles, axis=-1)


def galitzin_denominator(periods_s: Any, dampings: Any, coupling: float) -> np.ndarray:
    """The coefficients of D(s) = (s² + 2hωs + ω²)(s² + 2h₁ω₁s + ω₁²) - 4σ²hh₁ωω₁s², from the highest power down.

    The periods and the dampings are the seismometer's, and then the galvanometer's.
    """
    own = 2 * np.pi / np.asarray(periods_s)
    losses = 2 * np.asarray(dampings) * own
    coefficients = np.convolve([1, losses[0], own[0] ** 2], [1, losses[1], own[1] ** 2])
    coefficients[2] -= coupling * losses.prod()
    return coefficients


def _poles(period_s: float, damping: float) -> np.ndarray:
    return 2 * np.pi / period_s * (-damping + np.array([1, -1]) * np.sqrt(complex(damping**2 - 1)))


def explain(error: ValidationError) -> str:
    """Pydantic's validation errors as one line of plain words."""
    notes = []
    for found in error.errors():
        name = str(found["loc"][0]) if found["loc"] else ""
        if found["type"] == "missing":
            notes.append(f"needs {name}")
        elif found["type"] == "extra_forbidden":
            notes.append(f"has an unknown constant {name!r}")
        else:
            message = found["msg"].removeprefix("Value error, ").removeprefix("Input ")
            notes.append(f"{name} = {found['input']!r} {message}" if name else message)
    return "; ".join(dict.fromkeys(notes))
