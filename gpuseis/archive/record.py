"""A record: all that one sheet, or one day of one digital channel, puts in the archive."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from gpuseis.archive import schema
from gpuseis.archive.doubts import record_flags, untimed_minutes
from gpuseis.archive.store import Store
from gpuseis.archive.zarr3 import Variable
from gpuseis.errors import ArchiveError, InputError
from gpuseis.findings import Code, flag_text
from gpuseis.series import runs_of
from gpuseis.timebase import BRIDGED, MISSING, RATE_HZ, READ, SAMPLES

if TYPE_CHECKING:
    import obspy
    import pandas as pd
    import xarray as xr

UNITS = ("paper", "displacement")
UPSAMPLING_TAPS = 40  # of the interpolating filter, for each step of the upsampling
MIN_GROUND_S = 60  # the response cannot be taken out of a shorter trace
TIME = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
STATES = {"flag_values": [MISSING, READ, BRIDGED], "flag_meanings": "missing read bridged"}
OTHER_END = "x_px y_px x_end_px y_end_px first_sample end_sample"
FINE = ("window", "fine_frequency")
# name: dimensions, type and attributes. Time's units are fixed here and never inferred.
ARRAYS: dict[str, tuple[tuple[str, ...], str, dict[str, Any]]] = {
    "time": (("time",), "<i8", TIME),
    "sample": (("sample",), "<f8", {"units": "s", "long_name": "time since the start of the minute"}),
    "frequency": (("frequency",), "<f8", {"units": "Hz"}),
    "period": (("period",), "<f8", {"units": "s"}),
    "paper": (("time", "sample"), "<i4", {"units": "m", "scale_factor": 1e-6, "long_name": "paper deflection"}),
    "psd": (("time", "frequency"), "<f4", {"units": "m2/Hz", "long_name": "ground displacement spectrum"}),
    "level": (("time", "period"), "<f4", {"units": "dB re 1 (m/s2)2/Hz", "long_name": "octave-smoothed acceleration"}),
    "state": (("time", "sample"), "|u1", STATES),
    "other_end": (("time", "place"), "<f4", {"long_name": OTHER_END}),
    "window": (("window",), "<i8", TIME),
    "fine_frequency": (("fine_frequency",), "<f8", {"units": "Hz"}),
    "window_s": (("window",), "<f4", {"long_name": "seconds of record in the window"}),
    "spectrum": (FINE, "<f4", {"units": "m2/Hz", "long_name": "ground displacement spectrum"}),
    "noise": (FINE, "<f4", {"units": "m2/Hz", "long_name": "noise of digitizing, as ground displacement"}),
}
KIND_ARRAYS = {"paper": ("sample", "frequency", "paper", "psd"), "digital": ("frequency", "period", "psd", "level")}
WINDOW_ARRAYS = ("window", "fine_frequency", "window_s", "spectrum", "noise")
FORMAT_3_ARRAYS = ("state", "other_end", *WINDOW_ARRAYS)  # of paper


def rate_of(channel: str) -> int:
    """The sampling rate of a paper channel's waveforms. SEED gives the band code S only to rates of 10 Hz or more."""
    return 2 * RATE_HZ if channel.startswith("S") else RATE_HZ


def _upsampled(values: np.ndarray, times: int) -> np.ndarray:
    from scipy.signal import firwin, resample_poly

    # A filter of the usual length would already dull 3 Hz.
    window = firwin(UPSAMPLING_TAPS * times + 1, 1 / times, window=("kaiser", 7))
    return resample_poly(values, times, 1, window=window, padtype="antireflect")


def time_us(table: pa.Table) -> np.ndarray:
    return table["time"].cast(pa.int64()).to_numpy()


def read_array(store: Store, record: str, name: str, rows: int) -> np.ndarray:
    dimensions, dtype, _ = ARRAYS[name]
    return store.read_array(record, name, dtype, rows if len(dimensions) == 2 else None)


def read_arrays(store: Store, record: str, names: Iterable[str], minutes: int = 0) -> dict[str, np.ndarray]:
    """Read some arrays of a record. `window` must come before the arrays that lie along it."""
    arrays: dict[str, np.ndarray] = {}
    for name in names:
        rows = len(arrays.get("window", ())) if ARRAYS[name][0][0] == "window" else minutes
        arrays[name] = read_array(store, record, name, rows)
    return arrays


def has_windows(info: dict[str, Any]) -> bool:
    return info["kind"] == "paper" and (info.get("format") or 0) >= 3


def along_time(name: str) -> bool:
    return ARRAYS[name][0][0] == "time"


@dataclass(frozen=True)
class Record:
    """One digitized sheet, or one day of a digital channel. `digitize_sheet` and `Archive.record` return it.

    Attributes
    ----------
    info : dict
        Its row of the sheet table.

    Examples
    --------
    >>> sheet = gpuseis.digitize_sheet("demo/scans/simulated_19530130_Z.jpg")
    >>> bool(sheet.minutes().accepted.mean() > 0.9)
    True
    >>> sheet.dataset().psd.dims, sheet.stream()[0].stats.channel
    (('time', 'frequency'), 'MHZ')
    """

    info: dict[str, Any]
    table: pa.Table
    arrays: dict[str, np.ndarray]

    @classmethod
    def load(cls, store: Store, info: dict[str, Any]) -> "Record":
        table = store.read_minutes(info)
        names = KIND_ARRAYS[info["kind"]] + FORMAT_3_ARRAYS * has_windows(info)
        return cls(info, table, read_arrays(store, info["record"], names, len(table)))

    @property
    def time_s(self) -> np.ndarray:
        return time_us(self.table) / 1e6

    @property
    def state(self) -> np.ndarray:
        """Whether each sample of paper was read, bridged or missing.

        Formats 1 and 2 kept whole minutes, and knew only their gaps to be bridged.
        """
        if "state" in self.arrays:
            return self.arrays["state"]
        minute = np.where(np.arange(SAMPLES) < SAMPLES - round(self.info["gap_s"] * RATE_HZ), READ, BRIDGED)
        return np.outer(self.table["accepted"].to_numpy(), minute).astype(np.uint8)

    def flags(self) -> list[str]:
        """Why each minute deserves doubt, in the words of a summary's `flag`."""
        common = record_flags(self.info)
        timed, untimed = flag_text(common), flag_text(common | {Code.TIME_UNCONFIRMED})
        return [untimed if is_so else timed for is_so in untimed_minutes(self.info, self.table)]

    def changed(self, info: dict[str, Any], **columns: np.ndarray) -> "Record":
        """A copy with these fields of its row, and these columns of its minutes."""
        table = self.table
        for name, values in columns.items():
            field = table.schema.field(name)
            table = table.set_column(table.schema.get_field_index(name), field, pa.array(values, field.type))
        return Record(self.info | info, table, self.arrays)

    def variables(self) -> dict[str, Variable]:
        arrays = {"time": time_us(self.table), **self.arrays}
        return {
            name: Variable(ARRAYS[name][0], np.ascontiguousarray(values, ARRAYS[name][1]), ARRAYS[name][2])
            for name, values in arrays.items()
        }

    def minutes(self) -> "pd.DataFrame":
        """Give the record's part of the minute table.

        Returns
        -------
        pandas.DataFrame
            A row for each minute, whether or not it was accepted.
        """
        return self.table.to_pandas()

    def dataset(self) -> "xr.Dataset":
        """Give the record's arrays.

        Returns
        -------
        xarray.Dataset
            Paper deflection in metres and ground spectra in m²/Hz, with each sample's `state`. Each minute has its
            `accepted`, `event`, `time_uncertainty_s` and `flag`.
        """
        import xarray as xr

        shown = {name: tuple(variable) for name, variable in self.variables().items() if name not in FORMAT_3_ARRAYS}
        if "paper" in shown:
            shown["state"] = ("time", "sample"), self.state, STATES
        data = xr.decode_cf(xr.Dataset(shown))
        flags = {name: self.table[name].to_numpy() for name in ("accepted", "time_uncertainty_s")}
        flags |= {"event": self.table["event"].to_numpy().astype(str), "flag": np.array(self.flags(), str)}
        return data.assign_coords({name: ("time", values) for name, values in flags.items()})

    def stream(self, units: str = "paper", fill_gaps: bool = False) -> "obspy.Stream":
        """Give the record's waveforms.

        Parameters
        ----------
        units : {"paper", "displacement"}
            Whether the samples are metres of deflection on paper, or of ground motion.
        fill_gaps : bool
            Whether to bridge the minute gaps, which have no ink.

        Returns
        -------
        obspy.Stream
            The longest traces that miss no sample, in metres. The `stats` of each have its `timing`, its
            `time_uncertainty_s` and its `flag`.
        """
        import obspy

        from gpuseis.spectra.ground import stored_step

        if units not in UNITS:
            raise InputError(f"unknown units {units!r}: use paper or displacement")
        if "paper" not in self.arrays or not len(self.table):
            return obspy.Stream()
        start_us, rate_hz = time_us(self.table), rate_of(self.info["channel"])
        header, times = {name: self.info[name] for name in schema.CHANNEL}, rate_hz // RATE_HZ
        gap = 0 if fill_gaps else round(self.info["gap_s"] * rate_hz)
        # Until format 4, every gap was taken to end on the minute.
        inked = np.roll(np.arange(60 * rate_hz) < 60 * rate_hz - gap, gap * (self.info.get("mark_edge") == "start"))
        step, traces = stored_step(self.info["response"]), []
        errors_s, flags = self.table["time_uncertainty_s"].to_numpy(), self.flags()
        for first, end in _stretches(self.state, start_us):
            metres = self.arrays["paper"].ravel()[first:end] * 1e-6
            if end - first < (MIN_GROUND_S if units == "displacement" else 1) * RATE_HZ:
                continue
            metres = step.waveform_m(metres) if units == "displacement" else metres
            metres = (metres if times == 1 else _upsampled(metres, times)).astype(np.float32)
            first_ns = int(start_us[first // SAMPLES]) * 1000 + first % SAMPLES * 10**9 // RATE_HZ
            for begin, stop in runs_of(inked.take(np.arange(times * first, times * end) % inked.size)).tolist():
                start = obspy.UTCDateTime(ns=first_ns + begin * 10**9 // rate_hz)
                minutes = slice((first + begin // times) // SAMPLES, (first + (stop - 1) // times) // SAMPLES + 1)
                doubt = {
                    "timing": self.info["timing"],
                    "time_uncertainty_s": float(errors_s[minutes].max()),
                    "flag": max(flags[minutes], key=len),
                }
                stats = {**header, "starttime": start, "sampling_rate": rate_hz, **doubt}
                traces.append(obspy.Trace(metres[begin:stop], stats))
        return obspy.Stream(traces)


def _stretches(state: np.ndarray, start_us: np.ndarray) -> list[tuple[int, int]]:
    """Unbroken runs of samples, by their places in the minutes laid end to end."""
    jumps = [0, *(np.flatnonzero(np.diff(start_us) != 60_000_000) + 1).tolist(), len(state)]
    return [
        (top * SAMPLES + first, top * SAMPLES + end)
        for top, bottom in pairwise(jumps)
        for first, end in runs_of(state[top:bottom].ravel() != MISSING).tolist()
    ]


def verify_record(store: Store, info: dict[str, Any]) -> None:
    """Raise unless every file of a record decodes, and its minutes, its arrays and their descriptions agree."""
    record, group = Record.load(store, info), schema.data_path(info["record"])
    arrays = {"time": read_array(store, info["record"], "time", len(record.table)), **record.arrays}
    if not np.array_equal(arrays["time"], time_us(record.table)):
        raise ArchiveError(f"{store.url}: {group} has other times than its minutes")
    with store.doing(f"read {group}/zarr.json"):
        described = json.loads(store.read(f"{group}/zarr.json"))["consolidated_metadata"]["metadata"]
        shapes = {name: tuple(described[name]["shape"]) for name in arrays}
    for name in arrays:
        with store.doing(f"read {group}/{name}/zarr.json"):
            own = json.loads(store.read(f"{group}/{name}/zarr.json"))
        if json.dumps(own) != json.dumps(described[name]):
            raise ArchiveError(f"{store.url}: {group}/{name} is described otherwise by its group")
    for name, values in arrays.items():
        if (shape := shapes[name]) != values.shape:
            raise ArchiveError(f"{store.url}: {group}/{name} holds {values.shape} values in place of {shape}")
