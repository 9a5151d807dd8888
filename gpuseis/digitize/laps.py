"""How a benchmark hears that a stage has ended."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Lap = Callable[[str], None]  # told the name of each stage as it ends; a stage may come round again
_LISTENER: ContextVar[Lap | None] = ContextVar("listener", default=None)


def lap(stage: str) -> None:
    if listener := _LISTENER.get():
        listener(stage)


@contextmanager
def listening(listener: Lap) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)
