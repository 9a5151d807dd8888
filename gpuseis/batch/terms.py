"""What a job is told of its batch, by which its worker chooses a device."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Terms(NamedTuple):
    jobs: int = 1  # in the whole batch
    threads: int = 1  # that share them
    shuns_gpu: bool = False  # as this job has killed a worker, and a GPU's library may be the cause


_CURRENT = ContextVar("terms", default=Terms())  # noqa: B039  (a tuple cannot change)


def current_terms() -> Terms:
    return _CURRENT.get()


@contextmanager
def under(terms: Terms) -> Iterator[None]:
    token = _CURRENT.set(terms)
    try:
        yield
    finally:
        _CURRENT.reset(token)
