"""What a review server holds: the queue, the sheets that are open, and those that wait for a batch to be saved."""

import dataclasses
import threading
import time
from typing import Any

from gpuseis.archive.reader import Archive
from gpuseis.archive.store import Store
from gpuseis.archive.writer import stage, writing
from gpuseis.errors import BusyError, GpuseisError, InputError
from gpuseis.files import Location
from gpuseis.paper.hinted import HintStore
from gpuseis.paper.run import commit_sheet
from gpuseis.review.queue import listed
from gpuseis.review.session import SheetSession, basis_of, row_of

OPEN_SHEETS = 2  # each holds its scan several times over
RETRY_S = 2.0  # between tries to save while a batch holds the archive


class ArchiveSession:
    def __init__(self, location: Location) -> None:
        self.store = Store(location)
        self.store.check_format()
        self._sessions: dict[str, SheetSession] = {}
        self._opening, self._saving = threading.Lock(), threading.Lock()
        self._queue: list[dict[str, str]] | None = None
        self.waiting: set[str] = set()
        self._errors: dict[str, str] = {}  # of saves that had waited

    def queue(self, fresh: bool) -> list[dict[str, str]]:
        if fresh or self._queue is None:
            self._queue = listed(Archive(self.store.url))
        return self._queue

    def session(self, sheet_id: str, fresh: bool = True) -> SheetSession:
        """The session of one sheet. If `fresh`, it is opened again when a batch has changed what it rests on."""
        if not fresh and (session := self._sessions.get(sheet_id)):
            return session
        row = row_of(self.store, sheet_id)
        with self._opening:
            session = self._sessions.get(sheet_id)
            if session is None or session.notice or basis_of(session.row) != basis_of(row):
                self._sessions = dict(
                    [item for item in self._sessions.items() if item[0] != sheet_id][1 - OPEN_SHEETS :]
                )
                session = SheetSession(self.store, row)
            self._sessions = {name: session for name, session in self._sessions.items() if name != sheet_id} | {
                sheet_id: session
            }
            session.row = row
        return session

    def saving(self, sheet_id: str) -> dict[str, Any]:
        """Whether the archive's record has the sheet's hints."""
        waiting, row = sheet_id in self.waiting, row_of(self.store, sheet_id)
        saved = HintStore(self.store).is_applied(row)
        return {"saved": saved, "waiting": waiting, "error": self._errors.pop(sheet_id, "")}

    def save(self, sheet_id: str) -> None:
        """Commit a sheet's reading, at once or as soon as the archive's writer has finished."""
        try:
            self._commit(sheet_id)
        except BusyError:
            if sheet_id not in self.waiting:
                self.waiting.add(sheet_id)
                threading.Thread(target=self._commit_later, args=(sheet_id,), daemon=True).start()

    def _commit_later(self, sheet_id: str) -> None:
        while sheet_id in self.waiting:
            time.sleep(RETRY_S)
            try:
                self._commit(sheet_id)
            except BusyError:
                continue
            except GpuseisError as error:
                self._errors[sheet_id] = str(error)
            self.waiting.discard(sheet_id)

    def _commit(self, sheet_id: str) -> None:
        """Save a sheet as it is shown. It is looked up under the lock, so that a batch's changes are not undone."""
        with self._saving, writing(self.store.url, brief=True) as writer:
            session = self.session(sheet_id)
            shown = session.shown()
            if record := None if session.notice else shown.record:
                record = dataclasses.replace(record, info={**record.info, "stamp": session.row["stamp"]})
                commit_sheet(writer, stage(self.store, record))
        if not record:
            raise InputError(f"nothing was saved but the hints: {session.notice or shown.failure}")
