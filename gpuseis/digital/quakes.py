"""Earthquakes, from QuakeML or a small table, and when their P waves arrive."""

from functools import cache
from typing import Any, NamedTuple

from gpuseis.digital.formats import parse
from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, read_bytes
from gpuseis.sheets import values
from gpuseis.sheets.table import read_columns
from gpuseis.timebase import seconds

SPELLINGS = {"time": ("origin_time", "datetime"), "latitude": ("lat",), "longitude": ("lon",), "depth_km": ("depth",)}


class Quake(NamedTuple):
    time_s: float
    latitude: float
    longitude: float
    depth_km: float


def read_quakes(path: Location) -> list[Quake]:
    quakes = (
        _from_quakeml(path) if read_bytes(path).lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<") else _from_table(path)
    )
    if not quakes:
        raise InputError(f"{path}: lists no earthquake with a time and a place")
    return sorted(set(quakes))


def _from_quakeml(path: Location) -> list[Quake]:
    from obspy import read_events

    events = parse(absolute(path), "QuakeML", lambda file: read_events(file, "QUAKEML"))[0]
    origins = [event.preferred_origin() or event.origins[0] for event in events if event.origins]
    return [
        Quake(one.time.timestamp, one.latitude, one.longitude, (one.depth or 0) / 1000)
        for one in origins
        if None not in (one.time, one.latitude, one.longitude)
    ]


def _from_table(path: Location) -> list[Quake]:
    quakes = []
    for number, cells in read_columns(path, SPELLINGS):
        time, *numbers = (cells[name] for name in SPELLINGS)
        try:
            latitude, longitude, depth_km = map(values.parse_number, numbers)
            if abs(latitude) > 90 or depth_km > 800:
                raise ValueError("the latitude is past 90°, or the depth past 800 km")
            origin = values.parse_time(f"{cells.get('date', '')} {time}")
        except ValueError as error:
            raise InputError(f"{path}, row {number}: {error}") from None
        quakes.append(Quake(seconds(origin), latitude, longitude, depth_km))
    return quakes


@cache
def _earth() -> Any:
    from obspy.taup import TauPyModel

    return TauPyModel("iasp91")


def p_arrival_s(quake: Quake, distance_deg: float) -> float:
    return quake.time_s + _earth().get_travel_times(max(quake.depth_km, 0), distance_deg, ["ttp"])[0].time
