"""One sheet under review: its scan, its hints with their history, and what the reader makes of them."""

import dataclasses
import json
import threading
import time
import uuid
from dataclasses import dataclass
from typing import Any

from gpuseis.archive.earthquakes import in_words, matches_of
from gpuseis.archive.hints import as_data, read_hints, write_hints
from gpuseis.archive.record import Record
from gpuseis.archive.schema import Row
from gpuseis.archive.store import Store
from gpuseis.archive.writer import Writer
from gpuseis.backend import get_backend
from gpuseis.dating.move import dated_like
from gpuseis.digitize.lines import Tracing
from gpuseis.digitize.memory import Memory
from gpuseis.digitize.picture import load_grey
from gpuseis.digitize.scan import ReviewInput
from gpuseis.errors import GpuseisError, InputError
from gpuseis.files import describe
from gpuseis.findings import Effect, from_json, without
from gpuseis.hints import Hint, Turn
from gpuseis.paper.rows import sheet_of
from gpuseis.paper.sheet import read_record
from gpuseis.review.drawing import drawing
from gpuseis.review.tiles import Pyramid
from gpuseis.sheets.source import ScanData, checksum, load_scan

DEPTH = 2  # results kept of each early stage: a portrait scan is tried both ways, and an undo is then quick
# What a sheet is read by. A batch may change these under an open page.
BASIS = ("checksum", "logged", "drum", "response", "facts", "correction", "instrument", "noted_start")
CODES = ("network", "station", "location", "component", "latitude", "longitude")
INFO = ("minutes", "accepted", "textured", "timing", "time_uncertainty_s", "hour_marks", "px_mm", "pitch_mm")


@dataclass(frozen=True)
class ShownReading:
    hints: tuple[Hint, ...]
    record: Record | None
    drawing: dict[str, Any]
    failure: str = ""
    unfit: dict[int, str] = dataclasses.field(default_factory=dict)


def row_of(store: Store, sheet_id: str) -> Row:
    """A sheet's row, as the archive has it now."""
    if not (row := Writer(store).row(sheet_id)) or row["kind"] != "paper":
        raise InputError(f"{store.url}: has no such sheet")
    return row


def basis_of(row: Row) -> list[Any]:
    return [row[name] for name in (*BASIS, *CODES, "dated")]


class SheetSession:
    def __init__(self, store: Store, row: Row) -> None:
        self.store, self.row = store, row
        self._reading, self._editing = threading.Lock(), threading.Lock()  # so that no hint waits for a reading
        self.pyramid: Pyramid | None = None
        self.notice, self.token = "", uuid.uuid4().hex[:8]  # why it takes no hints; and what tells its tiles apart
        self._data: ScanData = b""
        self._memory = Memory(DEPTH)
        self._history, self._now = [tuple[Hint, ...]()], 0
        self._shown: ShownReading | None = None
        try:
            self._open_scan()
            sheet_of(row)
        except GpuseisError as error:
            self.notice = str(error)

    def _open_scan(self) -> None:
        row, self._data = self.row, load_scan(self.row["source"], self.row["page"])
        if row["checksum"] not in (None, self._memory.recall("checksum", None, lambda: checksum(self._data))):
            raise InputError(f"{row['source']}: has changed since it was read; give `gpuseis run` again")
        grey, _ = self._memory.recall(
            "grey", row["page"], lambda: load_grey(get_backend("cpu"), self._data, row["page"])
        )
        self.pyramid = Pyramid(grey)
        if row["drum"] and not row["checksum"]:
            raise InputError("the last run could not finish it; give `gpuseis run` again")

    def _hints(self) -> tuple[Hint, ...]:
        """The sheet's hints, read from the file each time, as another window or an editor may have changed it."""
        hints = read_hints(self.store, self.row) if self.row["checksum"] else ()
        if hints != self._history[self._now]:
            self._history, self._now = [hints[:count] for count in range(len(hints) + 1)], len(hints)
        return hints

    def change(self, action: str, hint: Hint | None) -> None:
        """Add or remove a hint, undo or redo. It is on the disk before anything is read with it."""
        if self.notice:
            raise InputError(f"this sheet takes no hints: {self.notice}")
        with self._editing:
            hints, history, now = self._hints(), self._history, self._now
            if action in ("undo", "redo"):
                now = min(max(now + (1 if action == "redo" else -1), 0), len(history) - 1)
            elif hint:
                changed = (*hints, hint) if action == "add" else tuple(kept for kept in hints if kept != hint)
                history, now = [*history[: now + 1], changed], now + 1
            write_hints(self.store, self.row, history[now])
            self._history, self._now = history, now

    def shown(self) -> ShownReading:
        with self._reading:
            with self._editing:
                hints = self._hints()
            if self._shown is None or self._shown.hints != hints:
                self._shown = self._stored(hints) if self.notice else self._read(hints)
            return self._shown

    def _stored(self, hints: tuple[Hint, ...]) -> ShownReading:
        record = Record.load(self.store, self.row) if self.row["record"] else None
        return ShownReading(hints, record, drawing(record, None, None), self.row["reason"] or "")

    def _read(self, hints: tuple[Hint, ...]) -> ShownReading:
        began, seen = time.perf_counter(), list[Tracing]()
        given, backend = ReviewInput(hints, self._memory, seen.append), get_backend("cpu")
        try:
            record, reading = read_record(backend, self._data, sheet_of(self.row), self.row["correction"], given)
        except Exception as error:  # whatever a strange picture or hint does, it must be possible to undo it
            cause = str(error) if isinstance(error, GpuseisError) else f"{type(error).__name__}: {describe(error)}"
            return ShownReading(hints, None, drawing(None, None, seen[0] if seen else None), cause)
        if self.row["record"]:
            record = dated_like(record, self.row)
        record.info.update(seconds=time.perf_counter() - began)
        return ShownReading(
            hints, record, drawing(record, reading, None), unfit=dict(reading.minutes.applied.unfit) if reading else {}
        )

    def state(self) -> dict[str, Any]:
        """All that the page needs to show the sheet."""
        shown = self.shown()
        info = shown.record.info if shown.record else {}
        findings = without(from_json(info.get("findings")), Effect.BY_HINT)
        return {
            "notice": self.notice,
            "failure": shown.failure,
            "warnings": [*map(str, findings), *map(in_words, matches_of(info))],
            "info": {name: info.get(name) for name in INFO},
            "scan": self.pyramid and {"size": self.pyramid.size_px, "levels": self.pyramid.levels, "token": self.token},
            "way": self._way(shown),
            "hints": [{"hint": as_data(hint), "unfit": shown.unfit.get(at)} for at, hint in enumerate(shown.hints, 1)],
            "undo": self._now > 0,
            "redo": self._now < len(self._history) - 1,
            "noted_start": self.row["noted_start"] and f"{self.row['noted_start']:%Y-%m-%d %H:%M}",
            "drawing": shown.drawing,
        }

    def _way(self, shown: ShownReading) -> dict[str, Any]:
        """How the sheet is put upright."""
        way = shown.record.info if shown.record else json.loads(self.row["logged"] or "{}")
        way = next((as_data(hint) for hint in shown.hints[::-1] if isinstance(hint, Turn)), way)
        return {"rotation": way.get("rotation") or 0, "mirror": bool(way.get("mirror"))}
