"""One writer at a time. A lock whose holder has died clears itself."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import locket
import psutil

from gpuseis.archive.store import Store
from gpuseis.errors import ArchiveError

LOCK = ".lock"
RENEW_S, STALE_S = 15, 120


def _refusal(store: Store, who: str = "another gpuseis") -> ArchiveError:
    return ArchiveError(f"{store.url}: {who} is writing to this archive; wait for it to finish")


@contextmanager
def locked(store: Store) -> Iterator[None]:
    """The operating system's lock on a local archive, which dies with its process; a lease on a remote one."""
    if not store.local:
        with _leased(store):
            yield
        return
    lock = locket.lock_file(store.path(LOCK), timeout=0)
    with store.doing("lock it"):
        try:
            lock.acquire()
        except locket.LockError:
            raise _refusal(store) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _leased(store: Store) -> Iterator[None]:
    me = {"host": socket.gethostname(), "pid": os.getpid(), "token": uuid.uuid4().hex}
    if store.exists(LOCK):
        holder = json.loads(store.read(LOCK))
        dead = holder["host"] == me["host"] and not psutil.pid_exists(holder["pid"])
        if not dead and time.time() - holder["time"] < STALE_S:
            raise _refusal(store, f"process {holder['pid']} on {holder['host']}")
    done = threading.Event()

    def sign() -> None:
        store.write(LOCK, json.dumps({**me, "time": time.time()}).encode())

    def renew() -> None:
        while not done.wait(RENEW_S):
            with suppress(ArchiveError):  # the writer itself will meet, and report, a store that stays down
                sign()

    sign()
    time.sleep(0.5)  # of two that started together, the later write stands
    if json.loads(store.read(LOCK))["token"] != me["token"]:
        raise _refusal(store)
    thread = threading.Thread(target=renew, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        store.remove(LOCK)
