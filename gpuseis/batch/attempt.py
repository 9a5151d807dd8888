"""What a worker does around each job."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gpuseis import __version__
from gpuseis.batch.devices import has_lost_gpu
from gpuseis.batch.required_paths import RequiredPaths, check_sight
from gpuseis.batch.terms import Terms, under
from gpuseis.errors import WorkerError


class Order(NamedTuple):
    """What all the jobs of a batch have in common."""

    work: Callable[[Any], Any]
    sight: RequiredPaths | None
    version: str = __version__  # the client's


class Answer(NamedTuple):
    result: Any
    unfit: str = ""  # why this worker cannot be trusted with any job
    lost_gpu: bool = False
    worker: str = ""  # its address, in a cluster
    may_restart: bool = False


def attempt(order: Order, job: Any, terms: Terms) -> Answer:
    """Do a job, unless this worker is unfit. That is asked for each job, as workers may join at any time."""
    if cause := unfitness(order):
        return Answer(None, cause)
    try:
        with under(terms):
            result = order.work(job)
    except WorkerError as error:
        return Answer(None, str(error))
    return Answer(result, "", has_lost_gpu())


def unfitness(order: Order) -> str:
    if order.version != __version__:
        return f"it has gpuseis {__version__}, and this is {order.version}"
    try:
        if order.sight:
            check_sight(order.sight)
    except WorkerError as error:
        return str(error)
    return ""
