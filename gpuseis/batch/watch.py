"""A client's dealings with a Dask cluster, with a time limit on every question and every wait."""

import os
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from functools import partial
from typing import Any, NoReturn

from gpuseis.batch.attempt import Answer, Order, attempt, unfitness
from gpuseis.batch.devices import has_lost_gpu
from gpuseis.batch.patience import ANSWER_S, GO_ON, POLL_S, STALL_WAITS, patience_s
from gpuseis.batch.restarts import MAY_RESTART, Restarts
from gpuseis.batch.terms import Terms
from gpuseis.errors import DeviceError
from gpuseis.files import describe
from gpuseis.notice import Say, pass_on_compiling, when_compiling

RESTART_S = 10  # a worker that died is back within this, which is not worth a word
TOPIC = "gpuseis"  # on which workers say that they compile
NOT_OURS = (
    "A GPU faulted, so the workers that it touched read on the CPU until you restart them. "
    f"Start them with {MAY_RESTART}=1 to let gpuseis do that."
)


def _attempt(order: Order, job: Any, terms: Terms) -> Answer:
    from distributed import get_worker

    worker = get_worker()
    when_compiling(partial(worker.log_event, TOPIC))
    return attempt(order, job, terms)._replace(worker=worker.address, may_restart=_may_restart(worker))


def _may_restart(worker: Any) -> bool:
    return os.environ.get(MAY_RESTART) == "1" and bool(worker.nanny)  # with no nanny it would be closed for good


def _wants_restart(dask_worker: Any) -> bool:
    return _may_restart(dask_worker) and has_lost_gpu(ask_it=True)


class Watch:
    """Submits jobs, and watches the workers' health. It never closes a worker: one that is unfit gets no more jobs."""

    def __init__(self, client: Any, order: Order, say: Say) -> None:
        self.client, self.order, self.say = client, order, say
        self._unfit = set[str]()
        self._fit = dict[str, int]()  # threads, by worker
        self._restarts = Restarts()
        self._restart_is_wanted = False
        self._last_result = self._last_worker = time.monotonic()
        self._told_of_waiting = self._told_of_gpu = False
        client.subscribe_topic(TOPIC, lambda event: pass_on_compiling(say))

    def ask(self, question: Callable[[], Any]) -> Any:
        try:
            return self.client.sync(question, callback_timeout=ANSWER_S)
        except (AttributeError, CancelledError, OSError, RuntimeError) as error:  # the first, if the client has closed
            self._lost(error)

    def _lost(self, error: BaseException) -> NoReturn:
        raise DeviceError(f"the cluster was lost ({describe(error)}); {GO_ON}") from None

    def count_threads(self) -> int:
        found = self.ask(lambda: self.client.scheduler.ncores())
        self._fit = {worker: count for worker, count in found.items() if worker not in self._unfit}
        return sum(self._fit.values())

    def vet_workers(self) -> None:
        """Wait for a first worker, and refuse the cluster if one has another gpuseis or sees other files."""

        def installed() -> str:  # local, so that it travels whole to a worker that lacks gpuseis
            from importlib import import_module, util

            return import_module("gpuseis").__version__ if util.find_spec("gpuseis") else "none"

        if not self.count_threads():  # an adaptive cluster starts a worker only when a task waits for one
            self.first_done([self._submit(installed)])
        for worker, version in self._on_every_worker(installed).items():
            if version != self.order.version:
                raise DeviceError(f"worker {worker} has gpuseis {version}, and this is {self.order.version}")
        for worker, cause in self._on_every_worker(partial(unfitness, Order(id, self.order.sight))).items():
            if cause:
                raise DeviceError(f"worker {worker}: {cause}")

    def _on_every_worker(self, function: Callable[[], Any]) -> dict[str, Any]:
        return self.ask(lambda: self.client.run(function, asynchronous=True))

    def submit(self, job: Any, terms: Terms) -> Future[Any]:
        """A future of the job's `Answer`, or of the KilledWorker that was its end."""
        # Loosely, so that the job does not wait for ever if these workers all go.
        where = {"workers": [*self._fit], "allow_other_workers": True} if self._unfit and self._fit else {}
        return self._submit(_attempt, self.order, job, terms, **where)

    def _submit(self, *task: Any, **where: Any) -> Future[Any]:
        """Unlike Dask's own future, this is done only once the result is here: a worker could still take it along."""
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
            coming = fetch(self.client.submit(*task, pure=False, **where))
            return asyncio.run_coroutine_threadsafe(coming, self.client.loop.asyncio_loop)
        except (OSError, RuntimeError) as error:
            self._lost(error)

    def first_done(self, futures: Iterable[Future[Any]]) -> set[Future[Any]]:
        while not (done := wait(futures, POLL_S, FIRST_COMPLETED).done):
            self._check_patience()
        return done

    def _check_patience(self) -> None:
        now, max_s = time.monotonic(), patience_s()
        if self.count_threads():
            self._last_worker, self._told_of_waiting = now, False
        elif now - self._last_worker > max_s:
            raise DeviceError(f"the cluster has had no worker for {max_s:g} s; {GO_ON}")
        elif now - self._last_worker > min(RESTART_S, max_s / 4) and not self._told_of_waiting:
            self._told_of_waiting = True
            self.say(f"The cluster has no workers. Waiting up to {max_s:g} s for some (GPUSEIS_WAIT_S).")
        if now - self._last_result > STALL_WAITS * max_s:
            raise DeviceError(f"no worker has finished anything for {now - self._last_result:.0f} s; {GO_ON}")

    def answer(self, future: Future[Any]) -> Answer | None:
        """A finished job's answer, or None if its worker died."""
        try:
            found = future.result()
        except (CancelledError, OSError) as error:
            self._lost(error)
        if not isinstance(found, Answer):
            return None
        if not found.unfit:
            self._last_result = self._last_worker = time.monotonic()
        if found.lost_gpu and found.may_restart:
            self._restart_is_wanted = True
        elif found.lost_gpu and not self._told_of_gpu:
            self._told_of_gpu = True
            self.say(NOT_OURS)
        return found

    def pass_over(self, answer: Answer) -> None:
        """Give a worker that is unfit no more jobs."""
        is_new = answer.worker not in self._unfit
        self._unfit.add(answer.worker)
        if not self.count_threads():
            raise DeviceError(f"no sound worker is left: {answer.unfit}")
        if is_new:
            self.say(f"Worker {answer.worker} gets no more work, which goes to the others: {answer.unfit}")
        self._check_patience()

    @property
    def restart_is_due(self) -> bool:
        return self._restart_is_wanted and self._restarts.is_allowed

    def restart(self) -> None:
        """Restart the workers that have lost their GPU. No job may be under way.

        They go together, since MPS admits no new client until all whom a fault has reached have ended.
        """
        self._restart_is_wanted = False
        with self._restarts.restarting():
            wishes = self.ask(lambda: self.client.run(_wants_restart, asynchronous=True, on_error="ignore"))
            if touched := [worker for worker, wants in wishes.items() if wants]:
                self.say(f"A GPU faulted. Restarting the workers that it touched: {len(touched)}.")
                options = {"timeout": ANSWER_S / 2, "on_error": "return", "stimulus_id": TOPIC}
                self.ask(lambda: self.client.scheduler.restart_workers(workers=touched, **options))
