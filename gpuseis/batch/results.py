"""What workers hand back, and its way into the archive."""

from collections.abc import Iterable
from dataclasses import dataclass

from gpuseis.archive.schema import SEPARATOR
from gpuseis.archive.writer import Staged, Writer
from gpuseis.batch.outcome import Outcome, Progress

KILLER = "set aside: it killed its worker each time, perhaps for lack of memory; --force tries it again"


@dataclass(frozen=True)
class Result:
    action: str  # "done", "recalibrated", "unchanged", "failed", or "postponed" for a failure that may pass
    staged: Staged


def commit_results(
    writer: Writer, batches: Iterable[list[Result]], total: int, outcome: Outcome, progress: Progress | None
) -> set[str]:
    """Commit results as they arrive, and count them. Returns the ids of the new records."""
    finished, touched = 0, set()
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
            setattr(outcome, result.action, getattr(outcome, result.action) + 1)
            outcome.warnings += [f"{row['source']}: {note}" for note in row["warnings"].split(SEPARATOR) if note]
            touched.add(row["id"])
        finished += len(results)
        if progress:
            progress(finished, total)
    return touched
