"""A sheet's minutes before they are calibrated."""

from typing import Any, NamedTuple

import numpy as np

from gpuseis.backend import Backend, DeviceArray
from gpuseis.findings import Code
from gpuseis.timebase import SAMPLES

PLACES = ("x_px", "y_px", "x_end_px", "y_end_px")


class RawMinutes(NamedTuple):
    columns: dict[str, Any]
    arrays: dict[str, np.ndarray]  # that are stored as they are
    paper_um: DeviceArray


def blank_minutes(
    backend: Backend, time_us: np.ndarray, turn: np.ndarray, places_px: np.ndarray, error_s: Any, code: Code
) -> RawMinutes:
    """Rows for minutes of which nothing was traced. `places_px` has a row for each of PLACES."""
    count = time_us.size
    alike = {
        "duration_s": np.float32(60),
        "quality": np.float32(0),
        **dict.fromkeys(("accepted", "marked", "hour_mark"), False),
        "reason": code.message,
        "code": code.value,
        "hinted": "",
    }
    columns = {
        "time": time_us,
        "line": turn,
        "time_uncertainty_s": np.full(count, error_s, np.float32),
        **dict(zip(PLACES, places_px.astype(np.float32), strict=True)),
        **{name: np.full(count, value) for name, value in alike.items()},
    }
    arrays: dict[str, np.ndarray] = {
        "state": np.zeros((count, SAMPLES), np.uint8),
        "other_end": np.full((count, 6), np.nan, np.float32),
    }
    return RawMinutes(columns, arrays, backend.xp.zeros((count, SAMPLES), np.float32))


def joined(backend: Backend, table: RawMinutes, added: RawMinutes) -> RawMinutes:
    """The rows of both, in order of time."""
    if not added.columns["time"].size:
        return table
    order = np.argsort(np.append(table.columns["time"], added.columns["time"]), kind="stable")
    columns, arrays = (
        {name: np.concatenate([ours[name], theirs[name]])[order] for name in ours}
        for ours, theirs in ((table.columns, added.columns), (table.arrays, added.arrays))
    )
    return RawMinutes(columns, arrays, backend.xp.concatenate([table.paper_um, added.paper_um])[backend.upload(order)])
