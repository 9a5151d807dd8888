"""Earthquakes, from QuakeML or a table as their agencies publish them, and when their P waves arrive."""

import math
import re
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuseis.dating import quakeml
from gpuseis.dating.phases import earth
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.sheets.downloads import TIME_PARTS, time_s, usable, with_time_parts
from gpuseis.sheets.table import read_table_file
from gpuseis.sheets.typed import Form, TypedRow, read_typed
from gpuseis.sphere import arc_rad
from gpuseis.timebase import utc

USUAL_DEPTH_KM = 15.0  # for an earthquake that is given none, as ISC-GEM fixes those of early ones
WITHDRAWN = ("not existing", "deleted", "rejected")
MAGNITUDE_RANGE = (0.0, 9.8)  # between these. Catalogues write 0, -9 or 9.99 where they have none
MAX_MAGNITUDES = 60  # of one earthquake. The ISC gives each agency's, and heads only the first
# Two catalogues list the same earthquake if they agree within these. Early origins differ by so much between agencies.
SAME_S = 30.0
SAME_DEG = 5.0
# The columns of magnitudes, each with its type or with the column that gives that.
MAGNITUDES = {
    **{name: name for name in ("mw", "ms", "mb", "ml")},
    "magnitude": "magtype",
    **{f"magnitude_{number}": f"magtype_{number}" for number in range(MAX_MAGNITUDES)},
}


def _renamed(keys: list[str]) -> list[str]:
    if keys[-3:] == ["author", "type", "mag"]:  # the ISC's
        further = (f"{name}_{number}" for number in range(MAX_MAGNITUDES) for name in ("by", "magtype", "magnitude"))
        return [*keys[:-3], *further]
    return with_time_parts(keys)


FORM = Form(
    wanted="time, latitude, longitude",
    required=(frozenset({"time", "date", "year"}), frozenset({"latitude"}), frozenset({"longitude"})),
    spellings={
        "date": ("origin_date", "date_utc"),
        "time": ("origin_time", "datetime", "date_time", "time_utc", "origin_time_utc", "datetime_utc"),
        **dict.fromkeys(TIME_PARTS, ()),
        "latitude": ("lat", "latitude_deg"),
        "longitude": ("lon", "long", "longitude_deg"),
        "depth_km": ("depth", "focal_depth", "focal_depth_km"),
        **dict.fromkeys([*MAGNITUDES, *MAGNITUDES.values(), "status"], ()),
        **{name: (f"eq_mag_{name}",) for name in ("mw", "ms", "mb", "ml")},
        "magnitude": ("mag", "m", "eq_primary"),
        "magtype": ("mag_type", "magnitude_type"),
        "id": ("eventid", "event_id", "evid", "name"),
        "type": ("eventtype", "event_type"),
    },
    times=("date", "time"),
    renamed=_renamed,
    is_download=True,
)
SIZED = replace(FORM, wanted=f"{FORM.wanted}, magnitude", required=(*FORM.required, frozenset(MAGNITUDES)))


class Quake(NamedTuple):
    time_s: float
    latitude: float
    longitude: float
    depth_km: float
    magnitude: float = math.nan
    name: str = ""

    @property
    def label(self) -> str:
        """The catalogue's name for it, or else its origin time."""
        return self.name or f"{utc(self.time_s):%Y-%m-%dT%H:%M:%S}"


def read_quakes(path: Location, warn: Callable[[str], None], need_magnitude: bool = False) -> list[Quake]:
    """Read a catalogue of earthquakes, and put them in order of time. Rows that are of no use are counted."""
    data = read_table_file(path)
    if quakeml.is_quakeml(data):
        rows = quakeml.rows_of(path, data)
    else:
        rows = read_typed(path, SIZED if need_magnitude else FORM, data=data).rows
    quakes, note = usable(rows, lambda row: _quake(row, need_magnitude))
    if not quakes:
        raise InputError(f"{path}: lists no earthquake with a time and a place")
    if note:
        warn(f"{path}: {note}")
    return sorted({quake[:4]: quake for quake in quakes[::-1]}.values())


def _quake(row: TypedRow, need_magnitude: bool) -> Quake:
    if withdrawn := {row.cells.get(name, "").lower() for name in ("type", "status")} & {*WITHDRAWN}:
        raise ValueError(f"is withdrawn, as {withdrawn.pop()!r}")
    quake = Quake(
        time_s=time_s(row, ("date", "time"), need_clock=True),
        latitude=row.number("latitude", -90, 90),
        longitude=row.number("longitude", -180, 360),
        depth_km=row.number("depth_km", -10, 800) if "depth_km" in row.cells else USUAL_DEPTH_KM,
        magnitude=_magnitude(row),
        name=row.cells.get("id", ""),
    )
    if need_magnitude and math.isnan(quake.magnitude):  # without which nothing tells whether a sheet could show it
        raise ValueError("has no magnitude")
    return quake


def _magnitude(row: TypedRow) -> float:
    """The magnitude that best tells the size of the surface waves. Those of body waves and local ones saturate."""
    ranked = []
    for name in (name for name in row.cells if name in MAGNITUDES):
        kind = (name if MAGNITUDES[name] == name else row.cells.get(MAGNITUDES[name], "m")).lower()
        if MAGNITUDE_RANGE[0] < (size := row.number(name)) < MAGNITUDE_RANGE[1]:
            ranked.append(([not re.match(best, kind) for best in ("mw", "ms", "m$")], size))
    return min(ranked, key=lambda pair: pair[0])[1] if ranked else math.nan


def merged(catalogues: Iterable[list[Quake]]) -> list[Quake]:
    """All the earthquakes of these catalogues, in order of time. Of one that several list, the last entry is taken."""
    kept: list[Quake] = []
    for quakes in catalogues:
        times_s = [quake.time_s for quake in quakes]
        kept = sorted([*quakes, *(quake for quake in kept if not _is_listed(quake, quakes, times_s))])
    return kept


def _is_listed(quake: Quake, quakes: list[Quake], times_s: list[float]) -> bool:
    near = quakes[bisect_left(times_s, quake.time_s - SAME_S) : bisect_right(times_s, quake.time_s + SAME_S)]
    return any(
        np.degrees(arc_rad(quake.latitude, quake.longitude, other.latitude, other.longitude)) < SAME_DEG
        for other in near
    )


def p_arrival_s(quake: Quake, distance_deg: float) -> float:
    return quake.time_s + earth().get_travel_times(max(quake.depth_km, 0), distance_deg, ["ttp"])[0].time
