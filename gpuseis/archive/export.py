"""Export waveforms as miniSEED, with the StationXML that leads from them to ground motion."""

import io
from collections.abc import Callable
from itertools import groupby
from typing import Any, Unpack

import pandas as pd

from gpuseis.archive import schema
from gpuseis.archive.exported import Exported, Folder
from gpuseis.archive.legacy import lacking
from gpuseis.archive.reader import Archive, Row, Selection, opened
from gpuseis.archive.record import UNITS
from gpuseis.archive.stationxml import NO_PLACE, band_note, inventory_of, places, with_spans
from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, write_output, write_table


def export(
    archive: Archive | Location,
    out: Location,
    units: str = "paper",
    fill_gaps: bool = False,
    *,
    say: Callable[[str], None] = lambda message: None,
    **select: Unpack[Selection],
) -> list[str]:
    """Write a miniSEED file a sheet, in metres of "paper" or of ground "displacement". Returns the files written.

    With `stations.xml`, ObsPy's `remove_response` gives ground motion from either. `flags.csv` lists the
    earthquakes and calibration pulses in the files, and the warnings, which `say` is told too. What an earlier export
    left in the folder is replaced where this one's selection covers it, and otherwise kept and still described.
    """
    if units not in UNITS:
        raise InputError(f"unknown units {units!r}: use paper or displacement")
    archive = opened(archive)
    folder, rows, flags = Folder(absolute(out), archive, units, select), [], []
    for row in archive.rows(**select):
        if stream := archive.cut(row, units, fill_gaps, select):
            channel, start, end = stream[0].id, stream[0].stats.starttime, stream[-1].stats.endtime
            path = folder.claim(Exported(channel, start.timestamp, end.timestamp, units, archive.store.url))
            # Big-endian, because ObsPy cannot read little-endian records from before 1900.
            _write(path, stream, format="MSEED", encoding="FLOAT32", byteorder=">", reclen=512)
            rows.append(row)
            flags += [(channel, *flag) for flag in _flags(archive, row)]
    if not rows:
        raise InputError(f"{archive.store.url}: has no accepted paper waveforms to export in this selection")
    known = places(rows)
    for codes, group in groupby(rows, lambda row: [row[name] for name in schema.CHANNEL]):
        if (codes[0], codes[1]) not in known:
            own = list(group)
            flags.append((".".join(codes), own[0]["start"], own[-1]["end"], NO_PLACE))
    for station in sorted({row["station"] for row in rows if (row["network"], row["station"]) not in known}):
        say(f"warning: {station}: {NO_PLACE}")
    if units == "displacement":
        for note in sorted({*map(band_note, {row["response"] for row in rows})}):
            say(f"warning: {note}")
    for station, group in groupby(rows, lambda row: row["station"]):
        if names := sorted({name for row in group for name in lacking(row)}):
            say(f"note: {station}: a data centre will also ask for {', '.join(names)}; they can be given in the log")
    tables = f"{folder.url}/stations.xml", f"{folder.url}/flags.csv"
    _write(tables[0], with_spans(folder.with_kept_channels(inventory_of(rows, units))), format="STATIONXML")
    write_table(folder.with_kept_flags(pd.DataFrame(flags, columns=["channel", "start", "end", "flag"])), tables[1])
    if removed := folder.finish():
        say(f"Removed {removed} files of an earlier export, which this one replaces")
    return [*folder.written, *tables]


def _write(path: str, thing: Any, **options: Any) -> None:
    buffer = io.BytesIO()
    thing.write(buffer, **options)
    write_output(path, buffer.getvalue())


def _flags(archive: Archive, row: Row) -> list[tuple[Any, Any, str]]:
    flags = [(row["start"], row["end"], row["warnings"])] if row["warnings"] else []
    minutes = archive.store.read_table(schema.minutes_path(row["record"]), ["time", "event"]).to_pylist()
    for event, group in groupby(minutes, lambda minute: minute["event"]):
        if event:
            times = [minute["time"] for minute in group]
            flags.append((times[0], times[-1] + pd.Timedelta(minutes=1), event))
    return flags
