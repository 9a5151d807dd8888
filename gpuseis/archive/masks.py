"""Time that is not to be counted: spans that the user excludes, and minutes that a better sheet also has."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuseis.archive.record import time_us
from gpuseis.archive.schema import CHANNEL, Row, minutes_path
from gpuseis.archive.store import Store
from gpuseis.errors import ArchiveError
from gpuseis.findings import SURE_TIMINGS, Code, Finding

OVERLAP_COLUMNS = [
    *("id", "status", "kind", "start", "end", "timing", "accepted", "source", "checksum", "record", "page", "crop"),
    "format",
    *CHANNEL,
]
SLIGHT_OVERLAP_S = 120  # the loose ends of two consecutive sheets, not worth reporting
AGREEING = 0.7  # share of minutes with the same δrms, for two sheets to show the same ground; chance gives 0.25
SAME_DRMS = 0.08  # relative difference that counts as the same; δrms varies by a third from minute to minute
COUNTED = "are counted there and not here"
FEW_MINUTES = 8  # too few in common to tell anything by


class MaskedSpan(NamedTuple):
    start_s: float
    end_s: float
    reason: Finding


class Accepted(NamedTuple):
    time_s: np.ndarray
    drms_um: np.ndarray

    @classmethod
    def of(cls, store: Store, row: Row) -> "Accepted":
        table = store.read_table(minutes_path(row["record"]), ["time", "accepted", "drms_um"])
        table = table.filter(table["accepted"])
        return cls(time_us(table) / 1e6, table["drms_um"].to_numpy())


def in_common(ours: Accepted, theirs: Accepted, shift_s: float = 0) -> tuple[np.ndarray, bool]:
    """Which of our minutes the other also claims, and whether they show the same ground there, whatever its gain."""
    if not theirs.time_s.size:
        return np.zeros(ours.time_s.size, bool), False
    nearest = np.minimum(np.searchsorted(theirs.time_s, ours.time_s + shift_s - 30), theirs.time_s.size - 1)
    both = np.abs(theirs.time_s[nearest] - ours.time_s - shift_s) <= 30
    ratios = np.log((ours.drms_um[both] + 1e-9) / (theirs.drms_um[nearest[both]] + 1e-9))
    return both, ratios.size >= FEW_MINUTES and bool(np.mean(np.abs(ratios - np.median(ratios)) < SAME_DRMS) > AGREEING)


def overlapping(rows: list[Row]) -> Iterator[tuple[Row, Row]]:
    """Each pair of sheets of one channel whose spans meet, the better timed or better read one first."""
    channels = defaultdict(list)
    for row in rows:
        if row["status"] == "ok" and row["kind"] == "paper":
            channels[tuple(row[name] for name in CHANNEL)].append(row)
    for sheets in channels.values():
        running: list[Row] = []
        for row in sorted(sheets, key=lambda row: row["start"]):
            running = [other for other in running if other["end"] > row["start"]]
            for other in running:
                better, worse = sorted((row, other), key=_rank)
                yield better, worse
            running.append(row)


def _rank(row: Row) -> tuple[Any, ...]:
    return row["timing"] not in SURE_TIMINGS, -row["accepted"], row["source"], row["id"]


def is_copy(row: Row, other: Row) -> bool:
    """Whether two sheets were read from the same pixels."""
    return all(row[name] == other[name] for name in ("checksum", "page", "crop"))


def shared_span_s(row: Row, other: Row) -> tuple[float, float]:
    return max(row["start"], other["start"]).timestamp(), min(row["end"], other["end"]).timestamp()


class Overlaps:
    """Sheets that cover the same time. Their minutes are read only when a sheet's masks are asked for."""

    def __init__(self, store: Store, rows: list[Row]) -> None:
        self._store = store
        self._betters: dict[str, list[tuple[Row, Row]]] = defaultdict(list)
        self._worse: dict[str, list[Row]] = defaultdict(list)
        self._found: dict[str, tuple[list[MaskedSpan], list[str]]] = {}
        for better, worse in overlapping(rows):
            self._betters[worse["id"]].append((better, worse))
            self._worse[better["id"]].append(worse)

    def betters(self, sheet_id: str) -> list[Row]:
        return [better for better, _ in self._betters.get(sheet_id, [])]

    def worse(self, sheet_id: str) -> list[Row]:
        return self._worse.get(sheet_id, [])

    def masks(self, sheet_id: str) -> list[MaskedSpan]:
        return self._settled(sheet_id)[0]

    def notes(self, sheet_id: str) -> list[str]:
        try:
            return self._settled(sheet_id)[1]
        except ArchiveError as error:  # which must not stop the `status` that would find it
            return [f"overlaps another sheet, and cannot be held against it: {error}"]

    def _settled(self, sheet_id: str) -> tuple[list[MaskedSpan], list[str]]:
        if sheet_id not in self._found:
            yielded = [self._yielded(*pair) for pair in self._betters.get(sheet_id, [])]
            masks = [mask for mask_of, _ in yielded for mask in mask_of]
            self._found[sheet_id] = masks, [note for _, note in yielded if note]
        return self._found[sheet_id]

    def _yielded(self, better: Row, worse: Row) -> tuple[list[MaskedSpan], str]:
        """The spans of the worse sheet that are masked by the better, and a warning.

        Parts of one sheet are masked minute by minute. Sheets that differ lose the whole overlap, as one is misdated.
        """
        start_s, end_s = shared_span_s(better, worse)
        same = is_copy(better, worse)
        reason = (Code.COPY if same else Code.OVERLAPS)(source=better["source"])
        if end_s - start_s <= SLIGHT_OVERLAP_S:
            return [MaskedSpan(start_s, end_s, reason)], ""
        ours, theirs = Accepted.of(self._store, worse), Accepted.of(self._store, better)
        both, agree = in_common(ours, theirs)
        if same or not (agree or both.sum() < FEW_MINUTES):
            differ = "" if same else ", but shows other waves, so a date or a component may be wrong"
            return [MaskedSpan(start_s, end_s, reason)], f"{reason}{differ}: {(end_s - start_s) / 3600:.1f} h {COUNTED}"
        stretches = np.split(theirs.time_s, np.flatnonzero(np.diff(theirs.time_s) > 61) + 1)
        masks = [MaskedSpan(stretch[0], stretch[-1] + 60, reason) for stretch in stretches if stretch.size]
        lost = np.count_nonzero(masked(masks, ours.time_s, 60) >= 0)
        return masks, f"{reason}: {lost / 60:.1f} h {COUNTED}" if 60 * lost > SLIGHT_OVERLAP_S else ""


def masked(masks: list[MaskedSpan], start_s: np.ndarray, duration_s: float) -> np.ndarray:
    """For each window, the index of a mask that it reaches into by over a second, or -1."""
    found = np.full(start_s.size, -1)
    for index, mask in enumerate(masks):
        found[(start_s < mask.end_s - 1) & (start_s + duration_s > mask.start_s + 1)] = index
    return found
