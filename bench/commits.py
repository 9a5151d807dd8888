"""How fast the client commits results to an archive of 100,000 rows, when workers are never the limit."""

import itertools
import os
import tempfile
import time
from pathlib import Path

from gpuseis.archive import schema
from gpuseis.archive.writer import Staged, stage, writing
from gpuseis.batch.outcome import Outcome
from gpuseis.batch.results import Result, commit_results, gathered
from tests.helpers import usual_record

ROWS, SHEETS, MINUTES_BYTES = 100_000, 4000, 60_000
OFFERED = 250  # sheets a second, one at a time


def measure(folder: Path, device: str) -> dict:
    numbers, minutes, rows = itertools.count(), os.urandom(MINUTES_BYTES), []
    with tempfile.TemporaryDirectory(dir=folder) as scratch, writing(scratch) as writer:
        like = stage(writer.store, usual_record()).row

        def staged(data: bytes | None = minutes) -> Staged:
            name = schema.digest(number := next(numbers))
            own = {"id": name, "source": f"/scans/{name}.jpg", "checksum": 4 * name, "reading_key": name, "stamp": name}
            measured = {
                field.name: hash((number, field.name)) / 1e18 for field in schema.SHEETS if field.type == "double"
            }
            return Staged(like | own | measured | {"record": f"XX.UCC..MHZ/{1900 + number // 1000}/{name}"}, data)

        def arriving(results: list[Result], rate: float):
            began = time.perf_counter()
            for count, result in enumerate(results):
                time.sleep(max(began + count / rate - time.perf_counter(), 0))
                yield [result]

        writer.commit([staged(None) for _ in range(ROWS)])
        for what, rate in ((f"offered {OFFERED} a second", OFFERED), ("offered without limit", 1e9)):
            results, began = [Result("done", staged()) for _ in range(SHEETS)], time.perf_counter()
            commit_results(writer, gathered(arriving(results, rate)), SHEETS, Outcome(), None)
            rows.append({"what": what, "sheets_s": SHEETS / (time.perf_counter() - began)})
        assert len(writer.store.read_index(["id"])) == ROWS + 2 * SHEETS
    return {"the target is 200 sheets a second": rows}
