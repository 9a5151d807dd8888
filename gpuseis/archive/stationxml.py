"""The StationXML that leads from exported waveforms to ground motion."""

import re
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from gpuseis import __version__
from gpuseis.archive.legacy import SUBJECT, facts_of, legacy_record
from gpuseis.archive.record import rate_of
from gpuseis.archive.schema import Row
from gpuseis.instruments import Response
from gpuseis.spectra.ground import stored_step
from gpuseis.sphere import arc_rad

REFERENCE_HZ = 1 / 7  # at which the sensitivity is stated: the microseism peak
SHORT_PERIOD_REFERENCE_HZ = 1.0  # the same for a short-period instrument, as its magnification is given there
DIRECTIONS = {"Z": (0, -90), "N": (0, 0), "E": (90, 0), "1": (0, 0), "2": (90, 0)}  # azimuth and dip
MAX_APART_RAD = 1 / 6371  # a station's channels must lie within a kilometre of it
CHANNEL_FACTS = ("elevation_m", "depth_m", "azimuth_deg", "sensor", "serial_number", "recorder")
NO_AZIMUTH = "no azimuth was logged, so stations.xml has 0° for component 1 and 90° for 2; add azimuth_deg to the log"
NO_ELEVATION = "no elevation was logged, so it is given as 0"
NO_PLACE = "no coordinates were logged, so stations.xml has 0°, 0°; add latitude and longitude to the log and run again"


def band_note(response: str) -> str:
    lowest, low, high, highest = stored_step(response).waveform_band_hz
    return (
        f"ground displacement is whole only from {low:g} to {high:g} Hz, and falls to nothing at "
        f"{lowest:g} and {highest:g} Hz; the flat response holds within that band"
    )


def places(rows: list[Row]) -> dict[tuple[str, str], tuple[float, float]]:
    """Each station's latitude and longitude, from any of its sheets that has them."""
    known = [row for row in rows if row["latitude"] is not None and row["longitude"] is not None]
    return {(row["network"], row["station"]): (row["latitude"], row["longitude"]) for row in known}


def inventory_of(rows: list[Row], units: str) -> Any:
    from obspy.core.inventory import Inventory, Network, Site, Station

    networks: dict[str, Any] = {}
    known = places(rows)
    for (network, station), group in groupby(rows, lambda row: (row["network"], row["station"])):
        sheets, channels = list(group), []
        facts = {name: value for row in sheets[::-1] for name, value in facts_of(row).items()}
        for _, epoch in groupby(sheets, _epoch_key):
            channels.append(_channel(list(epoch), known.get((network, station)), facts.get("elevation_m"), units))
        for before, after in pairwise(channels):
            if (before.location_code, before.code) == (after.location_code, after.code):
                before.end_date = min(before.end_date, after.start_date - 1e-3)
        channels = [channel for channel in channels if channel.start_date < channel.end_date]
        place = channels[0].latitude, channels[0].longitude, facts.get("elevation_m", 0)
        site = Station(station, *place, channels=channels, site=Site(_text(facts.get("site", station))))
        node = Network(network, description=_text(facts.get("network_name")))
        networks.setdefault(network, node).stations.append(site)
    return Inventory(list(networks.values()), source="gpuseis", module=f"gpuseis {__version__}", module_uri=None)


def doubts_of(inventory: Any) -> list[str]:
    """Warnings of what would mislead a data centre or be refused by it, and only the log can mend."""
    doubts = []
    for station in (station for network in inventory for station in network):
        if any(comment.value == NO_AZIMUTH for channel in station for comment in channel.comments):
            doubts.append(f"{station.code}: {NO_AZIMUTH}")
        apart_rad = [
            arc_rad(station.latitude, station.longitude, channel.latitude, channel.longitude) for channel in station
        ]
        if max(apart_rad) > MAX_APART_RAD:
            doubts.append(
                f"{station.code}: its sheets were logged over 1 km apart; give each place its own station code"
            )
    return doubts


def with_spans(inventory: Any) -> Any:
    """Set each station's and network's dates to hold those of its channels, as data centres ask."""
    for network in inventory:
        for node in (*network, network):
            node.start_date = min(child.start_date for child in node)
            node.end_date = max(child.end_date for child in node)
    return inventory


def _text(text: str | None) -> str | None:
    """The text with spaces for its control characters, which XML cannot hold."""
    return text and "".join(letter if letter.isprintable() else " " for letter in text)


def _epoch_key(row: Row) -> tuple[Any, ...]:
    facts = facts_of(row)
    return *(row[name] for name in ("location", "channel", "response")), *map(facts.get, CHANNEL_FACTS)


def _channel(sheets: list[Row], usual: tuple[float, float] | None, usual_m: float | None, units: str) -> Any:
    from obspy import UTCDateTime
    from obspy.core.inventory import Channel, Comment, Equipment

    first, facts = sheets[0], facts_of(sheets[0])
    response, code = Response.model_validate_json(first["response"]), first["channel"]
    ground_m, depth_m = facts.get("elevation_m", usual_m), facts.get("depth_m", 0)
    notes = [NO_PLACE] * (usual is None) + [band_note(first["response"])] * (units == "displacement")
    comments = [*map(Comment, notes + [NO_ELEVATION] * (ground_m is None))] + [
        Comment(
            legacy_record(row, _reference_hz(response)),
            None,
            *map(UTCDateTime, (row["start"], row["end"])),
            None,
            SUBJECT,
        )
        for row in sheets
    ]
    azimuth, dip = DIRECTIONS[code[-1]]
    if code[-1].isdigit() and "azimuth_deg" not in facts:
        comments.append(Comment(NO_AZIMUTH))
    azimuth = azimuth if dip else facts.get("azimuth_deg", azimuth)
    if units == "paper" and response.polarity < 0:  # a gain must be positive, so the channel points the other way
        azimuth, dip = azimuth + 180 * (not dip), -dip
    sensor = _text(facts.get("sensor", first["instrument"])) or ""
    sensor += " (seismograph)" * (not re.search("[A-Za-z0-9]", sensor))
    return Channel(
        code,
        first["location"],
        *next(iter(places(sheets).values()), usual or (0.0, 0.0)),
        (ground_m or 0) - depth_m,
        depth_m,
        azimuth=azimuth % 360,
        dip=dip,
        types=["CONTINUOUS", "GEOPHYSICAL"],
        sample_rate=rate_of(code),
        start_date=UTCDateTime(first["start"]),
        end_date=UTCDateTime(max(sheet["end"] for sheet in sheets)),
        comments=comments,
        description=_text(first["instrument"]),
        sensor=Equipment(type=sensor, description=sensor, serial_number=_text(facts.get("serial_number"))),
        data_logger=Equipment(description=_text(facts["recorder"])) if "recorder" in facts else None,
        response=_response(response, units, rate_of(code)),
    )


def _reference_hz(response: Response) -> float:
    return SHORT_PERIOD_REFERENCE_HZ if response.is_short_period else REFERENCE_HZ


def _response(response: Response, units: str, rate_hz: float) -> Any:
    from obspy.core import inventory

    zeros, poles, factor = response.zpk() if units == "paper" else (np.zeros(0), np.zeros(0), 1.0)
    at_hz = _reference_hz(response)
    s = 2j * np.pi * at_hz
    shape = abs(np.prod(s - zeros) / np.prod(s - poles))
    about = {"input_units_description": "ground displacement", "output_units_description": f"metres of {units}"}
    stage = inventory.PolesZerosResponseStage(
        1,
        abs(factor) * shape,
        at_hz,
        "m",
        "m",
        "LAPLACE (RADIANS/SECOND)",
        at_hz,
        list(zeros),
        list(poles),
        1 / shape,
        **about,
    )
    sampling = {"input_sample_rate": rate_hz, "factor": 1, "offset": 0, "delay": 0, "correction": 0}
    digitizing = inventory.CoefficientsTypeResponseStage(
        *(2, 1.0, at_hz, "m", "count", "DIGITAL"),
        numerator=[1.0],
        denominator=[],
        name="digitizing the scan",
        **{f"decimation_{name}": value for name, value in sampling.items()},
    )
    sensitivity = inventory.InstrumentSensitivity(abs(factor) * shape, at_hz, "m", "count", **about)
    return inventory.Response(instrument_sensitivity=sensitivity, response_stages=[stage, digitizing])
