"""What workers hand back, and its way into the archive."""

import queue
import threading
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from gpuseis.archive.writer import Staged, Writer
from gpuseis.batch.devices import FAULTED
from gpuseis.batch.outcome import Outcome, Progress
from gpuseis.findings import from_json, warnings_of

MAX_WAITING = 2000  # results, while a commit is under way; their minutes take some 50 kB each
KILLER = "set aside: it killed its worker each time, perhaps for lack of memory; --force tries it again"
READ_AFTER_FAULT = "the GPU faulted while it was on it, so it was read on the CPU"


@dataclass(frozen=True)
class Result:
    action: str  # "done", "recalibrated", "unchanged", "failed", or "postponed" for a failure that may pass
    staged: Staged
    timed: str = ""  # what its worker measured of the two devices


def gathered(batches: Iterable[list[Result]]) -> Iterator[list[Result]]:
    """Yield all the results that have come since the last were taken. A thread keeps the workers fed meanwhile.

    So a slow commit makes the next one larger, and cheaper for each result, and holds no worker up.
    """
    waiting, stopped = queue.Queue[Result | BaseException | None](MAX_WAITING), threading.Event()

    def feed() -> None:
        try:
            for batch in batches:
                for result in batch:
                    waiting.put(result)
                if stopped.is_set():
                    return
            waiting.put(None)
        except BaseException as error:
            waiting.put(error)

    threading.Thread(target=feed, daemon=True).start()
    try:
        while True:
            come = [waiting.get(), *(waiting.get() for _ in range(waiting.qsize()))]
            if results := [result for result in come if isinstance(result, Result)]:
                yield results
            if isinstance(come[-1], BaseException):
                raise come[-1]
            if come[-1] is None:
                return
    finally:
        stopped.set()
        with suppress(queue.Empty):
            while True:
                waiting.get_nowait()


def commit_results(
    writer: Writer, batches: Iterable[list[Result]], total: int, outcome: Outcome, progress: Progress | None
) -> set[str]:
    """Commit results as they arrive, and count them. Returns the ids of the new records."""
    finished, touched, was_timed = 0, set(), False
    if progress:
        progress(0, total)
    for results in batches:
        # A failure that may pass, such as a network drive that dropped out, does not cost the results of before.
        writer.commit(
            [
                result.staged
                for result in results
                if result.action != "postponed" or not (writer.row(result.staged.row["id"]) or {}).get("record")
            ]
        )
        for result in results:
            row = result.staged.row
            if row["status"] != "ok":
                outcome.failures.append(f"{row['source']}: {row['reason']}")
                continue
            if result.timed and not was_timed:
                outcome.device, was_timed = f"{outcome.device}; {result.timed}", True
            setattr(outcome, result.action, getattr(outcome, result.action) + 1)
            outcome.warnings += [f"{row['source']}: {note}" for note in warnings_of(from_json(row["findings"]))]
            if result.action == "done" and row.get("device") == FAULTED:
                outcome.warnings.append(f"{row['source']}: {READ_AFTER_FAULT}")
            touched.add(row["id"])
        finished += len(results)
        if progress:
            progress(finished, total)
    return touched
