"""Decide what each scan needs: nothing, new constants, or digitizing."""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from gpuseis import __version__
from gpuseis.archive.schema import OUTDATED, Row, is_outdated, refusal
from gpuseis.archive.writer import Staged, Writer
from gpuseis.batch.outcome import Outcome
from gpuseis.batch.results import Result
from gpuseis.errors import InputError
from gpuseis.files import printable, size_in
from gpuseis.findings import Code, Finding
from gpuseis.instruments import Catalog
from gpuseis.paper.hinted import HintStore
from gpuseis.paper.rows import described, log_findings, logged, sheet_id
from gpuseis.sheets.find import Listing, Scan, part_of
from gpuseis.sheets.log import Sheet, describe_sheet
from gpuseis.sheets.start import TYPED, Dated

FULL_SCAN_BYTES = 3e6  # of a day's sheet as a JPEG of 300 dpi
STAYS_OUTDATED = f"is not there to read again, so stays as {OUTDATED}"
HINTS_WAIT = "is not there to read again, so its latest hints are not applied"


@dataclass(frozen=True)
class SheetJob:
    """The job for one sheet. It reads the scan itself."""

    sheet: Sheet
    stamp: str | None
    previous: Row | None  # its row in the archive, if that reading still holds for an unchanged file


@dataclass(frozen=True)
class Plan:
    """Scans to work on, by channel and then time, so that a year fills in as one. Jobs are made as they are sent."""

    scans: list[Scan]
    refused: list[Staged]  # rows for scans that cannot even be tried
    forgotten: tuple[str, ...]  # ids of failures whose files have gone
    listed: set[str]  # ids of all the sheets that the files and the log stand for
    settled: set[str]  # and of those among them that were counted as unchanged
    new: set[str]  # or that have no record yet
    days: dict[str, set[dt.date]]  # that each channel's sheets are logged on
    size_share: float  # of the work that as many full sheets would be, to judge by the files' sizes


@dataclass(frozen=True)
class Planner:
    catalog: Catalog
    writer: Writer | None
    correction: str
    force: bool

    @cached_property
    def hint_store(self) -> HintStore | None:
        return HintStore(self.writer.store) if self.writer else None

    def _has_new_hints(self, row: Row | None) -> bool:
        return bool(row and self.hint_store and not self.hint_store.is_applied(row))

    def _previous(self, scan: Scan) -> Row | None:
        return self.writer.row(name) if self.writer and (name := id_of(scan)) else None

    def job(self, scan: Scan) -> SheetJob:
        if scan.problem:
            raise InputError(scan.problem)
        sheet = describe_sheet(scan.source, scan.row, self.catalog)
        row = self._previous(scan)
        if row and row["dated"] and not (scan.stamp or sheet.dated):  # a time is typed once the scan has gone
            sheet = replace(sheet, dated=Dated(TYPED))
        holds = row and row["reading_key"] == described(sheet, self.correction)["reading_key"]
        if row and sheet.instrument.drum.hour_marks == "larger":  # which the key leaves out
            holds = holds and "hour_marks" not in (row["measured"] or "")
        if row and holds and (row["reader"] or 0) >= 4:  # and it may leave this out
            holds = json.loads(row["drum"]).get("mark_edge") == sheet.instrument.drum.mark_edge
        again = scan.stamp and (self.force or (row and is_outdated(row)) or self._has_new_hints(row))
        stale = again or (row and row["status"] != "ok" and row["version"] != __version__)
        return SheetJob(sheet, scan.stamp, row if holds and not stale else None)

    def jobs(self, plan: Plan) -> Iterator[SheetJob]:
        return map(self.job, plan.scans)

    def plan(self, listing: Listing, outcome: Outcome) -> Plan:
        """Choose the scans to work on, and note in `outcome` all that needs no work."""
        todo: list[tuple[Any, Scan]] = []
        refused, forgotten, settled, days = [], [], set(), defaultdict(set)
        full_sheets = 0.0
        for scan in listing.scans:
            before = self._previous(scan) if scan.stamp is None else None
            if before and before["status"] != "ok":
                forgotten.append(before["id"])
                outcome.failures += [f"{scan.row.where}: no scan {scan.source!r} was found"] if scan.row else []
                continue
            try:
                job = self.job(scan)
                if scan.stamp is None and job.previous is None:
                    raise InputError(
                        "its times or drum constants have changed, and the scan is not there to read again"
                    )
            except InputError as error:
                refused += self._refuse(scan, str(error), outcome)
                continue
            days[f"{job.sheet.station} {job.sheet.component}"].add(job.sheet.start.date())
            if scan.row is None and listing.logged and scan.stamp:
                outcome.warnings.append(f"{scan.source}: has no row in the log; its name was used")
            if job.previous and is_outdated(job.previous):
                outcome.warnings.append(f"{scan.source}: {STAYS_OUTDATED}")
            if scan.stamp is None and self._has_new_hints(job.previous):
                outcome.warnings.append(f"{scan.source}: {HINTS_WAIT}")
            if self._is_settled(job, outcome):
                settled.add(id_of(scan))
            else:
                sheet = job.sheet
                if job.previous is None:
                    full_sheets += min(size_in(scan.stamp) / FULL_SCAN_BYTES, 1)
                todo.append(((sheet.network, sheet.station, sheet.location, sheet.component, sheet.start), scan))
        scans = [scan for _, scan in sorted(todo, key=lambda pair: pair[0])]
        new = {id_of(scan) for scan in scans if not (self._previous(scan) or {}).get("record")}
        return Plan(
            scans,
            refused,
            forgotten=tuple(forgotten),
            listed={*map(id_of, listing.scans)},
            settled=settled,
            new=new,
            days=days,
            size_share=full_sheets / max(len(scans), 1),
        )

    def _refuse(self, scan: Scan, reason: str, outcome: Outcome) -> list[Staged]:
        """Record that a scan was refused. Its earlier results stay until something replaces them."""
        if scan.stamp is None and scan.row is None:
            return []
        before, name = self._previous(scan), id_of(scan)
        kept = bool(before and before["record"])
        outcome.failures.append(f"{scan.source}: {reason}" + ("; its earlier results are kept" if kept else ""))
        if (
            kept
            or (before and before["reason"] == printable(reason))
            or not name
            or name != sheet_id(scan.source, None)
        ):
            return []
        return [
            Staged(
                {
                    "id": name,
                    "source": printable(scan.source),
                    "kind": "paper",
                    **refusal(Code.UNREADABLE(cause=reason)),
                    "version": __version__,
                }
            )
        ]

    def _is_settled(self, job: SheetJob, outcome: Outcome) -> bool:
        row = job.previous
        if row is None or job.stamp not in (None, row["stamp"]):
            return False
        if row["status"] != "ok":
            outcome.failures.append(f"{row['source']}: {row['reason']}")
        elif is_calibrated(job, self.correction):
            outcome.unchanged += 1
        else:
            return False
        return True


def failure(job: SheetJob, correction: str, reason: Finding | str, lasting: bool, digest: str | None = None) -> Result:
    """The result of a failed sheet. A lasting failure is not tried again until the scan, its row or gpuseis changes."""
    row = {
        **described(job.sheet, correction),
        **refusal(Code.UNREADABLE(cause=reason) if isinstance(reason, str) else reason),
        "mirror": job.sheet.mirror,
        "logged": logged(job.sheet),
        "stamp": job.stamp,
        "checksum": digest,
        "version": __version__,
    }
    return Result("failed", Staged(row)) if lasting else Result("postponed", Staged({**row, "reading_key": None}))


def id_of(scan: Scan) -> str:
    """The id of a scan's sheet; empty if its page or crop is mistyped."""
    part = part_of(scan.row)
    return sheet_id(scan.source, *part) if part else ""


def is_calibrated(job: SheetJob, correction: str) -> bool:
    """Whether the archive's row already has this job's constants and codes."""
    row = job.previous or {}
    same = all(row.get(name) == value for name, value in described(job.sheet, correction).items())
    return same and {*map(str, log_findings(row))} == {*map(str, job.sheet.instrument.findings)}
