"""What the links' jobs have shown, put together in the terms of the adapter contract."""

import math
from collections.abc import Sequence

from adapters.contract import ExchangeError, LinkError, PlantAbsent, Reading, ReadingError
from adapters.links.base import Sample
from adapters.links.connection import Connection
from adapters.links.plan import COST
from adapters.links.worker import Job
from adapters.wording import plain, signals_on

MAX_PROBLEMS = 3  # in one message


class Outcome:
    def __init__(self, inputs: Sequence[str]) -> None:
        self.writes: dict[Connection, Job] = {}
        self._inputs = inputs
        self._samples: dict[str, Sample] = {}
        self._links: dict[str, str] = {}  # where each sample comes from
        self._witnessed: set[Connection] = set()  # something was read after the write
        self._failures: dict[Connection, ExchangeError] = {}

    def add_write(self, link: Connection, job: Job) -> None:
        self.writes[link] = job
        missing = [name for name in link.writes if name not in job.receipts]
        unread = [name for name in link.readbacks if name not in job.samples]
        self._add(link, job, missing or unread or list(link.writes))

    def add_read(self, link: Connection, job: Job, names: Sequence[str]) -> None:
        if job.samples and not isinstance(job.error, ReadingError):
            self._witnessed.add(link)
        self._add(link, job, [name for name in names if name not in job.samples] or names)

    def is_lost(self, link: Connection) -> bool:
        """Whether the write has left the link in no state to be read."""
        job = self.writes.get(link)
        return job is not None and (job.abandoned or not link.connected)

    def position(self) -> list[float]:
        """Raises if a write failed. A dead readback is no failure where the write is confirmed."""
        applied, sent, problems = self._inputs_state()
        if problems or self._failures:
            raise self._error(problems, applied, sent)
        return applied

    def reading(self) -> Reading:
        applied, sent, problems = self._inputs_state()
        problems += [
            f"{self._where(name)}: {plain(sample.problem)}"
            for name, sample in self._samples.items()
            if sample.problem
        ]
        if problems or self._failures:
            raise self._error(list(dict.fromkeys(problems)), applied, sent)
        outputs, cost = self._measured()
        return Reading(cost or 0.0, outputs, applied)

    def _add(self, link: Connection, job: Job, names: Sequence[str]) -> None:
        samples = job.samples.copy()  # a job that was abandoned is still running
        self._samples |= samples
        self._links |= dict.fromkeys(samples, link.name)
        error = job.error
        if job.abandoned and error is None:
            error = LinkError(link.last_error or "no answer in time")
        if error is not None and link not in self._failures:
            kind = next((k for k in (PlantAbsent, ReadingError) if isinstance(error, k)), LinkError)
            self._failures[link] = kind(f"{signals_on(link.name, names)}: {error}")

    def _where(self, name: str) -> str:
        return signals_on(self._links[name], [name])

    def _inputs_state(self) -> tuple[list[float], list[bool], list[str]]:
        applied, sent = dict.fromkeys(self._inputs, math.nan), dict.fromkeys(self._inputs, False)
        problems = []
        for link, job in self.writes.items():
            confirmed = job.confirmed or link in self._witnessed
            for name in link.writes:
                receipt = job.receipts.get(name)
                sent[name] = receipt.sent if receipt else job.writing
                if receipt and confirmed and not (link.awaits(name) and link in self._failures):
                    applied[name] = receipt.value
                if receipt and receipt.problem:
                    problems.append(f"{signals_on(link.name, [name])}: {plain(receipt.problem)}")
        for name in self._inputs:
            if (sample := self._samples.get(name)) is None:
                continue
            if not sample.problem:
                applied[name] = sample.value
            elif math.isnan(applied[name]):
                problems.append(f"{self._where(name)}: {plain(sample.problem)}")
        return list(applied.values()), list(sent.values()), problems

    def _measured(self) -> tuple[dict[str, float], float | None]:
        inputs = set(self._inputs)
        numbers = ((name, sample.number) for name, sample in self._samples.items())
        outputs = {name: v for name, v in numbers if name not in inputs and not math.isnan(v)}
        return outputs, outputs.pop(COST, None)

    def _error(self, problems: list[str], applied: list[float], sent: list[bool]) -> ExchangeError:
        failures = list(self._failures.values())
        silent = [failure for failure in failures if isinstance(failure, LinkError)]
        kind: type[ExchangeError] = ReadingError
        if silent:
            kind = PlantAbsent if all(isinstance(f, PlantAbsent) for f in silent) else LinkError
        lines = [*map(str, failures), *problems]
        more = f"; and {len(lines) - MAX_PROBLEMS} more" if len(lines) > MAX_PROBLEMS else ""
        outputs, cost = self._measured()
        message = "; ".join(line.rstrip(".") for line in lines[:MAX_PROBLEMS]) + more
        return kind(message, outputs, cost=cost, applied=applied, sent=sent)
