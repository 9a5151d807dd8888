"""The earthquakes of a catalogue that have been matched to an archive's sheets."""

import datetime as dt
import json
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from gpuseis.archive.schema import CHANNEL, Row
from gpuseis.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

ABOUT = ["name", "time", "latitude", "longitude", "depth_km", "magnitude"]
COLUMNS = [*ABOUT, *CHANNEL, "distance_deg", "phase", "residual_s", "source"]
BEFORE_S = 600  # that an export has before the origin, to show the background
AFTER_S = 600  # that it has after the last of the shaking


def matches_of(row: Row) -> list[dict[str, Any]]:
    return json.loads(row.get("earthquakes") or "[]")


def predicted(row: Row) -> list[tuple[dict[str, Any], str, dt.datetime]]:
    """Each phase of each of a sheet's earthquakes, and when it is due."""
    return [
        (match, phase, dt.datetime.fromisoformat(match["time"]) + dt.timedelta(seconds=travel_s))
        for match in matches_of(row)
        for phase, travel_s in match["phases_s"].items()
    ]


def in_words(match: dict[str, Any]) -> str:
    residuals = [f"{phase} comes {late_s:+d} s from its prediction" for phase, late_s in match["residuals_s"].items()]
    about = f"earthquake {match['name']}, magnitude {match['magnitude']:.1f} at {match['distance_deg']:.0f}°"
    return f"{about}: {', '.join(residuals) or 'its onset could not be picked'}"


def table_of(rows: Iterable[Row]) -> "pd.DataFrame":
    """A row for each earthquake on each sheet, with the first phase that was picked."""
    import pandas as pd

    found = [
        {
            **row,
            **match,
            **dict(zip(("phase", "residual_s"), next(iter(match["residuals_s"].items()), ("", None)), strict=True)),
        }
        for row in rows
        for match in matches_of(row)
    ]
    table = pd.DataFrame(found, columns=COLUMNS).astype({"residual_s": float})
    table["time"] = pd.to_datetime(table.time, utc=True, format="ISO8601")
    return table.sort_values(["time", *CHANNEL], ignore_index=True)


def span_of(rows: Iterable[Row], name: str, url: str) -> tuple[dt.datetime, dt.datetime]:
    """The span of time of the one earthquake that has this name, or whose origin time begins so."""
    every, begun = [match for row in rows for match in matches_of(row)], name.strip().replace(" ", "T")
    begun = re.sub(r"(?<=:\d\d)(\.\d*)?(Z|\+00:00)?$", "", begun)  # catalogues differ in how they end a time
    found = [quake for quake in every if quake["name"] == name] or [
        quake for quake in every if quake["time"].startswith(begun)
    ]
    if len(names := sorted({quake["time"][:19] for quake in found})) != 1:
        cause = (
            f"could be {' or '.join(names[:3])}" if names else "is no matched earthquake; `gpuseis status` lists those"
        )
        raise InputError(f"{url}: {name!r} {cause}")
    origin = dt.datetime.fromisoformat(found[0]["time"])
    last_s = max(max(quake["end_s"], *quake["phases_s"].values()) for quake in found)
    return origin - dt.timedelta(seconds=BEFORE_S), origin + dt.timedelta(seconds=last_s + AFTER_S)
