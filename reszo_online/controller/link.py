"""The adapter as the loop uses it: timed, checked, and with a memory of its failures."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from adapters import Adapter, LinkError, PlantFinished, Reading, ReadingError, SetupError
from adapters.contract import PlantAbsent
from reszo_online.controller.faults import Fault, Guard
from reszo_online.controller.logs import Throttle
from reszo_online.text import printable

log = logging.getLogger(__name__)
T = TypeVar("T")

FIRST_BACKOFF, LONGEST_BACKOFF = 0.05, 2.0
# Once asked to stop, an exchange gets these seconds, or this many times the slowest so far.
LEAST_GRACE, GRACE_FACTOR = 2.0, 3.0
# The last ramp gives up on a plant that has missed this many answers, over this many seconds.
LAST_TRIES, LAST_SECONDS = 3, 3.0


class _Abandoned(BaseException):
    """Breaks out of an adapter's call, past its own handlers."""


class Link:
    def __init__(self, adapter: Adapter[Any], guard: Guard, timeout: float) -> None:
        self.adapter, self._guard, self._timeout = adapter, guard, timeout
        self.now = adapter.now
        self.real_time = time.monotonic if adapter.owns_clock else adapter.now
        self.latest: Reading | None = None
        self.round_trip: float | None = None
        self.slowest = 0.0
        self.problem = ""  # why the plant is not answering
        self.misses = 0  # calls in a row with no answer
        self.busy_since: float | None = None
        self.impatient = False
        self._silent_since = self._last_news = self.real_time()
        self._silence_logged = self._provisional = False
        self._silences, self._bad_readings = Throttle(), Throttle()

    def read(self, seq: int, setpoint: Sequence[float]) -> Reading:
        try:
            self.latest = reading = self._guard.check(
                self._call(self.adapter.exchange, seq, setpoint)
            )
        except ReadingError as error:
            self._guard.check_outputs(error.outputs)
            self._bad_readings.warn(log, f"unusable reading: {printable(error, 300)}")
            raise
        return reading

    def apply(self, seq: int, setpoint: Sequence[float]) -> None:
        """If the plant answers with a reading anyway, its outputs can still trip."""
        adapter = self.adapter
        try:
            if type(adapter).apply is Adapter.apply:
                self._guard.check_outputs(self._call(adapter.exchange, seq, setpoint).outputs)
            else:
                self._call(adapter.apply, seq, setpoint)
        except ReadingError as error:
            self._guard.check_outputs(error.outputs)
            raise

    def prepare(self, seq: int, setpoint: Sequence[float]) -> None:
        """Apply a setpoint that is to settle. Only its reading will show that the link works."""
        self._provisional = True
        try:
            self.apply(seq, setpoint)
        except ReadingError:
            pass  # of a plant on the move
        finally:
            self._provisional = False

    def wait(self, until: float, timeout: float) -> None:
        """Until a time on the plant's clock, for `timeout` real seconds at most."""
        before = self.now()
        try:
            self.adapter.wait(until, timeout)
        except (LinkError, ReadingError):
            pass  # the next exchange will tell
        except PlantFinished:
            raise
        except Exception as error:
            raise _fault(error) from error
        if self.adapter.must_answer:
            self._watch_clock(moved=self.now() != before)

    def _watch_clock(self, moved: bool) -> None:
        """A simulator that has gone lets no time pass, so a wait for it would never end."""
        now = self.real_time()
        if moved:
            self._heard(now)
        elif now - self._last_news > self._patience():
            self._missed(LinkError("the simulator's clock stands still"), self._last_news)

    def rest(self, until: float, timeout: float) -> None:
        """As `wait`, but until a time on the `real_time` clock."""
        if not self.adapter.owns_clock:
            return self.wait(until, timeout)
        seconds = max(0.0, min(timeout, until - self.real_time()))
        return self.wait(math.inf, seconds) if self.adapter.must_answer else time.sleep(seconds)

    @property
    def backoff(self) -> float:
        """Seconds to rest before the next try. A single lost reply is retried at once."""
        if self.misses < 2 or self.adapter.must_answer:
            return 0.0
        return min(LONGEST_BACKOFF, FIRST_BACKOFF * 2.0 ** min(self.misses - 2, 16))

    @property
    def silence(self) -> float:
        return self.real_time() - self._silent_since if self.misses else 0.0

    @property
    def hopeless(self) -> bool:
        """Whether the last ramp should give up."""
        if self.impatient and self.round_trip is None:
            return self.misses > 0
        return self.misses >= LAST_TRIES and self.silence >= LAST_SECONDS

    @property
    def grace(self) -> float:
        return max(LEAST_GRACE, GRACE_FACTOR * self.slowest)

    def abandon(self) -> None:
        """From a signal handler: make the call in progress fail, as if it had timed out."""
        if self.busy_since is not None:
            self.busy_since = None
            raise _Abandoned

    def _patience(self) -> float:
        return min(self._timeout, self.grace) if self.impatient else self._timeout

    def _call(
        self, call: Callable[[int, Sequence[float], float], T], seq: int, setpoint: Sequence[float]
    ) -> T:
        timeout, began = self._patience(), self.real_time()
        try:
            try:
                self.busy_since = began
                result = call(seq, setpoint, timeout)
            finally:
                self.busy_since = None
        except _Abandoned:
            raise self._missed(LinkError("gave up waiting for the plant"), began) from None
        except LinkError as error:
            raise self._missed(error, began) from None
        except ReadingError:
            self._answered(began)
            raise
        except PlantFinished:
            raise
        except Exception as error:
            raise _fault(error) from error
        self._answered(began)
        return result

    def _answered(self, began: float) -> None:
        now = self.real_time()
        self.round_trip = took = now - began
        if took > self.slowest:
            self.slowest = took
        if not self._provisional:
            self._heard(now)

    def _heard(self, now: float) -> None:
        self._last_news = now
        if self.misses:
            if self._silence_logged:
                log.info("the plant answers again, after %.1f s", self.silence)
            self.misses, self.problem, self._silence_logged = 0, "", False

    def _missed(self, error: LinkError, began: float) -> LinkError:
        if not self.misses:
            self._silent_since = began
        self.misses += 1
        self._last_news = self.real_time()
        self.problem = printable(error, 300) or "no answer"
        waited = self._last_news - began > 0.9 * self._timeout
        if waited and self.round_trip is None and not isinstance(error, PlantAbsent):
            self.problem = (
                f"{self.problem.rstrip('.')}. A slow plant needs a longer [loop] timeout."
            )
        self._silence_logged |= self._silences.warn(log, f"retrying: {self.problem}")
        return error


def _fault(error: Exception) -> Fault:
    if isinstance(error, SetupError):
        return Fault(str(error))
    return Fault(f"internal error in the adapter: {type(error).__name__}: {error}")
