"""What is known of when each sheet was drawn, as the sheet table keeps it."""

import datetime as dt
import json
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gpuseis.archive.schema import CHANNEL, Row
from gpuseis.dating.shaking import Shaking
from gpuseis.findings import Code, Effect, from_json
from gpuseis.sheets.start import TYPED, part_name
from gpuseis.timebase import NOTED_SLACK_S, seconds

STATED = "stated"  # by a hint
COLUMNS = [
    *("id", "source", "page", "crop", "kind", "status", "record", "checksum", "reading_key", "hints", *CHANNEL),
    *("start", "end", "noted_start", "latitude", "longitude", "accepted", "hour_marks", "time_uncertainty_s"),
    *("findings", "dated", "clues", "earthquakes"),
]
SHARED = (Code.SHARED_CLOCK, Code.SHARED_STATED_CLOCK, Code.SHARED_STATED_MARK)


class InkEnds(NamedTuple):
    """Where a sheet's ink begins and ends, in seconds after its `start`."""

    first_s: float
    last_s: float
    first_error_s: float
    last_error_s: float
    unseen_s: float  # of each turn, which a crop hides


@dataclass(frozen=True)
class Clues:
    """What one sheet, with all its parts, shows of its time.

    Times are in seconds since 1970, as the archive has them now.
    """

    rows: tuple[Row, ...]  # the part that leads comes first
    by: str  # STATED, or how the log dates it
    is_movable: bool
    noted_s: float
    first_s: float
    last_s: float
    first_error_s: float
    last_error_s: float
    shakings: list[Shaking]
    dated_by: dict[str, Any]  # the column `dated`

    @property
    def row(self) -> Row:
        return self.rows[0]

    @property
    def name(self) -> str:
        return part_name(self.row["source"], self.row["page"], self.row["crop"])

    @property
    def step_s(self) -> int:
        """The step by whose multiples the ink allows the sheet to be moved."""
        return 3600 if self.row["hour_marks"] else 60

    @property
    def anchor_s(self) -> float | None:
        """The shift that puts the sheet at the time which a person gave; None if nobody did."""
        if not self.is_movable:
            return 0.0
        late_s = self.first_s - self.noted_s - 30
        if self.by != TYPED and self.dated_by["end"] and self.last_error_s < NOTED_SLACK_S:
            late_s = self.last_s - seconds(dt.datetime.fromisoformat(self.dated_by["end"]))
        elif self.by != TYPED:
            return None
        return -self.step_s * round(late_s / self.step_s)


def stored_clues(ends: InkEnds, shakings: list[Shaking]) -> str:
    return json.dumps({"ends": [round(float(end), 1) for end in ends], "shakings": shakings}, separators=(",", ":"))


def ends_of(row: Row) -> InkEnds:
    """When a sheet's ink begins and ends. A row of an earlier release lacks that, so its minutes stand in."""
    if row["clues"]:
        return InkEnds(*json.loads(row["clues"])["ends"])
    error_s = NOTED_SLACK_S + row["time_uncertainty_s"]
    return InkEnds(0, (row["end"] - row["start"]).total_seconds(), error_s, error_s, 0)


def clues_of(*parts: Row) -> Clues:
    """The clues of a sheet, or of the parts of one that share their clock, and so show its whole width."""
    row, inks = parts[0], [(part["start"].timestamp(), ends_of(part)) for part in parts]
    first_s, first_error_s = min((start_s + ends.first_s, ends.first_error_s) for start_s, ends in inks)
    last_s, last_error_s = max((start_s + ends.last_s, ends.last_error_s) for start_s, ends in inks)
    unseen_s, dated = inks[0][1].unseen_s * (len(parts) == 1), json.loads(row["dated"] or "{}")
    shakings = [
        Shaking(*fields).later(start_s)
        for part, (start_s, _) in zip(parts, inks, strict=True)
        for fields in json.loads(part["clues"] or "{}").get("shakings", ())
    ]
    found = Clues(
        rows=parts,
        by=dated.get("by", TYPED),
        is_movable=bool(dated),
        noted_s=row["noted_start"].timestamp(),
        first_s=first_s,
        last_s=last_s,
        first_error_s=first_error_s + unseen_s,
        last_error_s=last_error_s + unseen_s,
        shakings=shakings,
        dated_by=dated,
    )
    is_stated = row["hints"] and any(finding.has(Effect.STATED) for finding in from_json(row["findings"]))
    return replace(found, by=STATED, is_movable=False) if is_stated else found


def sheets_of(rows: list[Row]) -> list[Clues]:
    """The clues of one channel's sheets, in the order of their logged starts."""
    parts: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        leader = next((finding.get("source") for finding in from_json(row["findings"]) if finding.code in SHARED), None)
        same_sheet = parts.setdefault((leader or row["source"], row["noted_start"].date()), [])
        if leader is None and any(not _shares_clock(part) for part in same_sheet):  # another sheet on the same scan
            same_sheet = parts.setdefault((row["id"],), [])
        same_sheet.insert(len(same_sheet) if leader else 0, row)
    found = [clues_of(*sheet_parts) for sheet_parts in parts.values()]
    return sorted(found, key=lambda sheet: (sheet.noted_s, -sheet.row["accepted"], sheet.name))


def _shares_clock(row: Row) -> bool:
    return any(finding.code in SHARED for finding in from_json(row["findings"]))
