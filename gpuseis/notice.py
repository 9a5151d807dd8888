"""Messages to the user, and the one that code is being compiled. This loads no compiler, so anything may listen."""

import threading
from collections.abc import Callable

Say = Callable[[str], None]
COMPILING = "Compiling for this machine. That takes a few minutes, and is needed again only for a new kind of sheet."
_listeners: list[Say] = []
_said = threading.Event()


def say_nothing(message: str) -> None:
    """The default `Say`."""


def when_compiling(say: Say) -> None:
    """Have `say` told when compiling begins, in place of any earlier listener."""
    _listeners[:] = [say]


def note_compiling() -> None:
    while _listeners:
        _said.set()
        _listeners.pop()(COMPILING)


def pass_on_compiling(say: Say) -> None:
    """Say that a worker compiles, unless this process has already said so of itself or of another."""
    if not _said.is_set():
        when_compiling(say)
        note_compiling()
