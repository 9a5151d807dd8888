"""Time that is not to be counted: spans that the user excludes, and spans that a better sheet also covers."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuseis.archive.schema import CHANNEL
from gpuseis.errors import InputError
from gpuseis.files import Location
from gpuseis.sheets import values
from gpuseis.sheets.table import read_table
from gpuseis.timebase import seconds

OVERLAP_COLUMNS = ["id", "status", "kind", "start", "end", "timing", "accepted", "source", "checksum", *CHANNEL]
SLIGHT_OVERLAP_S = 120  # the loose ends of two consecutive sheets, not worth reporting


class Mask(NamedTuple):
    start_s: float
    end_s: float
    reason: str


@dataclass(frozen=True)
class Exclusion:
    mask: Mask
    codes: dict[str, str]  # network, station or component; those left out match all

    def applies_to(self, row: dict[str, Any]) -> bool:
        during = self.mask.start_s < row["end"].timestamp() and self.mask.end_s > row["start"].timestamp()
        return during and all(row[name] == code for name, code in self.codes.items())


def read_exclusions(path: Location) -> list[Exclusion]:
    table = read_table(path, lambda keys: {"start", "end"} <= {*keys}, "start, end and reason")
    if unknown := {*table.columns} - {"start", "end", "reason", "network", "station", "component"}:
        raise InputError(
            f"{path}: unknown column {unknown.pop()!r}; use start, end, reason, network, station, component"
        )
    day_first = values.day_comes_first(cells.get(name, "") for _, cells in table.rows for name in ("start", "end"))
    exclusions = []
    for number, cells in table.rows:
        try:
            if missing := [name for name in ("start", "end", "reason") if name not in cells]:
                raise ValueError(f"gives no {' or '.join(missing)}")
            start, end = (values.parse_time(cells[name], day_first, need_clock=False) for name in ("start", "end"))
            if end <= start:
                raise ValueError("the end is not after the start")
            codes: dict[str, str] = {name: cells[name].upper() for name in ("network", "station") if name in cells}
            if "component" in cells:
                codes["component"] = values.parse_component(cells["component"])
        except ValueError as error:
            raise InputError(f"{path}, row {number}: {error}") from None
        exclusions.append(Exclusion(Mask(seconds(start), seconds(end), f"excluded: {cells['reason']}"), codes))
    return exclusions


def find_overlaps(rows: list[dict[str, Any]]) -> dict[str, list[Mask]]:
    """By sheet id, the spans that it yields to a sheet of the same channel that is better timed or better read."""
    channels = defaultdict(list)
    for row in rows:
        if row["status"] == "ok" and row["kind"] == "paper":
            channels[tuple(row[name] for name in CHANNEL)].append(row)
    masks = defaultdict(list)
    for sheets in channels.values():
        running: list[dict[str, Any]] = []
        for row in sorted(sheets, key=lambda row: row["start"]):
            running = [other for other in running if other["end"] > row["start"]]
            for other in running:
                better, worse = sorted(
                    (row, other), key=lambda one: (one["timing"] != "hour marks", -one["accepted"], one["source"])
                )
                span_s = row["start"].timestamp(), min(row["end"], other["end"]).timestamp()
                twice = "is a copy of" if row["checksum"] == other["checksum"] else "overlaps"
                masks[worse["id"]].append(Mask(*span_s, f"{twice} {better['source']}"))
            running.append(row)
    return masks


def overlap_notes(masks: list[Mask]) -> list[str]:
    return [
        f"{reason}: {(end_s - start_s) / 3600:.1f} h are counted there and not here"
        for start_s, end_s, reason in masks
        if end_s - start_s > SLIGHT_OVERLAP_S
    ]


def masked(masks: list[Mask], start_s: np.ndarray, duration_s: float) -> np.ndarray:
    """For each window, the index of a mask that it reaches into by over a second, or -1."""
    found = np.full(start_s.size, -1)
    for index, mask in enumerate(masks):
        found[(start_s < mask.end_s - 1) & (start_s + duration_s > mask.start_s + 1)] = index
    return found
