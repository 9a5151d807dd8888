"""Messages to the user, and the one that code is being compiled. This loads no compiler, so anything may listen."""

from collections.abc import Callable

Say = Callable[[str], None]
COMPILING = "Compiling for this machine. That takes a few minutes, and later runs skip it."
_listeners: list[Say] = []


def say_nothing(message: str) -> None:
    """The default `Say`."""


def when_compiling(say: Say) -> None:
    """Have `say` told when compiling begins, in place of any earlier listener."""
    _listeners[:] = [say]


def note_compiling() -> None:
    while _listeners:
        _listeners.pop()(COMPILING)
