"""Feed a cluster a bounded stream of jobs, and tell its faults from theirs."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import length_hint
from typing import Any, TypeVar

from gpuseis.batch.attempt import Order
from gpuseis.batch.helper import Helper
from gpuseis.batch.patience import LONE_TRIES
from gpuseis.batch.required_paths import RequiredPaths
from gpuseis.batch.terms import Terms
from gpuseis.batch.watch import Watch
from gpuseis.notice import Say, say_nothing

Job = TypeVar("Job")
Result = TypeVar("Result")

IN_FLIGHT_A_THREAD = 3  # jobs: enough that no worker waits, and few enough for the scheduler's load to stay flat
IN_FLIGHT_ON_THEIRS = 32  # on a user's cluster, which if it adapts grows only while over 5 s of work wait for a thread


def run_jobs(
    client: Any,
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    set_aside: Callable[[Job], Result],
    sight: RequiredPaths | None = None,
    say: Say = say_nothing,
    count: int | None = None,
) -> Iterator[list[Result]]:
    """Results in batches as they come, with a few jobs a thread in flight however many there are.

    When a worker dies, Dask blames all that it held. Those jobs are run again at the end, each alone, and only one
    that still kills its worker is `set_aside`. Give their `count` if the `jobs` are made as they are sent.
    """
    order, terms = Order(work, sight), Terms(count or length_hint(jobs))
    if isinstance(client, Helper):
        yield from client.run(order, jobs, terms, set_aside, say)
        return
    watch, suspects = Watch(client, order, say), list[Job]()
    watch.vet_workers()
    yield from _stream(watch, iter(jobs), terms, suspects)
    for job in suspects:
        for shuns_gpu in LONE_TRIES:
            killed: list[Job] = []
            yield from _stream(watch, iter([job]), terms._replace(shuns_gpu=shuns_gpu), killed)
            if not killed:
                break
        else:
            yield [set_aside(job)]


def _stream(watch: Watch, waiting: Iterator[Job], terms: Terms, killed: list[Job]) -> Iterator[list[Any]]:
    """Yield the results of all the jobs but those whose workers die, which are added to `killed`."""
    a_thread = IN_FLIGHT_A_THREAD if watch.client.cluster else IN_FLIGHT_ON_THEIRS
    sent, ready = dict[Any, Job](), deque[Job]()
    while True:
        threads = max(watch.count_threads(), 1)
        ready += islice(waiting, max(a_thread * threads - len(sent) - len(ready), 0))
        if not (ready or sent):
            return
        if watch.restart_is_due and not sent:
            watch.restart()
        while ready and not (watch.restart_is_due and sent):  # a restart waits for the jobs that are under way
            job = ready.popleft()
            sent[watch.submit(job, terms._replace(threads=threads))] = job
        results, refusals = [], []
        for future in watch.first_done(list(sent)):
            job, answer = sent.pop(future), watch.answer(future)
            if answer is None:
                killed.append(job)
            elif answer.unfit:
                refusals.append(answer)
                ready.append(job)
            else:
                results.append(answer.result)
        yield results
        for answer in refusals:
            watch.pass_over(answer)
