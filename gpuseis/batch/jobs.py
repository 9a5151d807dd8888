"""Feed a cluster a bounded stream of jobs, and tell its faults from theirs."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, NoReturn, TypeVar

from gpuseis.batch.helper import Helper
from gpuseis.batch.patience import ANSWER_S, GO_ON, LONE_TRIES, STALL_WAITS, patience_s
from gpuseis.batch.required_paths import RequiredPaths, check_sight
from gpuseis.errors import DeviceError, WorkerError
from gpuseis.files import describe
from gpuseis.notice import Say, pass_on_compiling, say_nothing, when_compiling

Job = TypeVar("Job")
Result = TypeVar("Result")

IN_FLIGHT_A_THREAD = 3  # jobs: enough that no worker waits, and few enough for the scheduler's load to stay flat
POLL_S = 1.0  # between checks that the workers are still there
RESTART_S = 10  # a worker that died is back within this, which is not worth a word
TOPIC = "gpuseis"  # on which workers say that they compile


class Fault(NamedTuple):
    worker: str
    cause: str


def _attempt(work: Callable[[Job], Result], job: Job, sight: RequiredPaths | None) -> Result | Fault:
    from distributed import get_worker

    when_compiling(partial(get_worker().log_event, TOPIC))
    try:
        if sight:  # again here, for workers that join later
            check_sight(sight)
        return work(job)
    except WorkerError as error:
        return Fault(get_worker().address, str(error))


class _Watch:
    """Submits jobs and watches the cluster's health, with a time limit on every question and every wait."""

    def __init__(self, client: Any, say: Say) -> None:
        self.client, self.say = client, say
        self.retired: dict[str, str] = {}
        self._last_result = self._last_worker = time.monotonic()
        self._told = False

    def ask(self, question: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return self.client.sync(question, *arguments, callback_timeout=ANSWER_S, **options)
        except (
            AttributeError,
            CancelledError,
            OSError,
            RuntimeError,
        ) as error:  # the first, once the client has closed
            self.lost(error)

    def lost(self, error: BaseException) -> NoReturn:
        raise DeviceError(f"the cluster was lost ({describe(error)}); {GO_ON}") from None

    def threads(self) -> dict[str, int]:
        found = self.ask(lambda: self.client.scheduler.ncores())
        return {worker: count for worker, count in found.items() if worker not in self.retired}

    def submit(self, *task: Any) -> Future[Any]:
        """A future of the job's result, or of a Fault, or of the KilledWorker that was its end.

        Unlike Dask's own, it is done only once the result is here: until then its worker can still take it along.
        """
        import asyncio

        from distributed import KilledWorker

        async def fetch(future: Any) -> Any:
            try:
                return await self.client.gather(future, asynchronous=True)
            except KilledWorker as error:
                return error
            finally:
                future.release()

        try:
            coming = fetch(self.client.submit(_attempt, *task, pure=False))
            return asyncio.run_coroutine_threadsafe(coming, self.client.loop.asyncio_loop)
        except (OSError, RuntimeError) as error:
            self.lost(error)

    def first_done(self, futures: Iterable[Future[Any]]) -> set[Future[Any]]:
        while not (done := wait(futures, POLL_S, FIRST_COMPLETED).done):
            self._check()
        self._last_result = self._last_worker = time.monotonic()
        return done

    def _check(self) -> None:
        now, max_s = time.monotonic(), patience_s()
        if self.threads():
            self._last_worker, self._told = now, False
        elif now - self._last_worker > max_s:
            raise DeviceError(f"the cluster has had no worker for {max_s:g} s; {GO_ON}")
        elif now - self._last_worker > min(RESTART_S, max_s / 4) and not self._told:
            self._told = True
            self.say(f"The cluster has no workers left. Waiting up to {max_s:g} s for new ones (GPUSEIS_WAIT_S).")
        if now - self._last_result > STALL_WAITS * max_s:
            raise DeviceError(f"no worker has finished anything for {now - self._last_result:.0f} s; {GO_ON}")

    def retire(self, fault: Fault) -> None:
        if fault.worker in self.retired:
            return
        self.retired[fault.worker] = fault.cause
        if not self.threads():
            raise DeviceError(f"no sound worker is left: {fault.cause}")
        self.say(f"Worker {fault.worker} is retired, and its work goes to the others: {fault.cause}")
        self.ask(lambda: self.client.scheduler.retire_workers(workers=[fault.worker], close_workers=True))

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except (CancelledError, OSError) as error:
            self.lost(error)


def run_jobs(
    client: Any,
    work: Callable[[Job], Result],
    jobs: Iterable[Job],
    set_aside: Callable[[Job], Result],
    sight: RequiredPaths | None = None,
    say: Say = say_nothing,
) -> Iterator[list[Result]]:
    """Results in batches as they come, with a few jobs a thread in flight however many there are.

    When a worker dies, Dask blames all that it held. Those jobs are run again at the end, each alone, and only one
    that still kills its worker is `set_aside`. A worker whose device fails is retired, and its jobs go to others.
    """
    if isinstance(client, Helper):
        yield from client.run(work, jobs, set_aside, say)
        return
    watch = _Watch(client, say)
    client.subscribe_topic(TOPIC, lambda event: pass_on_compiling(say))
    suspects: list[Job] = []
    if sight:
        for worker, cause in watch.ask(lambda: client.run(_blindness, sight, asynchronous=True)).items():
            if cause:
                raise DeviceError(f"worker {worker}: {cause}")
    yield from _stream(watch, work, iter(jobs), sight, suspects)
    for job in suspects:
        for _ in range(LONE_TRIES):
            killed: list[Job] = []
            yield from _stream(watch, work, iter([job]), sight, killed)
            if not killed:
                break
        else:
            yield [set_aside(job)]


def _blindness(sight: RequiredPaths) -> str | None:
    try:
        check_sight(sight)
    except WorkerError as error:
        return str(error)
    return None


def _stream(
    watch: _Watch, work: Callable[[Job], Result], waiting: Iterator[Job], sight: RequiredPaths | None, killed: list[Job]
) -> Iterator[list[Result]]:
    from distributed import KilledWorker

    sent: dict[Any, Job] = {}
    again: list[Job] = []
    while True:
        room = IN_FLIGHT_A_THREAD * max(sum(watch.threads().values()), 1) - len(sent) - len(again)
        for job in (*again, *islice(waiting, max(room, 0))):
            sent[watch.submit(work, job, sight)] = job
        if not sent:
            return
        results, faults, again = [], [], []
        for future in watch.first_done(list(sent)):
            job, result = sent.pop(future), watch.result(future)
            if isinstance(result, KilledWorker):
                killed.append(job)
            elif isinstance(result, Fault):
                faults.append(result)
                again.append(job)
            else:
                results.append(result)
        yield results
        for fault in faults:
            watch.retire(fault)
