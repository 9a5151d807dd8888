"""Export waveforms as miniSEED, with the StationXML that leads from them to ground motion."""

import io
from itertools import groupby
from typing import Any, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa

from gpuseis.archive import schema
from gpuseis.archive.earthquakes import predicted, span_of
from gpuseis.archive.exported import Exported, ExportFolder
from gpuseis.archive.legacy import lacking
from gpuseis.archive.reader import Archive, Selection, opened
from gpuseis.archive.record import UNITS
from gpuseis.archive.schema import Row
from gpuseis.archive.stationxml import NO_PLACE, band_note, doubts_of, inventory_of, places, with_spans
from gpuseis.errors import InputError
from gpuseis.files import Location, absolute, write_output, write_table
from gpuseis.findings import LARGE_ERROR_S, Code
from gpuseis.notice import Say, say_nothing
from gpuseis.series import runs_of

RECORD_BYTES = 512
QUALITY_FLAGS_AT = 38  # the byte of a record that holds its flags of data quality
QUESTIONABLE_TIME = 0x80  # the bit there
# Big-endian, because ObsPy cannot read little-endian records from before 1900.
MSEED = {"format": "MSEED", "encoding": "FLOAT32", "byteorder": ">", "reclen": RECORD_BYTES}
FLAG_COLUMNS = ["channel", "start", "end", "flag"]


def export(
    archive: Archive | Location,
    out: Location,
    units: str = "paper",
    fill_gaps: bool = False,
    *,
    event: str | None = None,
    say: Say = say_nothing,
    **select: Unpack[Selection],
) -> list[str]:
    """Write a miniSEED file for each sheet, with stations.xml and flags.csv.

    With stations.xml, ObsPy's `remove_response` gives ground motion. flags.csv lists the events, hinted minutes and
    warnings in the files. An earlier export in the folder is replaced where this selection covers it, and otherwise
    kept.

    Parameters
    ----------
    archive : Archive or path
        The archive to read.
    out : path
        The folder to write to.
    units : {"paper", "displacement"}
        Whether the samples are metres of deflection on paper, or of ground motion.
    fill_gaps : bool
        Whether to bridge the minute gaps, which have no ink.
    event : str, optional
        The name or the origin time of one matched earthquake, whose span is then written.
    say : callable, optional
        Is called with each message that the command would print.
    **select
        `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
        A span of UTC is chosen by `start` and `end`.

    Returns
    -------
    list of str
        The files that were written.

    References
    ----------
    Ahern et al. (2022), Metadata Standard for Legacy Seismic Data, FDSN.

    Examples
    --------
    >>> len(gpuseis.export("demo/archive", "mseed", "displacement", component="Z"))
    5
    """
    if units not in UNITS:
        raise InputError(f"unknown units {units!r}: use paper or displacement")
    archive = opened(archive)
    if event is not None:
        if select.get("start") is not None or select.get("end") is not None:
            raise InputError("give an earthquake, or a start and an end, but not both")
        select["start"], select["end"] = span_of(archive.rows(), event, archive.store.url)
    folder, rows, flags = ExportFolder(absolute(out), archive, units, select), [], []
    for row in archive.rows(**select):
        if stream := archive.cut(row, units, fill_gaps, select):
            channel, start, end = stream[0].id, stream[0].stats.starttime, stream[-1].stats.endtime
            path = folder.claim(Exported(channel, start.timestamp, end.timestamp, units, archive.store.url))
            write_output(path, _as_mseed(stream))
            rows.append(row)
            flags += [(channel, *flag) for flag in flags_of(row, archive.store.read_minutes(row))]
    if not rows:
        raise InputError(f"{archive.store.url}: has no accepted paper waveforms to export in this selection")
    known = places(rows)
    for codes, group in groupby(rows, lambda row: [row[name] for name in schema.CHANNEL]):
        if (codes[0], codes[1]) not in known:
            members = list(group)
            flags.append((".".join(codes), members[0]["start"], members[-1]["end"], NO_PLACE))
    for station in sorted({row["station"] for row in rows if (row["network"], row["station"]) not in known}):
        say(f"warning: {station}: {NO_PLACE}")
    if units == "displacement":
        for note in sorted({*map(band_note, {row["response"] for row in rows})}):
            say(f"warning: {note}")
    for station, group in groupby(rows, lambda row: row["station"]):
        if names := sorted({name for row in group for name in lacking(row)}):
            say(f"note: {station}: a data centre will also ask for {', '.join(names)}; they can be given in the log")
    tables = f"{folder.url}/stations.xml", f"{folder.url}/flags.csv"
    inventory = with_spans(folder.with_kept_channels(inventory_of(rows, units)))
    for warning in doubts_of(inventory):
        say(f"warning: {warning}")
    write_output(tables[0], as_bytes(inventory, format="STATIONXML"))
    write_table(folder.with_kept_flags(pd.DataFrame(flags, columns=FLAG_COLUMNS)), tables[1])
    if removed := folder.finish():
        say(f"Removed {removed} files of an earlier export, which this one replaces")
    return [*folder.written, *tables]


def as_bytes(thing: Any, **options: Any) -> bytes:
    """The contents of anything that ObsPy writes."""
    buffer = io.BytesIO()
    thing.write(buffer, **options)
    return buffer.getvalue()


def _as_mseed(stream: Any) -> bytes:
    """The traces as miniSEED, with its own flag on each record whose time is questionable. ObsPy cannot set that."""
    parts = []
    for is_questionable, traces in groupby(stream, lambda trace: trace.stats.time_uncertainty_s > LARGE_ERROR_S):
        records = np.frombuffer(as_bytes(type(stream)([*traces]), **MSEED), np.uint8).reshape(-1, RECORD_BYTES).copy()
        records[:, QUALITY_FLAGS_AT] |= QUESTIONABLE_TIME * is_questionable
        parts.append(records.tobytes())
    return b"".join(parts)


def flags_of(row: Row, minutes: pa.Table) -> list[tuple[Any, Any, str]]:
    """The start, end and text of each flag that is exported beside a sheet's waveforms."""
    flags, times = [(row["start"], row["end"], row["warnings"])] if row["warnings"] else [], minutes["time"].to_pylist()
    for column, form in (("event", "{}"), ("hinted", "touched by a hint: {}")):
        for flag, group in groupby(zip(minutes[column].to_pylist(), times, strict=True), lambda pair: pair[0]):
            if flag:
                times_s = [time for _, time in group]
                flags.append((times_s[0], times_s[-1] + pd.Timedelta(minutes=1), form.format(flag)))
    flags += [
        (time, time, f"{phase} is due from the earthquake {quake['name']}") for quake, phase, time in predicted(row)
    ]
    errors_s = minutes["time_uncertainty_s"].to_numpy()
    for first, end in runs_of(errors_s > LARGE_ERROR_S).tolist():
        if minutes["accepted"].to_numpy()[first:end].any():
            unsure = Code.TIME_UNSURE(error_s=np.ceil(errors_s[first:end].max()))
            flags.append((times[first], times[end - 1] + pd.Timedelta(minutes=1), str(unsure)))
    return flags
