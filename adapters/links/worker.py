"""A thread for each link, so that a dead or hung one holds up neither the others nor `safe`."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from queue import SimpleQueue

from adapters.links.base import Deadline, Receipt, Sample


@dataclass(eq=False)
class Job:
    """One piece of work on one link, with what it has shown so far, in the config's units."""

    work: Callable[["Job"], None]
    deadline: Deadline
    receipts: dict[str, Receipt] = field(default_factory=dict)
    samples: dict[str, Sample] = field(default_factory=dict)  # fresh ones only
    error: Exception | None = None
    writing: bool = False  # a value may have left
    confirmed: bool = False  # the receipts are backed by the device
    abandoned: bool = False  # nobody waits for it, so it must start no write
    finished: bool = False

    def __post_init__(self) -> None:
        # Bare locks, as an exception that is raised into a wait can break an Event or a Future.
        self.lock, self._running = threading.Lock(), threading.Lock()
        self._running.acquire()

    def finish(self) -> None:
        self.finished = True
        self._running.release()

    def wait(self, until: float) -> bool:
        """Waits for one slice at most. True once it has finished, or `until` has passed."""
        left = until - time.monotonic()
        if not self.finished and left > 0:
            self._running.acquire(timeout=min(left, Deadline.SLICE))
        return self.finished or left <= 0


class Worker:
    """Runs jobs in order. A job's exception is kept in it."""

    def __init__(self, name: str) -> None:
        self.current: Job | None = None
        self._jobs: SimpleQueue[Job | None] = SimpleQueue()
        threading.Thread(target=self._run, name=f"link {name}", daemon=True).start()

    def submit(self, job: Job) -> None:
        self._jobs.put(job)

    def stop(self) -> None:
        self._jobs.put(None)

    def _run(self) -> None:
        while job := self._jobs.get():
            self.current = job
            try:
                if not job.abandoned:
                    job.work(job)
            except Exception as error:
                job.error = error
            finally:
                self.current = None
                job.finish()
