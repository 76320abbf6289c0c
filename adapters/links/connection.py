"""One link as the signal layer drives it: scaling, freshness, arrival and reconnection."""

import logging
import math
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace

from adapters.contract import ExchangeError, LinkError, ReadingError, SetupError, Wiring
from adapters.links.base import POLL, Address, Deadline, Receipt, Sample, SignalMap
from adapters.links.plan import LinkPlan
from adapters.links.trace import tracing
from adapters.links.worker import Job
from adapters.wording import plain

CONNECT_TIME = 2.0  # seconds that connecting may go on for, however short the loop's timeout is

log = logging.getLogger(__name__)


class Connection:
    """The methods that take a job run on the link's own thread."""

    def __init__(
        self,
        name: str,
        plan: LinkPlan,
        wiring: Wiring,
        report_stray: Callable[[Mapping[str, float]], None],
        read_only: bool,
    ) -> None:
        self.name, self._plan, self._report_stray = name, plan, report_stray
        self.writes, self._reads = plan.writes, dict(plan.reads)
        for signal, address in plan.writes.items():
            if signal not in self._reads and (read := plan.kind.readback(address)):
                scaling = {"factor": address.factor, "offset": address.offset}
                self._reads[signal] = read.model_copy(update=scaling)
        self.readbacks = [signal for signal in self._reads if signal in self.writes]
        self.outputs = [signal for signal in self._reads if signal not in self.writes]
        bounds = dict(zip(wiring.inputs, wiring.bounds, strict=False))
        self._bounds = {signal: bounds.get(signal, (-math.inf, math.inf)) for signal in self.writes}
        raw = {s: _ordered(_raw, self.writes[s], ends) for s, ends in self._bounds.items()}
        signals = SignalMap(
            name, self._reads, self.writes, raw, wiring.folder, self._stray, read_only
        )
        with self._named():
            self.link = plan.kind(plan.settings, signals)
            self.confirms = self.link.confirms() or plan.settings.assume_delivery
            if self.writes and not (self.confirms or self._reads):
                raise SetupError(
                    "nothing would show that a write has arrived. Give an input on it a 'read', "
                    "or set assume_delivery = true."
                )
            self.grids = {signal: self._grid(signal) for signal in self.writes}
        self.failures = 0  # jobs in a row
        self.last_error = ""
        self.connected = False
        self._tried = False

    def hazards(self) -> list[str]:
        found = self.link.hazards()
        if self.writes and self._plan.settings.assume_delivery and not self.link.confirms():
            found.append(
                "nothing confirms its writes. Steps that are lost on the way would reach the plant "
                "as one jump, and `safe` would be reported without evidence."
            )
        return [f"link '{self.name}': {hazard}" for hazard in found]

    def open(self, job: Job) -> None:
        with self._named():
            self.link.open()
            try:
                with self._attempt(job):
                    pass
            except ExchangeError as error:  # a device that is absent may yet come
                if isinstance(error.__cause__, SetupError):
                    raise error.__cause__ from None

    def close(self, job: Job) -> None:
        self.connected, self._tried, self.failures = False, False, 0
        self.link.close()

    def write(self, values: Mapping[str, float], confirm: bool, job: Job) -> None:
        """Write the values, and see them arrive. `confirm` is False if a read will follow."""
        with self._attempt(job):
            with job.lock:
                job.writing = not job.abandoned and job.deadline.left() > 0
            if not job.writing:
                raise _NotStarted("it connected too late for this setpoint")
            self._write(values, job)
            if self.readbacks:
                self._await_arrival(job)
            elif confirm and not job.confirmed:
                self.link.ping(job.deadline)
                job.confirmed = True

    def check_arrival(self, written: Job, job: Job) -> None:
        """See that the values of an earlier job are still in force."""
        job.receipts.update(written.receipts)
        with self._attempt(job):
            self._await_arrival(job)

    def awaits(self, name: str) -> bool:
        """Whether an input takes time to arrive, so that a receipt does not tell where it is."""
        return name in self._plan.tolerances and name in self._reads

    def read(self, names: Collection[str], since: float | None, job: Job) -> None:
        """With no `since`, a value may be as old as `max_age`."""
        try:
            with self._attempt(job):
                oldest = time.monotonic() - self._plan.settings.max_age
                self._read(names, oldest if since is None else since, job)
        finally:
            if job.abandoned:
                self._report_stray({name: sample.number for name, sample in job.samples.items()})

    def survey(self, job: Job) -> None:
        """Read every signal, and keep a stale sample where no fresh one comes."""
        stale: dict[str, Sample] = {}
        try:
            with self._attempt(job):
                since = time.monotonic() - self._plan.settings.max_age
                self._read(self._reads, since, job, stale)
        finally:
            for name, sample in stale.items():
                job.samples.setdefault(name, replace(sample, problem=sample.problem or "stale"))

    def interrupt(self) -> None:
        with suppress(Exception):
            self.link.interrupt()

    def _write(self, values: Mapping[str, float], job: Job) -> None:
        raw = {name: _raw(address, values[name]) for name, address in self.writes.items()}
        job.confirmed = self.confirms
        try:
            for name, receipt in self.link.write(raw, job.deadline):
                # Scaling there and back must not look like a change that the device has made.
                same = math.isclose(receipt.value, raw[name], rel_tol=1e-14)
                value = values[name] if same else _scaled(self.writes[name], receipt.value)
                job.receipts[name] = Receipt(value, receipt.problem, receipt.sent)
                if tracing():
                    self.link.trace("=", f"write {name} {value!r} {receipt.problem}")
        except ExchangeError as error:
            job.writing = error.sent is not False
            raise

    def _read(
        self, names: Collection[str], since: float, job: Job, stale: dict[str, Sample] | None = None
    ) -> None:
        waiting, stale = dict.fromkeys(names), {} if stale is None else stale
        while waiting:
            asked = time.monotonic()
            try:
                for name, raw in self.link.read(list(waiting), since, job.deadline):
                    if (sample := self._sample(name, raw)).time >= since:
                        job.samples[name] = sample
                        waiting.pop(name, None)
                    else:
                        stale[name] = sample
            except LinkError:
                if job.deadline.left() or not (waiting and waiting.keys() <= stale.keys()):
                    raise
                raise LinkError(_none_fresh(waiting, stale)) from None  # a poll was cut short
            if waiting and not _pause_to_poll(job.deadline, asked):
                raise _Stale(_none_fresh(waiting, stale))

    def _sample(self, name: str, raw: Sample) -> Sample:
        value, problem = _scaled(self._reads[name], raw.value), raw.problem
        if not (problem or math.isfinite(value)):
            problem = "not a number" if math.isnan(value) else "over range"
        if tracing():
            self.link.trace("=", f"read {name} {value!r} {problem}")
        return Sample(value, problem, raw.time) if problem or value != raw.value else raw

    def _await_arrival(self, job: Job) -> None:
        since = time.monotonic()
        waiting = self.readbacks
        while True:
            try:
                self._read(waiting, since, job)
            except LinkError:
                if waiting is self.readbacks or job.deadline.left():
                    raise  # or else the time ran out during a poll, and the last one stands
            job.confirmed = True
            waiting = [name for name in waiting if self._on_its_way(name, job)]
            if not waiting:
                return
            if not _pause_to_poll(job.deadline, since):
                name = waiting[0]
                raise _NotArrived(
                    f"'{name}' has not arrived: it reads {job.samples[name].value:.9g}, and was "
                    f"set to {job.receipts[name].value:.9g}. If it is only slow, raise [loop] "
                    "timeout; if it is near enough, raise its tolerance"
                )
            since = time.monotonic()

    def _on_its_way(self, name: str, job: Job) -> bool:
        receipt, tolerance = job.receipts.get(name), self._plan.tolerances.get(name)
        if receipt is None or receipt.problem or tolerance is None:
            return False
        return abs(job.samples[name].number - receipt.value) > tolerance * (1 + 1e-9)

    @contextmanager
    def _attempt(self, job: Job) -> Iterator[None]:
        """Connect if need be, and keep count of how the link is doing."""
        try:
            if not self.connected:
                self._connect(job)
            yield
        except _NotStarted:
            raise
        except Exception as error:
            answered = isinstance(error, ReadingError)
            self.connected &= answered or isinstance(error, _Stale)
            if answered and not isinstance(error, _NotArrived):
                self.failures = 0
            elif not job.deadline.cancelled:
                self.failures += 1
            self.last_error = str(error)
            if isinstance(error, ExchangeError):
                raise
            if not isinstance(error, SetupError):  # a library may raise anything
                self.last_error = f"{type(error).__name__}: {plain(str(error))}"
            raise LinkError(self.last_error) from error
        self.failures, self.last_error = 0, ""

    def _connect(self, job: Job) -> None:
        first, self._tried = not self._tried, True
        deadline = Deadline(max(job.deadline.left(), CONNECT_TIME))
        (self.link.connect if first else self.link.reconnect)(deadline)
        self.connected = True
        for name, address in self.writes.items():
            low, high = _ordered(_scaled, address, self.link.limits(name))
            least, most = self._bounds[name]
            slack = 1e-6 * max((abs(end) for end in (low, high) if math.isfinite(end)), default=0)
            if least < low - slack or most > high + slack:
                problem = (
                    f"the device takes '{name}' only from {low:.9g} to {high:.9g}, but its "
                    f"min..max is {least:.9g}..{most:.9g}. Set min and max within that range."
                )
                if first:
                    raise SetupError(problem)
                log.warning("link '%s': %s", self.name, problem)  # `safe` must still get through

    def _grid(self, name: str) -> float | None:
        address, raw = self.writes[name], self.link.resolution(name)
        if not raw:
            return None
        grid = float(f"{raw * abs(address.factor):.15g}")
        steps = address.offset / grid
        # A grid is the multiples of one number. Where the offset shifts it, the receipts tell.
        return grid if abs(steps - round(steps)) < 1e-6 else None

    def _stray(self, values: Mapping[str, float]) -> None:
        self._report_stray({name: _scaled(self._reads[name], v) for name, v in values.items()})

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except SetupError as error:
            raise type(error)(f"link '{self.name}': {error}") from None


class _NotStarted(LinkError):
    pass


class _Stale(LinkError):
    """The connection stands, and a new one would lose what is on its way."""


class _NotArrived(ReadingError):
    pass


def _pause_to_poll(deadline: Deadline, last_began: float) -> bool:
    """False if another poll might be cut short, which would cost a reconnection."""
    return deadline.left() >= POLL + 2 * (time.monotonic() - last_began) and deadline.pause(POLL)


def _none_fresh(names: Collection[str], stale: Mapping[str, Sample]) -> str:
    name = next(iter(names))
    last = f" (the last was {stale[name].problem or 'stale'})" if name in stale else ""
    return f"no fresh value of '{name}' came in time{last}"


def _raw(address: Address, value: float) -> float:
    return (value - address.offset) / address.factor


def _scaled(address: Address, raw: float) -> float:
    if address.factor == 1 and not address.offset:
        return float(raw)
    return float(f"{raw * address.factor + address.offset:.15g}")  # 3 × 0.1 is 0.3


def _ordered(
    convert: Callable[[Address, float], float], address: Address, ends: tuple[float, float]
) -> tuple[float, float]:
    low, high = sorted(convert(address, end) for end in ends)
    return low, high
