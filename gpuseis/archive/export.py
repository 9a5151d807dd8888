"""Export accepted waveforms as miniSEED, with the StationXML that leads from them to ground motion."""

import io
from itertools import groupby
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpuseis.archive import schema
from gpuseis.archive.reader import Archive, Row, Selection, opened
from gpuseis.archive.record import UNITS
from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, write_output, write_table
from gpuseis.instruments import Response
from gpuseis.timebase import RATE_HZ

REFERENCE_HZ = 1 / 7
DIRECTIONS = {"Z": (0, -90), "N": (0, 0), "E": (90, 0)}  # azimuth and dip


def export(
    archive: Archive | Location,
    out: Location,
    units: str = "paper",
    fill_gaps: bool = False,
    **select: Unpack[Selection],
) -> list[str]:
    """Write a miniSEED file a sheet, in metres of "paper" or of ground "displacement". Returns the files written.

    With `stations.xml`, ObsPy's `remove_response` gives ground motion from either. `flags.csv` lists the
    earthquakes and calibration pulses in the files, and the sheets that carry a warning.
    """
    if units not in UNITS:
        raise InputError(f"unknown units {units!r}: use paper or displacement")
    archive, folder = opened(archive), absolute(out)
    written, rows, flags = [], [], []
    for row in archive.rows(**select):
        if stream := archive.cut(row, units, fill_gaps, select):
            channel = stream[0].id
            name = f"{channel}.{stream[0].stats.starttime.datetime:%Y-%m-%dT%H%M%S}.mseed"
            # Big-endian, because ObsPy cannot read little-endian records from before 1900.
            written.append(
                _write(f"{folder}/{name}", stream, format="MSEED", encoding="FLOAT32", byteorder=">", reclen=512)
            )
            rows.append(row)
            flags += [(channel, *flag) for flag in _flags(archive, row)]
    if not rows:
        raise InputError(f"{archive.store.url}: has no accepted paper waveforms to export in this selection")
    written.append(_write(f"{folder}/stations.xml", _inventory(rows, units), format="STATIONXML"))
    write_table(pd.DataFrame(flags, columns=["channel", "start", "end", "flag"]), f"{folder}/flags.csv")
    return [*written, f"{folder}/flags.csv"]


def _write(path: str, thing: Any, **options: Any) -> str:
    buffer = io.BytesIO()
    thing.write(buffer, **options)
    write_output(path, buffer.getvalue())
    return path


def _flags(archive: Archive, row: Row) -> list[tuple[Any, Any, str]]:
    flags = [(row["start"], row["end"], row["warnings"])] if row["warnings"] else []
    minutes = archive.store.read_table(schema.minutes_path(row["record"]), ["time", "event"]).to_pylist()
    for event, group in groupby(minutes, lambda minute: minute["event"]):
        if event:
            times = [minute["time"] for minute in group]
            flags.append((times[0], times[-1] + pd.Timedelta(minutes=1), event))
    return flags


def _inventory(rows: list[Row], units: str) -> Any:
    from obspy import UTCDateTime
    from obspy.core.inventory import Channel, Inventory, Network, Station

    networks: dict[str, Any] = {}
    for (network, station), station_rows in groupby(rows, lambda row: (row["network"], row["station"])):
        channels: list[Any] = []
        for (location, code, response), group in groupby(
            station_rows, lambda row: (row["location"], row["channel"], row["response"])
        ):
            sheets = list(group)
            place = sheets[0]["latitude"] or 0.0, sheets[0]["longitude"] or 0.0
            start, end = UTCDateTime(sheets[0]["start"]), UTCDateTime(max(sheet["end"] for sheet in sheets))
            if channels and (channels[-1].location_code, channels[-1].code) == (location, code):
                channels[-1].end_date = min(channels[-1].end_date, start - 1e-3)
            azimuth, dip = DIRECTIONS.get(code[-1], (None, 0))
            channels.append(
                Channel(
                    code,
                    location,
                    *place,
                    0,
                    0,
                    azimuth=azimuth,
                    dip=dip,
                    sample_rate=RATE_HZ,
                    start_date=start,
                    end_date=end,
                    description=sheets[0]["instrument"],
                    response=_response(Response.model_validate_json(response), units),
                )
            )
        site = Station(station, channels[0].latitude, channels[0].longitude, 0, channels=channels)
        networks.setdefault(network, Network(network)).stations.append(site)
    return Inventory(list(networks.values()), source="gpuseis")


def _response(response: Response, units: str) -> Any:
    from obspy.core import inventory

    zeros, poles, factor = response.zpk() if units == "paper" else (np.zeros(0), np.zeros(0), 1.0)
    s = 2j * np.pi * REFERENCE_HZ
    shape = abs(np.prod(s - zeros) / np.prod(s - poles))
    about = {"input_units_description": "ground displacement", "output_units_description": f"metres of {units}"}
    stage = inventory.PolesZerosResponseStage(
        1,
        factor * shape,
        REFERENCE_HZ,
        "M",
        "M",
        "LAPLACE (RADIANS/SECOND)",
        REFERENCE_HZ,
        list(zeros),
        list(poles),
        1 / shape,
        **about,
    )
    sensitivity = inventory.InstrumentSensitivity(factor * shape, REFERENCE_HZ, "M", "M", **about)
    return inventory.Response(instrument_sensitivity=sensitivity, response_stages=[stage])
