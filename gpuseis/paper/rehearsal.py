"""A dry run: check each scan's header, and say what the log covers."""

import datetime as dt
import io
from collections.abc import Iterator
from itertools import pairwise

from gpuseis.batch.outcome import Outcome
from gpuseis.errors import InputError, SheetError
from gpuseis.files import opened_file, read_unpacked, unpacking
from gpuseis.findings import Findings
from gpuseis.paper.plan import Plan, Planner, SheetJob
from gpuseis.sheets.find import Listing
from gpuseis.sheets.log import Sheet

MAX_LISTED = 20  # names or spans in one message
ONE_DAY = dt.timedelta(days=1)


def rehearse(planner: Planner, plan: Plan, outcome: Outcome) -> None:
    before: SheetJob | None = None
    for job in planner.jobs(plan):
        sheet = job.sheet
        outcome.warnings += [f"{sheet.source}: {note}" for note in sheet.instrument.findings]
        if job.previous and job.stamp in (None, job.previous["stamp"]):
            outcome.recalibrated += 1
            continue
        try:
            outcome.warnings += [f"{sheet.source}: {note}" for note in _check_header(sheet)]
            outcome.done += 1
        except (InputError, SheetError) as error:
            outcome.failures.append(f"{sheet.source}: {error.finding}")
        same = ("network", "station", "location", "component", "start")
        if before and all(getattr(sheet, name) == getattr(before.sheet, name) for name in same):
            outcome.warnings.append(f"{sheet.source}: has the same channel and start as {before.sheet.source}")
        before = job


def _check_header(sheet: Sheet) -> Findings:
    from gpuseis.sheets.decode import read_header

    with opened_file(sheet.source) as file:
        is_packed = unpacking(file) is not file
        file.seek(0)
        header = read_header(io.BytesIO(read_unpacked(file)) if is_packed else file, sheet.page)
    if sheet.crop:
        sheet.crop.box(*(header.width_px, header.height_px)[:: -1 if header.orientation > 4 else 1])
    return header.findings


def coverage(listing: Listing, plan: Plan) -> Iterator[str]:
    """What each pattern matched, what none did, and each channel's days."""
    yield from (f"{where}: matches {count} scans" for where, count in listing.matched.items())
    if listing.matched and (unmatched := [scan.source for scan in listing.scans if scan.stamp and not scan.row]):
        yield f"{len(unmatched)} scans match no row: {_some(unmatched)}"
    for channel, days in sorted(plan.days.items()):
        gaps = [(day + ONE_DAY, other - ONE_DAY) for day, other in pairwise(sorted(days)) if other - day > ONE_DAY]
        spans = [f"{first}" if first == last else f"{first} to {last}" for first, last in gaps]
        missing = f"{(max(days) - min(days)).days + 1 - len(days)} missing: {_some(spans)}" if gaps else "none missing"
        yield f"{channel}: {len(days)} days from {min(days)} to {max(days)}; {missing}"


def _some(texts: list[str]) -> str:
    return ", ".join(texts[:MAX_LISTED]) + f", and {len(texts) - MAX_LISTED} more" * (len(texts) > MAX_LISTED)
