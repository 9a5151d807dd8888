"""Digitize a folder of scans into an archive."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from gpuseis.archive.masks import OVERLAP_COLUMNS, Overlaps
from gpuseis.archive.store import Store
from gpuseis.archive.writer import Staged, Writer, check_target, writing
from gpuseis.batch.cluster import connect
from gpuseis.batch.jobs import run_jobs
from gpuseis.batch.outcome import Outcome, Progress
from gpuseis.batch.placement import place
from gpuseis.batch.required_paths import RequiredPaths
from gpuseis.batch.results import KILLER, Result, commit_results, gathered
from gpuseis.dating.archive import date_sheets, keep_catalogue
from gpuseis.dating.catalog import merged, read_quakes
from gpuseis.files import Location, as_list, expanded, printable
from gpuseis.findings import from_json, warnings_of
from gpuseis.instruments import Catalog
from gpuseis.notice import Say, say_nothing
from gpuseis.paper.halves import tie_parts
from gpuseis.paper.hinted import HintStore
from gpuseis.paper.neighbours import check_neighbours
from gpuseis.paper.plan import HINTS_WAIT, STAYS_OUTDATED, Plan, Planner, SheetJob, failure
from gpuseis.paper.rehearsal import coverage, rehearse
from gpuseis.paper.rows import check_correction
from gpuseis.paper.twins import find_replaced
from gpuseis.sheets.find import Listing, find_scans

NO_PLACE = "has no latitude and longitude in the log, so no earthquake can be matched to its sheets"
REVIEWED = [*OVERLAP_COLUMNS, "noted_start", "findings", "instrument", "drum", "pitch_mm"]


def run(
    scans: Location | Iterable[Location],
    out: Location,
    *,
    sheets: Location | None = None,
    instruments: Location | Iterable[Location] | None = None,
    events: Location | Iterable[Location] | None = None,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    correction: str = "full",
    force: bool = False,
    dry_run: bool = False,
    progress: Progress | None = None,
    say: Say = say_nothing,
) -> Outcome:
    """Digitize the scans that are new or changed into an archive.

    A bad sheet is recorded with its reason, and the rest go on. A sheet whose response constants alone have changed is
    recalibrated from the archive, even if its scan is gone. Hints from the review page are applied.

    Parameters
    ----------
    scans : path or list of paths
        Image files, folders, zip files or URLs.
    out : path
        The archive to create or add to.
    sheets : path, optional
        The sheet log, if it does not lie beside the scans.
    instruments : path or list of paths, optional
        TOML files that describe your instruments. Each amends those before it.
    events : path or list of paths, optional
        Catalogues of earthquakes with magnitudes, as QuakeML or tables, by which to time the sheets. They are added
        to those that the archive has.
    device : {"auto", "cpu", "cuda"}
        Where to compute.
    workers : int, optional
        How many processes to start. The default is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to use in place of local processes.
    correction : {"full", "dominant-period"}
        Whether the response is removed at every frequency, or by one factor for each minute.
    force : bool
        Whether to read unchanged scans again.
    dry_run : bool
        Whether only to check the log, the instruments and the image headers, and write nothing.
    progress : callable, optional
        Is called with the number of inputs that are done, and their total.
    say : callable, optional
        Is called with each message that the command would print.

    Returns
    -------
    Outcome
        How many sheets were read, and a message for each that failed or deserves a look.

    References
    ----------
    Lecocq, Ardhuin, Collin and Camelbeeck (2020), Seismological Research Letters 91, 1518–1530.

    Examples
    --------
    >>> outcome = gpuseis.run("demo/scans", "demo/archive")
    >>> outcome.unchanged, outcome.failures
    (9, [])
    """
    began = time.perf_counter()
    check_correction(correction)
    placement, catalog, store = place(device, workers, scheduler, 0), Catalog(instruments), Store(out)
    known = store.read_index(["source", "kind"]).to_pylist() if check_target(store) else []
    listing = find_scans(as_list(scans), sheets, [row["source"] for row in known if row["kind"] == "paper"])
    outcome = Outcome(failures=list(listing.problems), warnings=list(listing.notices), device=placement.why)
    outcome.ignored = listing.ignored
    quakes = merged(read_quakes(path, outcome.warnings.append, need_magnitude=True) for path in expanded(events or ()))
    if dry_run:
        planner = Planner(catalog, Writer(store) if known else None, correction, force)
        rehearse(planner, plan := planner.plan(listing, outcome), outcome)
        outcome.device = place(device, workers, scheduler, len(plan.scans), plan.size_share).why
        for line in coverage(listing, plan):
            say(line)
    else:
        with writing(out) as writer:
            planner = Planner(catalog, writer, correction, force)
            plan = planner.plan(listing, outcome)
            placement = place(device, workers, scheduler, len(plan.scans), plan.size_share)
            outcome.device = placement.why
            say(f"Device: {placement.why}")
            writer.commit(plan.refused, plan.forgotten)
            if quakes:
                keep_catalogue(writer.store, quakes)
            touched, new = set(), writer.expect(plan.new)
            if plan.scans:
                sight = RequiredPaths.of(writer, next((scan.source for scan in plan.scans if scan.stamp), None))
                work = partial(_work, archive=store.url, device=placement.device, correction=correction)
                set_aside = partial(failure, correction=correction, lasting=True, reason=KILLER)
                with connect(placement, len(plan.scans)) as client:
                    batches = run_jobs(client, work, planner.jobs(plan), set_aside, sight, say, len(plan.scans))
                    touched = commit_results(writer, gathered(batches), len(plan.scans), outcome, progress)
                if outcome.device != placement.why:
                    say(f"Device: {outcome.device}")
            _review(writer, listing, replace(plan, new=new), touched | new, outcome)
            writer.reviewed()
            outcome.warnings += HintStore(store).left_behind(plan.listed)
    outcome.seconds = time.perf_counter() - began
    return outcome


def _work(job: SheetJob, **options: str) -> Result:
    from gpuseis.paper.task import work_on_sheet  # only a worker loads the reader

    return work_on_sheet(job, **options)


def _review(writer: Writer, listing: Listing, plan: Plan, touched: set[str], outcome: Outcome) -> None:
    """Settle what takes several sheets to see: the parts of one, stale twins, slips in the log, and overlaps."""
    rows = writer.store.read_index(REVIEWED).to_pylist()
    if tied := tie_parts(writer, rows, touched):
        writer.commit(tied)
        _restate_warnings(rows, [staged.row for staged in tied], outcome)
        rows = writer.store.read_index(REVIEWED).to_pylist()
    dated, unplaced = date_sheets(writer)
    outcome.warnings += [f"{station}: {NO_PLACE}" for station in unplaced]
    if dated:
        _restate_warnings(rows, dated, outcome)
        rows = writer.store.read_index(REVIEWED).to_pylist()
    present = {printable(scan.source) for scan in listing.scans if scan.stamp}
    replaced = find_replaced(writer.store, rows, plan.listed, plan.new, present)
    writer.commit([], tuple(replaced))
    if replaced and (dated := date_sheets(writer)[0]):
        _restate_warnings(rows, dated, outcome)
        rows = writer.store.read_index(REVIEWED).to_pylist() + [row for row in rows if row["id"] in replaced]
    outcome.unchanged -= len(plan.settled & replaced.keys())
    if doubted := check_neighbours(writer, [row for row in rows if row["id"] not in replaced]):
        writer.commit(doubted)
        _restate_warnings(rows, [staged.row for staged in doubted], outcome)
        changed = {staged.row["id"]: staged.row for staged in doubted}
        rows = [changed.get(row["id"], row) for row in rows]
    overlaps = Overlaps(writer.store, [row for row in rows if row["id"] not in replaced])
    for row in rows:
        if row["id"] in replaced and row["status"] == "ok":
            new = replaced[row["id"]]["source"]
            moot = {f"{row['source']}: {note}" for note in (STAYS_OUTDATED, HINTS_WAIT)}
            outcome.warnings = [note for note in outcome.warnings if note not in moot]
            outcome.warnings.append(f"{row['source']}: its earlier record is replaced by that of {new}")
        elif touched & {sheet["id"] for sheet in (row, *overlaps.betters(row["id"]))}:
            outcome.warnings += [f"{row['source']}: {note}" for note in overlaps.notes(row["id"])]


def commit_sheet(writer: Writer, staged: Staged) -> None:
    """Commit a sheet that was read outside a batch, and check it against the others as a batch would."""
    writer.commit([staged])
    writer.commit(tie_parts(writer, writer.store.read_index(REVIEWED).to_pylist(), {staged.row["id"]}))
    settle_again(writer)


def settle_again(writer: Writer) -> None:
    """Date the sheets and hold them against each other, after a change that was made outside a batch."""
    date_sheets(writer)
    writer.commit(check_neighbours(writer, writer.store.read_index(REVIEWED).to_pylist()))


def _restate_warnings(rows: list[dict], changed: list[dict], outcome: Outcome) -> None:
    def said(rows: list[dict]) -> list[str]:
        return [f"{row['source']}: {note}" for row in rows for note in warnings_of(from_json(row["findings"]))]

    ids = {row["id"] for row in changed}
    outdated = set(said([row for row in rows if row["id"] in ids]))
    outcome.warnings = [note for note in outcome.warnings if note not in outdated] + said(changed)
