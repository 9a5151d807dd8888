"""Find miniSEED and SAC files, learn what they hold, and read unbroken stretches from them."""

import datetime as dt
import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from gpuseis.digital.epoch import Epoch
from gpuseis.digital.formats import MetadataError, OtherFormatError
from gpuseis.digital.traces import header_epoch, quantity_of, read_traces
from gpuseis.errors import InputError
from gpuseis.files import ListedFile, Location, absolute, as_list, list_files
from gpuseis.findings import Code, Findings
from gpuseis.timebase import WINDOW_S

DOCUMENTS = re.compile(r".*\.(csv|html?|json|log|md|nc|npz|pdf|png|py|sh|toml|txt|xlsx|xml|ya?ml)", re.IGNORECASE)
DENOMINATORS = (1, 10, 64, 1000)  # the simplest fraction within this share of a rate is the one that was meant
SAME_RATE = 1e-4  # the relative difference within which a sampling rate is taken for a round one
GROUND_SENSORS = "HLNGP?"  # second letters of the channel code: seismometers, accelerometers, gravimeters, geophones


class Piece(NamedTuple):
    """What one file holds of one channel, with no gap as long as a window."""

    start_s: float
    end_s: float  # one sample past the last
    channel: str  # NET.STA.LOC.CHA
    path: str
    stamp: str


@dataclass
class Index:
    pieces: list[Piece] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    headers: list[tuple[str, Epoch]] = field(default_factory=list)  # what files say of their channels

    def add(self, other: "Index") -> None:
        self.pieces += other.pieces
        self.headers += other.headers
        self.failures += other.failures
        self.warnings += [note for note in other.warnings if note not in self.warnings[-50:]]

    def channels(self) -> dict[str, list[Piece]]:
        found = defaultdict(list)
        for piece in sorted(self.pieces):
            found[piece.channel].append(piece)
        return dict(sorted(found.items()))


@dataclass
class Segment:
    """Samples with no gap among them."""

    start_s: float
    rate_hz: float
    samples: np.ndarray
    disputed_s: list[tuple[float, float]]  # where overlapping records gave different samples
    quantity: int | None = None  # the order of ground motion that a header says the samples are
    damage: Findings = ()  # to the files that it is from

    @property
    def nominal_hz(self) -> float:
        """Loggers that correct their clocks state a slightly different rate in each record."""
        simple = (float(Fraction(self.rate_hz).limit_denominator(denominator)) for denominator in DENOMINATORS)
        return next((hz for hz in simple if abs(hz / self.rate_hz - 1) < SAME_RATE), self.rate_hz)

    def cut(self, start_s: float, duration_s: float) -> tuple[float, np.ndarray] | None:
        """The time of the sample nearest to `start_s` and the samples from there, if all of them are here."""
        first, count = round((start_s - self.start_s) * self.rate_hz), round(duration_s * self.nominal_hz)
        if first < 0 or first + count > self.samples.size:
            return None
        return self.start_s + first / self.rate_hz, self.samples[first : first + count]

    def is_disputed(self, start_s: float, end_s: float) -> bool:
        return any(begin < end_s and end > start_s for begin, end in self.disputed_s)


def find_files(
    waveforms: Location | Iterable[Location], others: Iterable[Location] = ()
) -> list[tuple[ListedFile, bool]]:
    """Every waveform file but the `others`, and whether it was named or only lay in a folder, such as an SDS tree."""
    named, skipped = [absolute(path) for path in as_list(waveforms)], {absolute(path) for path in others}
    found = {file for root in named for file in list_files(root) if file.path not in skipped}
    if not found:
        raise InputError(f"{', '.join(named) or 'no waveforms were given'}: no waveform files")
    return [(file, file.path in named) for file in sorted(found)]


def _name(trace: Any) -> str:
    """A trace's channel as NET.STA.LOC.CHA, with only the letters that SEED allows, as codes become folder names."""
    codes = [
        re.sub(r"[^A-Z0-9]", "", trace.stats[part].upper()) for part in ("network", "station", "location", "channel")
    ]
    return ".".join([codes[0] or "XX", *codes[1:]])


def index_files(files: list[tuple[ListedFile, bool]]) -> Index:
    """Read headers. A file that cannot be read fails alone."""
    index = Index()
    for file, named in files:
        try:
            index.add(_index_file(file))
        except InputError as error:
            document = DOCUMENTS.fullmatch(posixpath.basename(file.path)) and isinstance(error, OtherFormatError)
            beside = not named and (document or isinstance(error, MetadataError))
            (index.warnings if beside else index.failures).append(f"{error}; skipped" if beside else str(error))
    return index


def _index_file(file: ListedFile) -> Index:
    stream, complaints, _ = read_traces(file.path, headonly=True)
    index = Index(warnings=[f"{file.path}: {note}" for note in complaints[:1] if "SAC" not in note])
    keyed = ((_name(trace), trace.stats.starttime.timestamp, trace) for trace in stream)
    for channel, start_s, trace in sorted(keyed, key=lambda piece: piece[:2]):
        code, rate_hz = channel.rpartition(".")[2], trace.stats.sampling_rate
        if not code or not channel.split(".")[1]:
            raise InputError(f"{file.path}: its header names no station or no channel")
        if rate_hz < 0.05 or (len(code) == 3 and code[1] not in GROUND_SENSORS):
            index.add(Index(warnings=[f"{channel}: is not a channel of seismic ground motion; skipped"]))
            continue
        end_s, last = start_s + trace.stats.npts / rate_hz, index.pieces[-1] if index.pieces else None
        if header := header_epoch(trace, file.path):
            index.headers.append((channel, header))
        if last and last.channel == channel and start_s < last.end_s + WINDOW_S["digital"]:
            index.pieces[-1] = last._replace(end_s=max(end_s, last.end_s))
        else:
            index.pieces.append(Piece(start_s, end_s, channel, *file))
    if not len(stream):
        raise InputError(f"{file.path}: holds no whole record")
    return index


def read_stretches(pieces: list[Piece], start_s: float, end_s: float) -> list[Segment]:
    """One channel's samples in a span, in order and with overlaps removed. Gaps are never filled."""
    from obspy import UTCDateTime

    damage = Findings()
    span, traces = {"starttime": UTCDateTime(start_s), "endtime": UTCDateTime(end_s)}, []
    for path in dict.fromkeys(piece.path for piece in pieces if piece.start_s < end_s and piece.end_s > start_s):
        stream, _, lost_bytes = read_traces(path, **span)
        damage += (Code.DAMAGED_RECORDS(path=path, count=lost_bytes),) * bool(lost_bytes)
        traces += [trace for trace in stream if _name(trace) == pieces[0].channel and trace.data.size]
    stretches = []
    for quantity in {*map(quantity_of, traces)}:  # counts and ground motion are never joined
        alike = [trace for trace in traces if quantity_of(trace) == quantity]
        joined = join([(trace.stats.starttime.timestamp, trace.stats.sampling_rate, trace.data) for trace in alike])
        stretches += [replace(stretch, quantity=quantity, damage=damage) for stretch in joined]
    return sorted(stretches, key=lambda stretch: (stretch.quantity is not None, stretch.start_s))


def _follows_a_leap(time_s: float) -> bool:
    """Whether a time falls on 1 January or 1 July, the days that follow leap seconds."""
    return f"{dt.datetime(1970, 1, 1) + dt.timedelta(seconds=time_s + 1):%m-%d}" in ("01-01", "07-01")


def _repeats(earlier: np.ndarray, later: np.ndarray, count: int) -> bool:
    return np.array_equal(earlier[-count:], later[:count])


def join(traces: list[tuple[float, float, np.ndarray]]) -> list[Segment]:
    """Stretches from the start, rate and samples of records in any order."""
    stretches: list[Segment] = []
    parts: list[list[np.ndarray]] = []
    reached_s = -np.inf  # by the last record's own clock, so that a slow drift does not add up to a gap
    for start_s, rate_hz, samples in sorted(traces, key=lambda trace: (trace[0], -trace[2].size)):
        doubled = round((reached_s - start_s) * rate_hz) if stretches else -1
        if doubled == round(rate_hz) > 0 and _follows_a_leap(start_s) and not _repeats(parts[-1][-1], samples, doubled):
            start_s, doubled = start_s + 1, 0  # the samples of a leap second have no time of their own
        if doubled < 0 or abs(rate_hz / stretches[-1].rate_hz - 1) > SAME_RATE:
            stretches.append(Segment(start_s, rate_hz, samples, []))
            parts.append([])
            doubled = 0
        elif doubled:
            parts[-1] = [np.concatenate(parts[-1])]
            ours, theirs = parts[-1][0][-doubled:][: samples.size], samples[:doubled]
            if not np.array_equal(ours, theirs):
                stretches[-1].disputed_s.append((start_s, start_s + theirs.size / rate_hz))
        if doubled < samples.size:
            parts[-1].append(samples[doubled:])
            reached_s = start_s + samples.size / rate_hz
    for stretch, part in zip(stretches, parts, strict=True):
        stretch.samples = np.concatenate(part)
    return stretches
