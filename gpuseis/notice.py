"""Say, once, that code is being compiled. This loads no compiler, so anything may listen."""

from collections.abc import Callable

COMPILING = "Compiling for this machine. That takes a few minutes, and later runs skip it."
_listeners: list[Callable[[str], None]] = []


def when_compiling(say: Callable[[str], None]) -> None:
    """Have `say` told when compiling begins, in place of any earlier listener."""
    _listeners[:] = [say]


def note_compiling() -> None:
    while _listeners:
        _listeners.pop()(COMPILING)
