"""A station's sheets as one three-component sensor, though each began at its own time and has its own gaps."""

import json
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise

import numpy as np
import scipy.fft

from gpuseis.archive import schema
from gpuseis.archive.reader import Archive
from gpuseis.archive.schema import Row
from gpuseis.archive.windows import counted_series
from gpuseis.digital.sensors import MAX_SKEW_DEG, Unusable, band_pass
from gpuseis.spectra.ground import stored_step
from gpuseis.spectra.series import soft_edges
from gpuseis.sphere import turn_deg
from gpuseis.timebase import RATE_HZ

MIN_SHARED = 0.3  # of a window must be on all the sheets
BRIEF_S = 120  # a window no longer than this is about one arrival, so its middle third must be whole
HELD_RECORDS = 9  # kept in memory: three days of three components
NAMED_DEG = {"N": 0.0, "E": 90.0}


class ChannelSheets:
    """One channel's rows, found by time."""

    def __init__(self, rows: list[Row]) -> None:
        self.rows, self._starts_s = rows, [row["start"].timestamp() for row in rows]
        self._reached_s = list(accumulate((row["end"].timestamp() for row in rows), max))
        self.span_s = self._starts_s[0], self._reached_s[-1]

    def during(self, start_s: float, end_s: float) -> list[Row]:
        near = self.rows[bisect_left(self._reached_s, start_s) : bisect_left(self._starts_s, end_s)]
        return [row for row in near if row["end"].timestamp() > start_s]

    def nearest(self, time_s: float) -> Row:
        return self.rows[min(bisect_left(self._reached_s, time_s), len(self.rows) - 1)]


def _azimuth_deg(row: Row) -> float | None:
    return json.loads(row["facts"] or "{}").get("azimuth_deg", NAMED_DEG.get(row["component"]))


@dataclass(frozen=True)
class PaperSensor:
    name: str
    components: list[ChannelSheets]  # the vertical, then the first and second horizontal if there are both
    archive: Archive
    given_place: tuple[float, float] | None
    with_events: bool
    epoch_s: tuple[float, float] = (-np.inf, np.inf)
    _held: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, compare=False)

    @property
    def span_s(self) -> tuple[float, float]:
        starts_s, ends_s = zip(*(component.span_s for component in self.components), self.epoch_s, strict=True)
        return max(starts_s), min(ends_s)

    def holds(self, start_s: float, end_s: float) -> bool:
        return self.epoch_s[0] <= start_s < self.epoch_s[1] and all(
            component.during(start_s, end_s) for component in self.components
        )

    def by_epoch(self) -> list["PaperSensor"]:
        """Split the sensor wherever the logged azimuth of its first horizontal changes."""
        rows = self.components[1].rows
        turned = [row for before, row in pairwise(rows) if _azimuth_deg(row) != _azimuth_deg(before)]
        edges_s = [-np.inf, *(row["start"].timestamp() for row in turned), np.inf]
        return [replace(self, epoch_s=span_s) for span_s in pairwise(edges_s)]

    def place(self, time_s: float) -> tuple[float, float] | None:
        places = (
            (row["latitude"], row["longitude"]) for row in (component.nearest(time_s) for component in self.components)
        )
        return self.given_place or next((place for place in places if None not in place), None)

    def _azimuths_deg(self, time_s: float) -> list[float | None]:
        return [_azimuth_deg(component.nearest(time_s)) for component in self.components[1:]]

    def azimuth_deg(self, time_s: float) -> float | None:
        first, second = self._azimuths_deg(time_s)
        if first is None or second is None:
            return first if second is None else (second - 90) % 360
        return first % 360 if abs(abs(turn_deg(second - first)) - 90) < MAX_SKEW_DEG else None

    def timing_s(self, start_s: float, end_s: float) -> np.ndarray:
        """Each component's standard error of time in a span, which is half its sheets' `time_uncertainty_s`."""
        rows = [component.during(start_s, end_s) for component in self.components]
        return np.array(
            [max((row["time_uncertainty_s"] for row in channel_rows), default=0) / 2 for channel_rows in rows]
        )

    def motion(self, start_s: float, duration_s: int, band_hz: tuple[float, float], rate_hz: float) -> np.ndarray:
        """Each component's ground velocity. A gap on any sheet is made a gap on all, so that their ratios hold."""
        pieces = [self._pieces(component, start_s, duration_s) for component in self.components]
        shared = np.all([np.any([usable for *_, usable in piece], axis=0) for piece in pieces], axis=0)
        if shared.mean() < MIN_SHARED or (duration_s <= BRIEF_S and not np.array_split(shared, 3)[1].all()):
            raise Unusable("too little of this window was read on all its sheets")
        size, weight = round(duration_s * rate_hz), soft_edges(shared, RATE_HZ)
        frequency_hz = np.fft.rfftfreq(size, 1 / rate_hz)[1:]
        spectra = np.zeros((len(pieces), frequency_hz.size + 1), complex)
        for spectrum, channel_pieces in zip(spectra, pieces, strict=True):
            for row, late_s, paper_um, usable in channel_pieces:
                sheet_weight = weight * usable
                level_um = paper_um - (paper_um @ sheet_weight) / max(sheet_weight.sum(), 1)
                found = scipy.fft.rfft(level_um * sheet_weight)[1 : frequency_hz.size + 1] * 1e-6 / shared.size
                hz = frequency_hz[: found.size]
                to_velocity = stored_step(row["response"]).factor(hz) * 2j * np.pi * hz
                shown = hz < 1 / (row["shortest_period_s"] or 1)
                spectrum[1 : found.size + 1] += shown * found * to_velocity * np.exp(-2j * np.pi * hz * late_s)
        spectra[:, 1:] *= band_pass(frequency_hz, band_hz) ** 2  # twice, as the response is weak far from the band
        first, second = (*self._azimuths_deg(start_s + duration_s / 2), None, None)[:2]
        if first is not None and second is not None and turn_deg(second - first) < 0:
            spectra[2] *= -1
        return scipy.fft.irfft(spectra, size) * size

    def _pieces(
        self, sheets: ChannelSheets, start_s: float, duration_s: int
    ) -> list[tuple[Row, float, np.ndarray, np.ndarray]]:
        """For each sheet: how late its samples are, their deflection, and which of them it alone gives."""
        pieces, taken = [], np.zeros(duration_s * RATE_HZ, bool)
        for row in sheets.during(start_s, start_s + duration_s):
            paper_um, usable = self._series(row)
            first = round((start_s - row["start"].timestamp()) * RATE_HZ)
            at = first + np.arange(taken.size)
            wanted = usable.take(at, mode="clip") & (at >= 0) & (at < usable.size) & ~taken
            pieces.append(
                (row, row["start"].timestamp() + first / RATE_HZ - start_s, paper_um.take(at, mode="clip"), wanted)
            )
            taken |= wanted
        if not pieces:
            raise Unusable(f"{self.name}{sheets.rows[0]['component']} has no sheet at this time")
        return pieces

    def _series(self, row: Row) -> tuple[np.ndarray, np.ndarray]:
        if row["id"] not in self._held:
            if len(self._held) >= HELD_RECORDS:
                del self._held[next(iter(self._held))]
            self._held[row["id"]] = counted_series(self.archive.record(row), self.with_events)
        return self._held[row["id"]]


def paper_sensors(
    archive: Archive, place: tuple[float, float] | None, with_events: bool
) -> tuple[list[PaperSensor], list[str]]:
    """An archive's paper sensors that have at least a vertical, and notes about the others."""
    grouped: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for row in archive.rows():
        if row["kind"] == "paper":
            grouped[".".join(row[name] for name in schema.CHANNEL)[:-1]][row["component"]].append(row)
    sensors, notes = [], list(archive.notes)
    for name, components in grouped.items():
        if "Z" not in components:
            notes.append(f"{name}: has no vertical sheets, and so no bearing or azimuth")
            continue
        letters = next((letters for letters in ("ZNE", "Z12") if {*letters} <= components.keys()), "Z")
        sensors.append(
            PaperSensor(name, [ChannelSheets(components[letter]) for letter in letters], archive, place, with_events)
        )
    return sensors, notes
