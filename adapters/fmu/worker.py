"""A thread that runs a model's code, where no interruption of the caller can cut a call short."""

from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, TypeVar

T = TypeVar("T")
Outcome = SimpleQueue[tuple[Any, BaseException | None]]

SLICE = 0.25  # seconds; no signal breaks a wait on Windows


class Worker:
    """Runs jobs in order, each to its end. Its queues have no lock that could be left held."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Outcome] | None] = SimpleQueue()
        Thread(target=self._work, name="fmu", daemon=True).start()

    def run(self, job: Callable[[], T]) -> T:
        outcome = self._submit(job)
        while True:
            with suppress(Empty):
                result: T
                result, error = outcome.get(timeout=SLICE)
                break
        if error:
            raise error
        return result

    def stop(self, last_job: Callable[[], None], patience: float) -> None:
        """Waits for the last job, unless an earlier one is still running after `patience`."""
        idle, done = self._submit(lambda: None), self._submit(last_job)
        self._jobs.put(None)
        with suppress(Empty):
            idle.get(timeout=patience)
            if error := done.get()[1]:
                raise error

    def _submit(self, job: Callable[[], Any]) -> Outcome:
        outcome: Outcome = SimpleQueue()
        self._jobs.put((job, outcome))
        return outcome

    def _work(self) -> None:
        while task := self._jobs.get():
            job, outcome = task
            try:
                outcome.put((job(), None))
            except BaseException as error:
                outcome.put((None, error))
