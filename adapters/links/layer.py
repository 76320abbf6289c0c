"""The signal layer: any number of links, as one adapter."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import TypeVar

from adapters.contract import Adapter, AdapterConfig, Applied, Reading, SetupError, Wiring
from adapters.links.base import Deadline, Sample
from adapters.links.connection import CONNECT_TIME, Connection
from adapters.links.outcome import Outcome
from adapters.links.plan import COST, LinkPlan, LinksConfig
from adapters.links.worker import Job, Worker

GRACE = 0.05  # seconds that a link which is down gets, while another is up
LATE = 0.1  # seconds past a deadline for a link to say why it has failed
WRITE_SHARE = 0.8  # of an exchange's timeout, so that the trips are read even if a write hangs
OPEN_TIME = 60.0  # seconds
CLOSE_TIME = 1.0
MAX_STRAYS = 1000

ConfigT = TypeVar("ConfigT", bound=AdapterConfig)
Work = Mapping[Connection, Callable[[Job], None]]


class SignalLayer(Adapter[ConfigT]):
    """Writes on all links at once, waits until the inputs have arrived, and then reads on all."""

    def __init__(
        self,
        config: ConfigT,
        wiring: Wiring,
        plans: Mapping[str, LinkPlan],
        read_only: bool = False,
    ) -> None:
        super().__init__(config, wiring)
        self._plans = plans
        self._strays: deque[Mapping[str, float]] = deque(maxlen=MAX_STRAYS)
        self._links = [
            Connection(name, plan, wiring, self._strays.append, read_only)
            for name, plan in plans.items()
        ]
        self._writers = [link for link in self._links if link.writes]
        self._readers = [link for link in self._links if link.outputs]
        if wiring.needs_cost and not any(COST in link.outputs for link in self._links):
            raise SetupError("nothing gives the cost. Add 'read' or 'expression' to [objective].")
        self._workers: dict[Connection, Worker] = {}
        self._jobs: list[tuple[Connection, Job]] = []  # of the call in progress
        self._settled: tuple[list[float], Outcome] | None = None  # what `apply` has put in force

    def open(self) -> None:
        try:
            with self._call():
                jobs = self._run({link: link.open for link in self._links}, CONNECT_TIME, None)
                for job in jobs.values():
                    if isinstance(job.error, SetupError):
                        raise job.error
        except BaseException:
            self.close()
            raise

    def apply(self, seq: int, setpoint: Sequence[float], timeout: float) -> Applied:
        self._settled = None
        with self._call():
            outcome = self._write(setpoint, timeout, tolerated=0)
            applied = outcome.position()
            self._settled = list(setpoint), outcome
            return applied

    def exchange(self, seq: int, setpoint: Sequence[float], timeout: float) -> Reading:
        settled, self._settled = self._settled, None  # after a failure, write it again
        if settled and settled[0] != list(setpoint):
            settled = None
        deadline = Deadline(timeout)
        with self._call():
            # A reading on the very link that was written shows that the write has arrived.
            witness = self._readers[0] if len(self._readers) == 1 else None
            earlier = settled[1] if settled else None
            outcome = self._write(setpoint, WRITE_SHARE * timeout, 1, witness, earlier)
            since = time.monotonic()
            work = {
                link: partial(link.read, link.outputs, since)
                for link in self._readers
                if not outcome.is_lost(link)
            }
            for link, job in self._run(work, deadline.left(), tolerated=1).items():
                outcome.add_read(link, job, link.outputs)
            reading = outcome.reading()
            self._settled = settled
            return reading

    def readable(self) -> Sequence[bool]:
        names = {name for link in self._links for name in link.readbacks}
        return [name in names for name in self.wiring.inputs]

    def read_position(self, seq: int, timeout: float) -> Sequence[float]:
        self._settled = None
        with self._call():
            outcome = Outcome(self.wiring.inputs)
            work = {
                link: partial(link.read, link.readbacks, None)
                for link in self._links
                if link.readbacks
            }
            for link, job in self._run(work, timeout, tolerated=1).items():
                outcome.add_read(link, job, link.readbacks)
            return outcome.position()

    def for_reading(self) -> "SignalLayer[ConfigT]":
        """The same links, set up to change nothing on a device, even on connecting."""
        return SignalLayer(self.config, self.wiring, self._plans, read_only=True)

    def survey(self, timeout: float) -> Iterator[tuple[str, str, Sample]]:
        """Read every signal and write none. Gives the link, the signal and what it read."""
        with self._call():
            jobs = self._run({link: link.survey for link in self._links}, timeout, math.inf)
        for link, job in jobs.items():
            failure = Sample(problem=str(job.error or "no answer in time"))
            for name in (*link.readbacks, *link.outputs):
                yield link.name, name, job.samples.get(name, failure)
            read = {*link.readbacks, *link.outputs}
            if (job.error or not job.finished) and read <= job.samples.keys():
                yield link.name, "", failure

    def wait(self, until: float, timeout: float) -> None:
        self._deliver_strays()
        super().wait(until, timeout)

    def resolution(self) -> Sequence[float | None]:
        grids = {name: grid for link in self._links for name, grid in link.grids.items()}
        return [grids[name] for name in self.wiring.inputs]

    def hazards(self) -> list[str]:
        return [hazard for link in self._links for hazard in link.hazards()]

    def close(self) -> None:
        self._settled = None
        self._cancel_jobs()
        workers, self._workers = self._workers, {}
        jobs = []
        for link, worker in workers.items():
            if job := worker.current:
                self._cancel(link, job)
            jobs.append(Job(link.close, Deadline(CLOSE_TIME)))
            worker.submit(jobs[-1])
            worker.stop()
        for job in jobs:
            while not job.wait(job.deadline.at):
                pass

    def _write(
        self,
        setpoint: Sequence[float],
        seconds: float,
        tolerated: int,
        witness: Connection | None = None,
        earlier: Outcome | None = None,
    ) -> Outcome:
        """What `earlier` has written is not written again, but its arrival is checked."""
        values = dict(zip(self.wiring.inputs, map(float, setpoint), strict=True))
        work: dict[Connection, Callable[[Job], None]] = {}
        outcome = Outcome(self.wiring.inputs)
        for link in self._writers:
            if earlier and link.connected:
                if link.readbacks:
                    work[link] = partial(link.check_arrival, earlier.writes[link])
                else:
                    outcome.add_write(link, earlier.writes[link])
                continue
            work[link] = partial(link.write, values, link is not witness)
            job = self._workers[link].current if link in self._workers else None
            if job and job.abandoned and not job.writing and link.connected and not tolerated:
                self._cancel(link, job)  # a read that nobody waits for must not delay a ramp
        for link, job in self._run(work, seconds, tolerated).items():
            outcome.add_write(link, job)
        return outcome

    def _run(self, work: Work, seconds: float, tolerated: float | None) -> dict[Connection, Job]:
        """A link that has failed more often in a row than is tolerated is hardly waited for.

        It goes on trying in the background. With None, the wait outlasts the deadline.
        """
        start, jobs = time.monotonic(), {}
        down = {link for link in self._links if tolerated is not None and link.failures > tolerated}
        if down.issuperset(self._writers) and down.issuperset(work):
            down = set()  # no ramp is held up
        for link, task in work.items():
            jobs[link] = job = Job(task, Deadline(seconds))
            self._jobs.append((link, job))
            if link not in self._workers:
                self._workers[link] = Worker(link.name)
            self._workers[link].submit(job)
        full = OPEN_TIME if tolerated is None else seconds + LATE
        for link, job in jobs.items():
            while not job.wait(start + (min(GRACE, full) if link in down else full)):
                self._deliver_strays()
        for link, job in jobs.items():
            if not job.finished:
                with job.lock:
                    job.abandoned = True
                if link not in down and link.connected:
                    link.failures += 1
                    link.interrupt()
        return jobs

    @contextmanager
    def _call(self) -> Iterator[None]:
        self._cancel_jobs()  # in case an exception was raised into the handler below
        try:
            yield
        except Exception:
            self._jobs = []
            self._deliver_strays()
            raise
        except BaseException:
            self._cancel_jobs()
            raise
        self._jobs = []
        self._deliver_strays()

    def _cancel_jobs(self) -> None:
        for link, job in self._jobs:
            self._cancel(link, job)
            self._strays.append({name: s.number for name, s in job.samples.copy().items()})
        self._jobs = []

    @staticmethod
    def _cancel(link: Connection, job: Job) -> None:
        with job.lock:
            job.abandoned = True
        if not job.finished:
            job.deadline.cancel()
            link.interrupt()

    def _deliver_strays(self) -> None:
        """On the caller's thread, as the contract promises."""
        with suppress(IndexError):
            while True:
                values = {n: v for n, v in self._strays.popleft().items() if not math.isnan(v)}
                outputs = {name: values[name] for name in self.wiring.outputs if name in values}
                if outputs or COST in values:
                    self.wiring.report_stray(outputs, values.get(COST))


class LinksAdapter(SignalLayer[LinksConfig]):
    Config = LinksConfig

    def __init__(self, config: LinksConfig, wiring: Wiring) -> None:
        super().__init__(config, wiring, config.links)
        for link in self._writers:
            owners: dict[str, str] = {}
            for name, address in link.writes.items():
                place = repr(address.model_dump(exclude={"factor", "offset"}))
                if (owner := owners.setdefault(place, name)) != name:
                    raise SetupError(
                        f"link '{link.name}': '{owner}' and '{name}' have the same 'write'. "
                        "Give each its own. With 'count', write a list of them."
                    )
