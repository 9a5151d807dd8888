"""miniSEED 2, miniSEED 3 and SAC as ObsPy's traces, and what SAC headers say of their channel."""

import io
import math
import re
import struct
from itertools import groupby
from typing import Any, NamedTuple

from gpuseis.digital.epoch import Epoch
from gpuseis.digital.formats import parse
from gpuseis.digital.records import VERSION_3, is_uniform, whole_records
from gpuseis.locks import heard_warnings

FORMATS = "miniSEED or SAC"
SAC_QUANTITIES = {6: 0, 7: 1, 8: 2}  # from `idep` to the order of the time derivative
SAC_TIME_SERIES = 1  # the value of `iftype` for one
SAC_HEADER_BYTES = 632
SAC_FOOTER_BYTES = 176  # which version 7 adds
SAC_VERSION_AT = 304  # the offset of `nvhdr`, in bytes
SAC_SAMPLES_AT = 316  # the offset of `npts`
DAMAGE = re.compile(r"integrity|skip|only decoded|invalid", re.IGNORECASE)


class FileTraces(NamedTuple):
    traces: list[Any]
    complaints: list[str]  # what the reader warned of
    lost_bytes: int  # in records that are damaged, or in no record


def read_traces(path: str, **options: Any) -> FileTraces:
    def reader(file: io.BytesIO) -> tuple[list[Any], int]:
        # Only these: left to guess, ObsPy would also unpickle a file, which runs what is in it.
        from obspy.io.mseed.core import _is_mseed, _read_mseed
        from obspy.io.sac.core import _is_sac

        data = file.getvalue()
        if is_uniform(data) and (traces := _decoded(data, options)) is not None:
            return traces, 0
        if (sac := _as_sac_6(data)) or _is_sac(file):
            older, exact_s = sac or (data, None)
            return _read_sac(older, exact_s, options.get("headonly", False)), 0
        if records := list(whole_records(data)):
            parts = [_sound(list(group), options) for _, group in groupby(records, lambda head: head[:3] == VERSION_3)]
            if kept_bytes := sum(size for _, size in parts):
                return [trace for traces, _ in parts for trace in traces], len(data) - kept_bytes
            raise ValueError("all of its records are damaged")
        if _is_mseed(file):  # of so early a kind that its records do not state their length
            return list(_read_mseed(file, **options)), 0
        raise TypeError

    (traces, lost_bytes), complaints = parse(path, FORMATS, reader)
    return FileTraces(traces, complaints, lost_bytes)


def _decoded(data: bytes, options: dict[str, Any]) -> list[Any] | None:
    """The traces of records of one version; None if any of them is damaged."""
    from obspy.io.mseed.core import _read_mseed

    with heard_warnings() as heard:
        try:
            version_3 = data.startswith(VERSION_3)
            traces = _read_mseed3(data, **options) if version_3 else list(_read_mseed(io.BytesIO(data), **options))
        except MemoryError:
            raise
        except Exception:  # the decoders raise whatever they meet
            return None
    # libmseed tells of a failed check or of bytes that it passed over only in words.
    return None if any(DAMAGE.search(note) for note in heard) else traces


def _sound(records: list[bytes], options: dict[str, Any]) -> tuple[list[Any], int]:
    """The traces of the undamaged records, found by bisection, and those records' size in bytes."""
    if (traces := _decoded(data := b"".join(records), options)) is not None:
        return traces, len(data)
    if len(records) == 1:
        return [], 0
    first, second = _sound(records[: len(records) // 2], options), _sound(records[len(records) // 2 :], options)
    return first[0] + second[0], first[1] + second[1]


def _as_sac_6(data: bytes) -> tuple[bytes, tuple[float, float]] | None:
    """A SAC 7 file as version 6, with its footer's sampling interval and start time; None for any other file."""
    for order in "<>" if len(data) > SAC_HEADER_BYTES else "":
        version, samples = (struct.unpack_from(f"{order}i", data, at)[0] for at in (SAC_VERSION_AT, SAC_SAMPLES_AT))
        if version == 7 and len(data) == (end := SAC_HEADER_BYTES + 4 * samples) + SAC_FOOTER_BYTES:
            older = data[:SAC_VERSION_AT] + struct.pack(f"{order}i", 6) + data[SAC_VERSION_AT + 4 : end]
            return older, struct.unpack_from(f"{order}dd", data, end)
    return None


def _read_sac(data: bytes, exact_s: tuple[float, float] | None, headonly: bool) -> list[Any]:
    from obspy.io.sac.core import _read_sac as read

    (trace,) = _checked_sac(read(io.BytesIO(data), headonly=headonly))
    if exact_s and math.isclose(exact_s[0], trace.stats.delta, rel_tol=1e-4):
        trace.stats.delta = exact_s[0]
        trace.stats.starttime += exact_s[1] - float(trace.stats.sac.b)
    return [trace]


def _read_mseed3(data: bytes, headonly: bool = False, starttime: Any = None, endtime: Any = None) -> list[Any]:
    import pymseed
    from obspy import Trace, UTCDateTime

    span = {"starttime": str(starttime), "endtime": str(endtime)} if starttime else {}
    held, traces = pymseed.MS3TraceList(), []
    held.add_buffer(data, unpack_data=not headonly, **span)  # type: ignore[arg-type]
    for source in held:
        network, station, location, channel = pymseed.sourceid2nslc(source.sourceid)
        for segment in source:
            stats = {"network": network, "station": station, "location": location, "channel": channel}
            stats |= {"starttime": UTCDateTime(ns=segment.starttime), "sampling_rate": segment.samprate}  # type: ignore[dict-item]
            if headonly:
                traces.append(Trace(header={**stats, "npts": segment.samplecnt}))
            elif segment.samprate:
                traces.append(Trace(segment.np_datasamples.copy(), stats))
    return traces


def _checked_sac(stream: Any) -> Any:
    header = stream[0].stats.sac
    if header.get("iftype", SAC_TIME_SERIES) != SAC_TIME_SERIES or not header.get("leven", True):
        raise ValueError("its header says that it is no evenly sampled time series")
    if "nzyear" not in header:
        raise ValueError("its header gives no date")
    return stream


def header_epoch(trace: Any, path: str) -> Epoch | None:
    header = trace.stats.get("sac", {})
    latitude, longitude, azimuth, inclination = (
        float(header[name]) if name in header else None for name in ("stla", "stlo", "cmpaz", "cmpinc")
    )
    place = (latitude, longitude) if None not in (latitude, longitude) and (latitude or longitude) else (None, None)
    if place[0] is None and azimuth is None and inclination is None:
        return None
    start_s = trace.stats.starttime.timestamp
    # SAC counts from straight up, and SEED from the horizontal downwards. Some writers put SEED's -90 here.
    dip = None if inclination is None else max(inclination - 90, -90)
    return Epoch(path, start_s, start_s + trace.stats.npts * trace.stats.delta, *place, azimuth, dip)


def quantity_of(trace: Any) -> int | None:
    """The ground quantity that a SAC header names; None for whole numbers, which are counts whatever it says."""
    quantity = SAC_QUANTITIES.get(trace.stats.get("sac", {}).get("idep"))
    return quantity if quantity is not None and (trace.data[:1000] % 1).any() else None
