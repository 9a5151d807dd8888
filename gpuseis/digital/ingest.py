"""Add the spectra of digital records to an archive."""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from gpuseis.archive import schema
from gpuseis.archive.record import Record
from gpuseis.archive.schema import refusal
from gpuseis.archive.store import Store
from gpuseis.archive.writer import Staged, stage, writing
from gpuseis.backend import Backend
from gpuseis.batch.cluster import connect
from gpuseis.batch.devices import on_chosen_device, with_cpu_fallback
from gpuseis.batch.jobs import run_jobs
from gpuseis.batch.outcome import Outcome, Progress
from gpuseis.batch.placement import place
from gpuseis.batch.required_paths import RequiredPaths
from gpuseis.batch.results import KILLER, Result, commit_results, gathered
from gpuseis.digital.day import REACH_S, measure_day
from gpuseis.digital.evalresp import put_off_signal
from gpuseis.digital.memo import recall, remember
from gpuseis.digital.metadata import Metadata
from gpuseis.digital.plan import DayJob, plan_days
from gpuseis.digital.waveforms import Index, Piece, find_files, index_files, read_stretches
from gpuseis.errors import ArchiveError, DeviceError, InputError, SheetError
from gpuseis.files import ListedFile, Location, absolute, describe, expanded, is_gone, list_files, size_in
from gpuseis.findings import Code, Finding
from gpuseis.notice import Say, say_nothing

FILES_A_JOB = 16  # whose headers are read together, as each is too quick to be a job
SHEET_BYTES = 20_000_000  # of waveforms are about as much work as a sheet


def ingest(
    waveforms: Location | Iterable[Location],
    inventory: Location | Iterable[Location],
    out: Location,
    *,
    device: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    ground_units: str | None = None,
    flat_response: bool = False,
    progress: Progress | None = None,
    say: Say = say_nothing,
) -> Outcome:
    """Add the hourly noise spectra of digital records to an archive.

    Parameters
    ----------
    waveforms : path or list of paths
        miniSEED or SAC files, folders or SDS trees.
    inventory : path or list of paths
        StationXML, RESP, dataless SEED or SACPZ files, or folders of them.
    out : path
        The archive to create or add to.
    device : {"auto", "cpu", "cuda"}
        Where to compute.
    workers : int, optional
        How many processes to start. The default is one for each core.
    scheduler : str, optional
        The address of a Dask cluster to use in place of local processes.
    force : bool
        Whether to read again the days whose files and responses have not changed.
    ground_units : str, optional
        The unit, such as "m/s", of samples that are ground motion already. `inventory` may then be empty.
    flat_response : bool
        Whether a bare sensitivity may stand for a response. The results are flagged.
    progress : callable, optional
        Is called with the number of inputs that are done, and their total.
    say : callable, optional
        Is called with each message that the command would print.

    Returns
    -------
    Outcome
        Its counts are of days of one channel.

    References
    ----------
    McNamara and Buland (2004), Bulletin of the Seismological Society of America 94, 1517–1527.

    Examples
    --------
    >>> gpuseis.ingest("records", "stations.xml", "digital").done
    6
    """
    began = time.perf_counter()
    place(device, workers, scheduler, 0)
    described = [file for root in expanded(inventory) for file in list_files(absolute(root))]
    if not described and not ground_units:
        raise InputError("no station metadata was given, and counts mean nothing without it: give --inventory")
    files = find_files(expanded(waveforms), [file.path for file in described])
    size = sum(size_in(file.stamp) or SHEET_BYTES for file, _ in files)
    placement = place(device, workers, scheduler, size / SHEET_BYTES)
    say(f"Device: {placement.why}")
    asked = schema.digest(files, described, ground_units, flat_response)
    if force or (outcome := recall(Store(out), asked)) is None:
        metadata = Metadata([file.path for file in described], ground_units, flat_response)
        with writing(out) as writer, connect(placement, max(len(files), 2)) as client:
            sight = RequiredPaths.of(writer, files[0][0].path)
            index = _index_on(client, files, sight, say)
            outcome = Outcome(failures=metadata.failures + index.failures, warnings=index.warnings)
            outcome.warnings += metadata.add_headers(index.headers)
            if not index.pieces and not index.failures:
                outcome.failures.append(f"{files[0][0].path}: no seismic waveforms were found here or beside it")
            jobs = list(plan_days(index, metadata, writer, force, outcome))
            work, notes = partial(work_on_day, archive=writer.store.url, device=placement.device), [*outcome.warnings]
            days = outcome.unchanged + sum(not job.at_midnight for job in jobs)
            batches = run_jobs(client, work, jobs, partial(_failure, reason=KILLER), sight, say)
            commit_results(writer, gathered(batches), len(jobs), outcome, progress)
            if not outcome.failures:
                remember(writer.store, asked, days, notes)
    outcome.device = placement.why
    outcome.seconds = time.perf_counter() - began
    return outcome


def _index_on(client: Any, files: list[tuple[ListedFile, bool]], sight: RequiredPaths, say: Say) -> Index:
    def alone(group: list[tuple[ListedFile, bool]]) -> Index:
        if len(group) == 1:
            return Index(failures=[f"{group[0][0].path}: its headers crash the reader"])
        return gather([[file] for file in group])

    def gather(groups: list[list[tuple[ListedFile, bool]]]) -> Index:
        index = Index()
        for batch in run_jobs(client, index_files, groups, alone, sight, say):
            for part in batch:
                index.add(part)
        return index

    return gather([files[first : first + FILES_A_JOB] for first in range(0, len(files), FILES_A_JOB)])


def _failure(job: DayJob, reason: Finding | str) -> Result:
    """The result of a day that failed.

    Only a dead channel displaces earlier results: other causes lie with this run's files or metadata.
    """
    if job.at_midnight:
        return Result("unchanged", Staged(job.previous))
    finding = Code.UNREADABLE(cause=reason) if isinstance(reason, str) else reason
    row = {**job.info, **refusal(finding)}
    return Result("failed" if finding.code is Code.DEAD else "postponed", Staged(row))


def work_on_day(job: DayJob, archive: str, device: str) -> Result:
    """Measure one day of a channel, on a worker.

    Only a fault of the device or the archive is raised, as that would fail every other day too.
    """
    put_off_signal()
    began = time.perf_counter()
    gone = [piece for piece in job.recalled if is_gone(piece.path)]
    try:
        record, _ = on_chosen_device(device, partial(_measure, job=job, gone=gone))
    except (InputError, SheetError) as error:
        return _failure(job, str(error) if isinstance(error, InputError) else error.finding)
    except (ArchiveError, DeviceError):
        raise
    except Exception as error:  # one strange file must not stop a batch
        return _failure(job, f"it could not be processed ({type(error).__name__}: {describe(error)})")
    if gone and record.info["accepted"] < job.previous.get("accepted", 0):
        return _failure(job, f"its earlier, fuller results are kept, as {gone[0].path} is no longer there")
    staged = stage(Store(archive), record)
    staged.row["seconds"] = time.perf_counter() - began
    return Result("done", staged)


def _measure(backend: Backend, job: DayJob, gone: list[Piece]) -> Record:
    day = job.day
    pieces = [piece for piece in day.pieces if piece not in gone]
    stretches = read_stretches(pieces, day.start_s - 30, day.start_s + REACH_S + 30)
    record, device = with_cpu_fallback(backend, lambda device: measure_day(device, day, stretches, job.info))
    return replace(record, info={**record.info, "device": device})
