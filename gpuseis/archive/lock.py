"""One writer at a time. A lock whose holder has died clears itself."""

import errno
import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Self

import locket
import psutil

from gpuseis.archive.store import Store
from gpuseis.errors import ArchiveError, BusyError

LOCK = ".lock"
LOCAL_LEASE = ".lease"  # a file of its own, as each attempt at the system's lock empties LOCK
BRIEF = ".saving"  # present while a writer has the lock for one sheet only, which is worth waiting for
BRIEF_S = 60  # for which a save from the review page is waited for
RETRY_S = 0.2  # between tries at the lock meanwhile
RENEW_S = 15  # between renewals of a lease, so that several may fail before it lapses
STALE_S = 120  # after which a lease that was not renewed has lapsed
SETTLE_S = 0.5  # where writes cannot be conditional, the later of two that started together stands by then
NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)  # as from Lustre without flock, or NFS without its daemon

Check = Callable[[], None]  # raises unless this is still the only writer


def _refusal(store: Store, who: str = "another gpuseis") -> BusyError:
    return BusyError(f"{store.url}: {who} is writing to this archive; wait for it to finish")


@contextmanager
def locked(store: Store, brief: bool = False) -> Iterator[Check]:
    """Hold the archive's lock. A `brief` writer waits for nobody, and others wait for it."""
    with ExitStack() as stack:
        if brief:
            store.write(BRIEF, str(time.time()).encode())
            stack.callback(store.remove, BRIEF)
        while True:
            worth_waiting = not brief and _is_saving(store)
            try:
                check = stack.enter_context(_locked(store))
                break
            except BusyError:
                if brief or not (worth_waiting or _is_saving(store)):
                    raise
            time.sleep(RETRY_S)
        yield check


def _is_saving(store: Store) -> bool:
    with suppress(ArchiveError, ValueError):  # as when it is not there
        return abs(time.time() - float(store.read(BRIEF))) < BRIEF_S
    return False


@contextmanager
def _locked(store: Store) -> Iterator[Check]:
    """The operating system's lock, which dies with its process, or where there is none a lease.

    A lease lapses while its holder is suspended, so the holder must call the check before it commits or deletes.
    """
    lock = _system_lock(store) if store.local else None
    if lock is None:
        with _Lease(store, LOCAL_LEASE if store.local else LOCK) as lease:
            yield lease.check
        return
    try:
        yield lambda: None
    finally:
        lock.release()


def _system_lock(store: Store) -> Any:
    lock = locket.lock_file(store.path(LOCK), timeout=0)
    with store.doing("lock it"):
        try:
            lock.acquire()
        except locket.LockError:
            raise _refusal(store) from None
        except OSError as error:
            if error.errno in NO_LOCKS:
                return None
            raise
    return lock


class _Lease:
    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name = store, name
        self._me = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
        self._done = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> Self:
        self._sign(self._check_free)
        time.sleep(SETTLE_S)
        if not self._is_mine():
            raise _refusal(self._store)
        self._renewer.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        self._renewer.join()
        if self._is_mine():
            self._store.remove(self._name)

    def check(self) -> None:
        if not self._is_mine():
            raise ArchiveError(
                f"{self._store.url}: this run was silent for over {STALE_S} s and another took the archive over; "
                "it has stopped, and the same command finishes its work"
            )

    def _holder(self) -> dict[str, Any] | None:
        with self._store.doing(f"read {self._name}"):
            # An archive that was copied from a local folder brings its empty lock file along.
            return json.loads(self._store.read(self._name) or "null") if self._store.exists(self._name) else None

    def _is_mine(self) -> bool:
        return (self._holder() or {}).get("token") == self._me["token"]

    def _check_free(self) -> None:
        if (holder := self._holder()) is None:
            return
        dead = holder["host"] == self._me["host"] and not psutil.pid_exists(holder["pid"])
        if not dead and time.time() - holder["time"] < STALE_S:
            raise _refusal(self._store, f"process {holder['pid']} on {holder['host']}")

    def _sign(self, check: Check) -> None:
        self._store.swap(self._name, json.dumps({**self._me, "time": time.time()}).encode(), check)

    def _renew(self) -> None:
        while not self._done.wait(RENEW_S):
            with suppress(ArchiveError):  # the writer itself will meet, and report, the same fault
                self._sign(self.check)
