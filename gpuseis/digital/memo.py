"""Know at once that an `ingest` has nothing to do, without opening a waveform or its metadata."""

import json
from contextlib import suppress

from gpuseis import __version__
from gpuseis.archive import schema
from gpuseis.archive.store import Store
from gpuseis.archive.writer import UNFINISHED, check_target
from gpuseis.batch.outcome import Outcome
from gpuseis.digital import plan

MEMO = ".ingested"  # may be deleted at any time
KEPT = 64  # the latest commands


def _state(store: Store, asked: str) -> str:
    """A hash that changes with the inputs, with gpuseis's version, and with any digital day of the archive."""
    rows = store.read_index(["kind", "record"]).to_pylist()
    records = sorted(str(row["record"]) for row in rows if row["kind"] == "digital")
    return schema.digest(asked, plan.REVISION, __version__, records)


def _memos(store: Store) -> dict:
    with suppress(ValueError, TypeError):
        return dict(json.loads(store.read(MEMO))) if store.exists(MEMO) else {}
    return {}


def recall(store: Store, asked: str) -> Outcome | None:
    if not check_target(store) or store.exists(UNFINISHED) or not (memo := _memos(store).get(_state(store, asked))):
        return None
    return Outcome(unchanged=memo["days"], warnings=memo["warnings"])


def remember(store: Store, asked: str, days: int, warnings: list[str]) -> None:
    memos = _memos(store) | {_state(store, asked): {"days": days, "warnings": warnings}}
    store.write(MEMO, json.dumps(dict(list(memos.items())[-KEPT:])).encode())
