"""A span of the sheet as it is shown, in a file to download."""

import dataclasses
import io
import zipfile
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gpuseis.archive.exclusions import read_exclusions
from gpuseis.archive.export import FLAG_COLUMNS, MSEED, as_bytes, flags_of
from gpuseis.archive.masks import masked
from gpuseis.archive.reader import EXCLUSIONS, Span
from gpuseis.archive.record import Record
from gpuseis.archive.stationxml import inventory_of, with_spans
from gpuseis.archive.store import Store
from gpuseis.errors import InputError
from gpuseis.files import csv_text

if TYPE_CHECKING:
    import obspy

FORMS = ("mseed", "sac", "xml", "csv")


class Download(NamedTuple):
    name: str
    data: bytes


def download(store: Store, record: Record, span: Span, form: str, units: str, fill_gaps: bool) -> Download:
    """A span of a record as a file to download. SAC holds one trace, so a span with gaps gives a zip file."""
    if form not in FORMS:
        raise InputError(f"unknown format {form!r}: use {', '.join(FORMS)}")
    stream = _cut(_without_excluded(store, record), span, units, fill_gaps)
    hinted_s = record.time_s[record.table["hinted"].to_numpy() != ""]
    for trace in stream:
        hinted = ((hinted_s > trace.stats.starttime.timestamp - 60) & (hinted_s <= trace.stats.endtime.timestamp)).any()
        trace.stats.mseed = {"dataquality": "M" if hinted else "D"}
        place = {"stla": record.info["latitude"], "stlo": record.info["longitude"]}
        trace.stats.sac = {"kuser0": "hinted" if hinted else None, "kuser1": units[:5], **place}
        trace.stats.sac = {name: value for name, value in trace.stats.sac.items() if value is not None}
    name = _name(stream[0])
    if form == "mseed":
        return Download(f"{name}.mseed", as_bytes(stream, **MSEED))
    if form == "xml":
        return Download(f"{name}.xml", as_bytes(with_spans(inventory_of([record.info], units)), format="STATIONXML"))
    if form == "csv":
        flags = [(stream[0].id, *flag) for flag in flags_of(record.info, record.table)]
        flags = [flag for flag in flags if flag[1].timestamp() < span.end_s and flag[2].timestamp() > span.start_s]
        return Download(f"{name}.flags.csv", csv_text(pd.DataFrame(flags, columns=FLAG_COLUMNS)).encode())
    files = [Download(f"{_name(trace)}.sac", as_bytes(trace, format="SAC")) for trace in stream]
    return files[0] if len(files) == 1 else Download(f"{name}.sac.zip", _zipped(files))


def _name(trace: "obspy.Trace") -> str:
    return f"{trace.id}.{trace.stats.starttime.datetime:%Y-%m-%dT%H%M%S}"


def _without_excluded(store: Store, record: Record) -> Record:
    exclusions = read_exclusions(f"{store.url}/{EXCLUSIONS}")[0] if store.exists(EXCLUSIONS) else []
    counted = (
        masked([exclusion.mask for exclusion in exclusions if exclusion.applies_to(record.info)], record.time_s, 60) < 0
    )
    return dataclasses.replace(record, arrays={**record.arrays, "state": record.state * counted[:, None]})


def _cut(record: Record, span: Span, units: str, fill_gaps: bool) -> "obspy.Stream":
    from obspy import UTCDateTime

    start_s, end_s = np.clip([span.start_s, span.end_s], record.time_s[0], record.time_s[-1] + 60)
    stream = record.stream(units, fill_gaps)
    if end_s <= start_s or not stream.trim(UTCDateTime(start_s), UTCDateTime(end_s - 1e-3), nearest_sample=False):
        raise InputError("this sheet has no accepted waveform in that span")
    return stream


def _zipped(files: list[Download]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as packed:
        for file in files:
            packed.writestr(*file)
    return buffer.getvalue()
