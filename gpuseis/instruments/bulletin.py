"""Take constants as bulletins print them, and refuse those that no such instrument ever had."""

import math
import re
from typing import Any

import numpy as np

from gpuseis.instruments.constants import Response

# Each may be given in place of a constant of the response.
PRINTED = {"damping_ratio": "damping", "mu_squared": "damping", "friction_mm_s2": "friction_mm"}
AS_RATIO = "a bulletin's ratio of one swing to the next, such as 5:1, goes under damping_ratio"
# The least and the most that instruments of any kind had, with room to spare.
LIMITS = {
    "period_s": (0.02, 300.0),
    "galvanometer_period_s": (0.01, 600.0),
    "galvanometer_damping": (0.05, 30.0),  # a Kirnos galvanometer has 8
    "magnification": (0.05, 1e7),
    "magnification_period_s": (0.02, 300.0),
    "friction_mm": (0.0, 5.0),
    "pendulum_mm": (10.0, 20_000.0),
    "mirror_mm": (100.0, 10_000.0),
}
# A pendulum that writes for itself was never overdamped. Pulses of early WWSSN seismometers give up to 2.8.
MAX_DAMPING = {"mechanical": 1.0, "galitzin": 3.5}
ONLY_FOR = {"friction_mm": "mechanical", "coupling": "galitzin"}


def as_constants(given: dict[str, Any]) -> dict[str, Any]:
    """The constants, with those that stand for others turned into these. Raises ValueError."""
    found = dict(given)
    if "damping_ratio" in given:
        found["damping"] = _damping_of_ratio(given["damping_ratio"])
    if "mu_squared" in given:
        if (mu_squared := _number(given, "mu_squared")) >= 1:
            raise ValueError(f"mu_squared = {mu_squared:g} should be less than 1, as it is 1 - h²")
        found["damping"] = math.sqrt(1 - mu_squared)
    if "friction_mm_s2" in given and "period_s" in given:
        found["friction_mm"] = _number(given, "friction_mm_s2") * _number(given, "period_s") ** 2
    if given.get("couplings") and "coupling" not in given and isinstance(given.get("magnification"), int | float):
        found["coupling"] = _coupling_at(given["magnification"], given["couplings"])
    return found


def _number(given: dict[str, Any], name: str) -> float:
    if not isinstance(given[name], int | float) or not math.isfinite(given[name]):
        raise ValueError(f"{name} = {given[name]!r} should be a number")
    return given[name]


def _damping_of_ratio(typed: Any) -> float:
    """h = ln ε / √(π² + ln² ε), for the ratio ε of one swing to the next on the other side, typed as 5 or as 5:1."""
    if not (found := re.fullmatch(r"(\d+(?:[.,]\d+)?)(?: ?[:/] ?1(?:[.,]0)?)?", str(typed).strip())):
        raise ValueError(f"damping_ratio = {typed!r} should be a ratio of one swing to the next, such as 5:1")
    if (ratio := float(found[1].replace(",", "."))) <= 1:
        raise ValueError(f"damping_ratio = {ratio:g} should be over 1; a share of critical damping goes under damping")
    return math.log(ratio) / math.hypot(math.pi, math.log(ratio))


def _coupling_at(magnification: float, couplings: Any) -> float:
    """σ² from pairs of magnification and σ². It goes with the square of the magnification, so logarithms are joined."""
    try:
        magnifications, values = np.log(np.array(couplings, float)).T
    except (TypeError, ValueError):
        raise ValueError("couplings should be pairs of a magnification and its coupling") from None
    return round(float(np.exp(np.interp(math.log(max(magnification, 1)), magnifications, values))), 4)


def check_response(response: Response, magnifications: Any) -> None:
    """Raise ValueError for a constant that no such instrument had. `magnifications` are its limits, if known.

    An archive's own constants are not held to this, so that it always opens.
    """
    for name, (least, most) in (LIMITS | ({"magnification": magnifications} if magnifications else {})).items():
        if (value := getattr(response, name)) is not None and not least <= value <= most:
            raise ValueError(f"{name} = {value:g} is not between {least:g} and {most:g}, as on every such instrument")
    if response.damping and response.damping > MAX_DAMPING.get(response.response, math.inf):
        raise ValueError(f"damping = {response.damping:g} is more than any such instrument had; {AS_RATIO}")
    if response.mu is not None and response.mu < 0:
        raise ValueError(f"mu = {response.mu:g} cannot be negative; a bulletin's signed μ² goes under mu_squared")
    for name, kind in ONLY_FOR.items():
        if getattr(response, name) and response.response != kind:
            raise ValueError(f"has {name}, which only a {kind} response can have")
