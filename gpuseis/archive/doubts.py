"""The doubts of a record that go with every result that is made from it."""

import json
import re

import numpy as np
import pyarrow as pa

from gpuseis.archive.schema import Row, drum_of
from gpuseis.findings import SURE_TIMINGS, Code, Effect, flags_of, from_json, timing_of, without

MISCOUNTED_S = 30.0  # with a larger error of time, a minute may be another one
HOUR_KNOWN_S = 1800.0  # and with a larger one still, so may its hour


def record_flags(row: Row) -> frozenset[Code]:
    """The flags that hold for all of a record's minutes."""
    flags = flags_of(from_json(row["findings"]))
    if row["kind"] == "paper" and row["channel"].startswith("S"):  # which a record of an earlier format does not say
        flags |= {Code.NARROW_BAND}
    if has_stylus(row) and "friction_mm" not in json.loads(row["response"]):
        flags |= {Code.FRICTION_UNKNOWN}
    return flags


def has_stylus(row: Row) -> bool:
    """Whether a pendulum wrote this sheet by touch. Unless the log tells, a pen's arm or a light trace on soot does."""
    response = json.loads(row["response"]) if row["kind"] == "paper" else {}
    if response.get("response") != "mechanical" or "friction_mm" in response:
        return bool(response.get("friction_mm"))
    if medium := json.loads(row["facts"] or "{}").get("medium"):
        return not re.search("photo|film|bromid", medium, re.IGNORECASE)
    return bool(drum_of(row).get("arm_mm") or json.loads(row["image"] or "{}").get("negative"))


def untimed_minutes(row: Row, minutes: pa.Table) -> np.ndarray:
    """Which minutes are flagged "time unconfirmed"."""
    return _is_all_untimed(row) | (minutes["time_uncertainty_s"].to_numpy() > MISCOUNTED_S)


def is_partly_untimed(row: Row) -> bool:
    """Whether any of its minutes is."""
    return _is_all_untimed(row) or (row["time_uncertainty_s"] or 0) > MISCOUNTED_S


def _is_all_untimed(row: Row) -> bool:
    return timing_of(without(from_json(row["findings"]), Effect.OF_SOME_MINUTES)) not in SURE_TIMINGS
