"""Read an archive, selected by channel and time."""

from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
import pandas as pd
import pyarrow as pa

from gpuseis.archive import schema
from gpuseis.archive.earthquakes import table_of
from gpuseis.archive.exclusions import read_exclusions
from gpuseis.archive.masks import OVERLAP_COLUMNS, MaskedSpan, Overlaps, masked
from gpuseis.archive.record import Record, along_time, has_windows, read_array, time_us
from gpuseis.archive.schema import Row
from gpuseis.archive.store import Store
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.timebase import MISSING, RATE_HZ, SAMPLES

if TYPE_CHECKING:
    import obspy
    import xarray as xr

EXCLUSIONS = "exclusions.csv"


class Selection(TypedDict, total=False):
    """Which records to use. Codes may hold * and ?. Times are UTC, and `end` is not included."""

    network: str | None
    station: str | None
    location: str | None
    channel: str | None
    component: str | None
    start: Any
    end: Any


@dataclass(frozen=True)
class Span:
    start_s: float
    end_s: float

    @classmethod
    def of(cls, select: Selection) -> "Span":
        return cls(_seconds(select.get("start"), -np.inf), _seconds(select.get("end"), np.inf))

    def holds(self, time_s: np.ndarray) -> np.ndarray:
        return (time_s >= self.start_s) & (time_s < self.end_s)


def matches(code: str | None, name: str, pattern: object) -> bool:
    """Whether a code matches a pattern with * and ?. Two dashes stand for the empty location code."""
    return fnmatchcase(code or "", "" if (name, pattern) == ("location", "--") else str(pattern).upper())


def _seconds(time: Any, default: float) -> float:
    if time is None:
        return default
    try:
        if isinstance(time, str) and not time[:4].isdigit():
            raise ValueError(time)
        return pd.Timestamp(getattr(time, "datetime", time)).timestamp()
    except (TypeError, ValueError):
        raise InputError(f"{time!r} is not a time such as 1953-01-31 or 1953-01-31T07:45") from None


class Archive:
    """An archive, as it was when it was opened.

    Parameters
    ----------
    path : path
        The archive's folder or URL.
    exclude : path, optional
        A table of spans that count as rejected. The default is the archive's own exclusions.csv.

    Examples
    --------
    >>> archive = gpuseis.Archive("demo/archive")
    >>> len(archive.sheets(component="Z"))
    3
    >>> stream = archive.stream("displacement", component="Z", start="1953-01-30T12:00", end="1953-01-30T13:00")
    >>> stream[0].stats.sampling_rate
    8.0
    """

    def __init__(self, path: Location, exclude: Location | None = None) -> None:
        self.store = Store(path)
        self.store.check_format()
        if exclude is None and self.store.exists(EXCLUSIONS):
            exclude = f"{self.store.url}/{EXCLUSIONS}"
        self._exclusions, self._notices = read_exclusions(exclude) if exclude is not None else ([], [])
        self.averages: dict[tuple[Any, ...], Any] = {}  # kept, as a report asks for the same ones many times
        order = [(name, "ascending") for name in (*schema.CHANNEL, "start", "source")]
        self._index = self.store.read_index().sort_by(order)

    def __repr__(self) -> str:
        return f"Archive({self.store.url!r})"

    @cached_property
    def _overlaps(self) -> Overlaps:
        return Overlaps(self.store, self._index.select(OVERLAP_COLUMNS).to_pylist())

    @cached_property
    def notes(self) -> list[str]:
        """What to know about how the exclusions were read, and which of them leave nothing out."""
        notes, columns = list(self._notices), ["start", "end", *schema.CHANNEL, "component", "record"]
        rows = [row for row in self._index.select(columns).to_pylist() if row["record"]] if self._exclusions else []
        unused = [exclusion for exclusion in self._exclusions if not any(map(exclusion.applies_to, rows))]
        return notes + [f"{exclusion.where}: matches no record, so it leaves nothing out" for exclusion in unused]

    def _selected(self, select: Selection) -> pa.Table:
        if unknown := select.keys() - Selection.__annotations__.keys():
            raise TypeError(f"cannot select by {unknown.pop()!r}")
        keep, span = np.ones(len(self._index), bool), Span.of(select)
        for name in (*schema.CHANNEL, "component"):
            if (pattern := select.get(name)) is not None:
                keep &= np.array([matches(code, name, pattern) for code in self._index[name].to_pylist()], bool)
        start_s, end_s = (self._index[name].cast(pa.int64()).to_numpy() / 1e6 for name in ("start", "end"))
        return self._index.filter(keep & ~(end_s <= span.start_s) & ~(start_s >= span.end_s))

    def rows(self, **select: Unpack[Selection]) -> Iterator[Row]:
        """Go through the records that have data, by channel and then by time.

        Parameters
        ----------
        **select
            `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
            A span of UTC is chosen by `start` and `end`.

        Returns
        -------
        iterator of dict
            Each record's row of the sheet table.

        Examples
        --------
        >>> next(gpuseis.Archive("demo/archive").rows(component="N"))["channel"]
        'MHN'
        """
        for batch in self._selected(select).to_batches(1000):
            yield from (row for row in batch.to_pylist() if row["record"])

    def masks(self, row: Row) -> list[MaskedSpan]:
        return self._overlaps.masks(row["id"]) + [
            exclusion.mask for exclusion in self._exclusions if exclusion.applies_to(row)
        ]

    def _as_counted(self, row: Row, table: pa.Table) -> pa.Table:
        """The minutes, with those that are excluded or covered by a better sheet turned to rejected."""
        if masks := self.masks(row):
            which = masked(masks, time_us(table) / 1e6, table["duration_s"][0].as_py())
            for name, texts in (
                ("reason", [str(mask.reason) for mask in masks]),
                ("code", [mask.reason.code.value for mask in masks]),
            ):
                column = np.where(which >= 0, np.array(texts, object)[which], table[name].to_numpy())
                table = table.set_column(table.schema.get_field_index(name), name, pa.array(column, pa.string()))
            accepted = pa.array(table["accepted"].to_numpy() & (which < 0))
            table = table.set_column(table.schema.get_field_index("accepted"), "accepted", accepted)
            for name in ("texture", *schema.TEXTURE_MEASURES):
                field = table.schema.field(name)
                column = np.where(which < 0, table[name].to_numpy(), "" if name == "texture" else np.nan)
                table = table.set_column(table.schema.get_field_index(name), field, pa.array(column, field.type))
        return table

    def record(self, row: Row, span: Span | None = None) -> Record:
        """Load one record, with its excluded and doubled minutes rejected.

        Parameters
        ----------
        row : dict
            A row from `rows`.
        span : optional
            Is not public; leave it out.

        Returns
        -------
        Record
            Its minutes, waveforms and spectra.

        Examples
        --------
        >>> archive = gpuseis.Archive("demo/archive")
        >>> archive.record(next(archive.rows())).info["station"]
        'SIM'
        """
        whole = Record.load(self.store, row)
        keep, arrays = span.holds(whole.time_s) if span else np.ones(len(whole.table), bool), dict(whole.arrays)
        if "state" in arrays and not self.is_whole(row):
            arrays["state"] = self._counted_state(whole)
        arrays = {name: values[keep] if along_time(name) else values for name, values in arrays.items()}
        return Record(row, self._as_counted(row, whole.table).filter(keep), arrays)

    def is_whole(self, row: Row) -> bool:
        """Whether all that a record has stored counts."""
        return not (self.masks(row) or self._overlaps.worse(row["id"]))

    def _counted_state(self, record: Record) -> np.ndarray:
        """Each sample's state, set to missing where it is masked, or where another sheet has that minute better."""
        row, time_s = record.info, record.time_s
        state = record.state * (masked(self.masks(row), time_s, 60) < 0)[:, None]
        parts = np.flatnonzero(~record.table["accepted"].to_numpy() & state.any(axis=1))
        betters = self._overlaps.betters(row["id"])
        for other in (*betters, *self._overlaps.worse(row["id"])) if parts.size else ():
            table = self.store.read_table(schema.minutes_path(other["record"]), ["time", "accepted"])
            their_s, held = time_us(table) / 1e6, np.repeat(table["accepted"].to_numpy()[:, None], SAMPLES, axis=1)
            if other in betters and has_windows(other):
                held = read_array(self.store, other["record"], "state", len(table)) != MISSING
            held[masked(self._overlaps.masks(other["id"]), their_s, 60) >= 0] = False
            at_s = time_s[parts, None] + (np.arange(SAMPLES) + 0.5) / RATE_HZ
            minute = np.maximum(np.searchsorted(their_s, at_s) - 1, 0)
            sample = np.floor((at_s - their_s[minute]) * RATE_HZ).astype(int)
            state[parts] *= ~((sample >= 0) & (sample < SAMPLES) & held[minute, sample % SAMPLES])
        return state

    def sheets(self, **select: Unpack[Selection]) -> pd.DataFrame:
        """Read the sheet table.

        Parameters
        ----------
        **select
            `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
            A span of UTC is chosen by `start` and `end`.

        Returns
        -------
        pandas.DataFrame
            A row for each sheet, failed ones included, and for each day of a digital channel.

        Examples
        --------
        >>> set(gpuseis.Archive("demo/archive").sheets().status)
        {'ok'}
        """
        table = self._selected(select).to_pandas()
        table["overlap"] = ["; ".join(self._overlaps.notes(name)) for name in table["id"]]
        return table

    def earthquakes(self, **select: Unpack[Selection]) -> pd.DataFrame:
        """List the earthquakes of the catalogue that were matched.

        Parameters
        ----------
        **select
            `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
            A span of UTC is chosen by `start` and `end`.

        Returns
        -------
        pandas.DataFrame
            A row for each earthquake on each sheet that shows it, with its first picked residual in seconds.

        Examples
        --------
        >>> gpuseis.Archive("demo/archive").earthquakes().empty  # no catalogue
        True
        """
        table = self._selected(select)
        return table_of(table.filter(table["earthquakes"].is_valid()).to_pylist())

    def minutes(self, **select: Unpack[Selection]) -> pd.DataFrame:
        """Read the minute table.

        Parameters
        ----------
        **select
            `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
            A span of UTC is chosen by `start` and `end`.

        Returns
        -------
        pandas.DataFrame
            A row for each minute, or digital window, that starts in the span, whether or not it was accepted.

        Examples
        --------
        >>> archive = gpuseis.Archive("demo/archive")
        >>> len(archive.minutes(component="Z", start="1953-01-30T12:00", end="1953-01-30T13:00"))
        60
        """
        span, parts = Span.of(select), [schema.MINUTES.empty_table()]
        for row in self.rows(**select):
            table = self._as_counted(row, self.store.read_minutes(row))
            parts.append(table.filter(span.holds(time_us(table) / 1e6)))
        return pa.concat_tables(parts).to_pandas()

    def dataset(self, **select: Unpack[Selection]) -> "xr.Dataset":
        """Read one channel's accepted minutes as arrays.

        Parameters
        ----------
        **select
            `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
            A span of UTC is chosen by `start` and `end`.

        Returns
        -------
        xarray.Dataset
            `paper` (time, sample) is the deflection in metres, and `psd` (time, frequency) is in m²/Hz. Each
            minute has its `time_uncertainty_s` and its `flag`.

        Examples
        --------
        >>> gpuseis.Archive("demo/archive").dataset(component="Z", end="1953-01-31").paper.dims
        ('time', 'sample')
        """
        import xarray as xr

        rows = list(self.rows(**select))
        channels = sorted({".".join(row[name] for name in schema.CHANNEL) for row in rows})
        if len(channels) != 1:
            raise InputError(
                f"{self.store.url}: select one channel; this selection has {', '.join(channels) or 'none'}"
            )
        parts = [self.record(row, Span.of(select)).dataset() for row in rows]
        accepted = [part.isel(time=part["accepted"].values) for part in parts]
        return (
            xr.concat(accepted, "time", join="outer")
            .sortby("time")
            .drop_vars("accepted")
            .assign_attrs(channel=channels[0])
        )

    def stream(self, units: str = "paper", fill_gaps: bool = False, **select: Unpack[Selection]) -> "obspy.Stream":
        """Read waveforms, cut to the span.

        Parameters
        ----------
        units : {"paper", "displacement"}
            Whether the samples are metres of deflection on paper, or of ground motion.
        fill_gaps : bool
            Whether to bridge the minute gaps, which have no ink.
        **select
            `network`, `station`, `location`, `channel` and `component` choose channels, and may hold ``*`` and ``?``.
            A span of UTC is chosen by `start` and `end`.

        Returns
        -------
        obspy.Stream
            The longest traces that miss no sample, in metres. The `stats` of each have its `timing`, its
            `time_uncertainty_s` and its `flag`.

        Examples
        --------
        >>> gpuseis.Archive("demo/archive").stream(component="Z", end="1953-01-30T09:00")[0].id
        'XX.SIM..MHZ'
        """
        import obspy

        stream = obspy.Stream(
            [trace for row in self.rows(**select) for trace in self.cut(row, units, fill_gaps, select)]
        )
        return stream.sort()

    def cut(self, row: Row, units: str, fill_gaps: bool, select: Selection) -> "obspy.Stream":
        """One record's waveforms in the span. The response is removed first, so that the span's ends leave no mark."""
        from obspy import UTCDateTime

        span, stream = Span.of(select), self.record(row).stream(units, fill_gaps)
        start_s, end_s = max(span.start_s, row["start"].timestamp()), min(span.end_s, row["end"].timestamp())
        if (start_s, end_s) != (row["start"].timestamp(), row["end"].timestamp()):
            stream.trim(UTCDateTime(start_s), UTCDateTime(end_s - 1e-3), nearest_sample=False)
        return stream


def opened(archive: "Archive | Location") -> Archive:
    return archive if isinstance(archive, Archive) else Archive(archive)
