"""The adapter as the loop uses it: every call gives one result, and none can hang for ever."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

from adapters import (
    Adapter,
    ExchangeError,
    LinkError,
    PlantFinished,
    Reading,
    ReadingError,
    SetupError,
)
from adapters.contract import PlantAbsent
from reszo_online.arguments import Vector
from reszo_online.config.tables import Loop
from reszo_online.position import Delivered
from reszo_online.text import printable
from reszo_online.throttle import Throttle

log = logging.getLogger(__name__)

FIRST_BACKOFF, LONGEST_BACKOFF = 0.05, 0.5
# Once asked to stop, an exchange gets these seconds, or this many times the slowest so far.
LEAST_GRACE, GRACE_FACTOR = 2.0, 3.0
PREEMPT = 0.5  # seconds that an exchange may keep the plant from its way to safety
OVERTIME = 0.25  # seconds past its timeout in which an adapter may still give up by itself
SLOW_PLANT = ". A slow plant needs a longer [loop] timeout."

LateReplies = deque[tuple[int, Sequence[float] | None]]  # as `Wiring.report_late` gives them


class Request(Enum):
    READ = "apply a setpoint and take a reading"
    APPLY = "apply it, with no need of a reading"
    PREPARE = "apply one that is to settle, whose answer proves nothing of the sensors"
    LOCATE = "ask where the plant is"


@dataclass(slots=True)
class Result:
    """All that one call of the adapter showed. The guard completes it."""

    answered: bool
    delivered: Delivered
    cost: float | None = None
    outputs: Mapping[str, float] = field(default_factory=dict)
    applied: Vector | None = None
    error: str = ""  # why it is no usable reading
    measured: bool = False  # a reading was due in it
    preempted: bool = False  # it was cut short for a command
    own_cost: float | None = None  # the plant's, where `cost` has the terms of targets too


class Fault(Exception):
    """The run cannot go on. The message says why."""


class _Interrupt(BaseException):
    """Breaks out of an adapter's call, past its own handlers."""


class Link:
    def __init__(self, adapter: Adapter[Any], loop: Loop, late: LateReplies) -> None:
        self.adapter, self.loop, self.late = adapter, loop, late
        self.now = adapter.now
        self.real_time: Callable[[], float] = time.monotonic if adapter.owns_clock else adapter.now
        self.readable = np.array(adapter.readable(), dtype=bool)
        self.round_trip: float | None = None
        self.slowest = 0.0
        self.problem = ""  # why the plant is not answering
        self.misses = 0  # calls in a row with no answer
        self.stopping = False
        self._call: tuple[float, bool] | None = None  # its start, and whether it goes to safety
        self._overdue: tuple[float, bool] | None = None  # the call that is to be interrupted
        self._silent_since = self._last_news = self.real_time()
        self._silence_logged = False
        self._silences = Throttle()

    def exchange(
        self,
        request: Request,
        seq: int,
        setpoint: Vector,
        to_safety: bool = False,
        limit: float = math.inf,
    ) -> Result:
        """It takes at most `limit` seconds. Raises Fault or PlantFinished."""
        adapter, began = self.adapter, self.real_time()
        timeout = min(self._timeout(to_safety), limit)
        try:
            try:
                self._call = began, to_safety
                if request is Request.READ:
                    reply: Any = adapter.exchange(seq, setpoint.tolist(), timeout)
                elif request is Request.LOCATE:
                    reply = adapter.read_position(seq, timeout)
                else:
                    reply = adapter.apply(seq, setpoint.tolist(), timeout)
            finally:
                self._call = None
            result = _from_reply(reply, setpoint.size)
        except _Interrupt:
            self._call = None
            if self.real_time() - began < min(timeout + OVERTIME, self.grace):
                return Result(False, None, error="interrupted", preempted=True)
            # An adapter that is interrupted explains nothing, so its last explanation stands.
            cause = self.problem.removesuffix(SLOW_PLANT) or f"no answer within {timeout:g} s"
            self._missed(LinkError(cause), began)
            return Result(False, None, error=self.problem)
        except ExchangeError as error:
            result = _from_error(error, setpoint.size)
            if not result.answered:
                self._missed(error, began)
                return result
            result.measured = request is Request.READ or bool(result.outputs)
        except PlantFinished:
            raise
        except Exception as error:
            raise _fault(error) from error
        now = self.real_time()
        self.round_trip = took = now - began
        self.slowest = max(self.slowest, took)
        if request in (Request.PREPARE, Request.LOCATE):  # the meter may be silent all the same
            result.measured = False
        else:
            self._heard(now)
        return result

    def wait(self, until: float, timeout: float) -> None:
        """Until a time on the plant's clock, for `timeout` real seconds at most."""
        before = self.now()
        try:
            self.adapter.wait(until, timeout)
        except ExchangeError as error:  # the next exchange will tell of the link
            self.adapter.wiring.report_stray(error.outputs, error.cost)
        except PlantFinished:
            raise
        except Exception as error:
            raise _fault(error) from error
        if self.adapter.must_answer:
            self._watch_clock(moved=self.now() != before)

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
    def grace(self) -> float:
        return max(LEAST_GRACE, GRACE_FACTOR * self.slowest)

    def overdue(self, safety_waits: Callable[[], bool]) -> bool:
        """For any thread: whether the call in progress should be interrupted."""
        call = self._call
        if late := call is not None and self._is_overdue(call, safety_waits):
            self._overdue = call
        return late

    def _is_overdue(self, call: tuple[float, bool], safety_waits: Callable[[], bool]) -> bool:
        took, timeout = self.real_time() - call[0], self.loop.timeout
        if took < PREEMPT:
            return False
        if call[1] and not (self.stopping and self.misses):
            # Some adapters ignore their timeout. A slow move gets longer at each try.
            return took > max(timeout, self.grace) * 2.0 ** min(self.misses, 4) + OVERTIME
        longest = self.grace if self.stopping else max(timeout, self.loop.max_silence or math.inf)
        return took > longest + OVERTIME or (not call[1] and safety_waits())

    def interrupt(self, any_call: bool = False) -> None:
        """On the loop's thread, as from a signal handler: end the call that is overdue."""
        if self._call is not None and (any_call or self._call is self._overdue):
            self._call = None
            raise _Interrupt

    def _timeout(self, to_safety: bool = False) -> float:
        """A stop waits little for a silent plant, but lets a slow move to safety finish."""
        if self.stopping and (self.misses or not to_safety):
            return min(self.loop.timeout, self.grace)
        return self.loop.timeout

    def _watch_clock(self, moved: bool) -> None:
        """A simulator that has gone lets no time pass, so a wait for it would never end."""
        now = self.real_time()
        if moved:
            self._heard(now)
        elif now - self._last_news > self._timeout():
            self._missed(LinkError("the simulator's clock stands still"), self._last_news)

    def _heard(self, now: float) -> None:
        self._last_news = now
        if self.misses:
            if self._silence_logged:
                log.info("the plant answers again, after %.1f s", self.silence)
            self.misses, self.problem, self._silence_logged = 0, "", False

    def _missed(self, error: ExchangeError, began: float) -> None:
        if not self.misses:
            self._silent_since = began
        self.misses += 1
        self._last_news = self.real_time()
        self.problem = printable(error, 500) or "no answer"
        waited = self._last_news - began > 0.9 * self.loop.timeout
        if waited and self.round_trip is None and not isinstance(error, PlantAbsent):
            self.problem = self.problem.rstrip(".") + SLOW_PLANT
        self._silence_logged |= self._silences.warn(log, f"retrying: {self.problem}")


def _from_reply(reply: Any, size: int) -> Result:
    if not isinstance(reply, Reading):
        return Result(True, True, applied=_vector(reply, size))
    result = Result(True, True, reply.cost, reply.outputs, measured=True)
    if reply.applied is not None:
        result.applied = _vector(reply.applied, size)
        if result.applied is None:
            result.delivered, result.error = None, f"'applied' is not {size} finite numbers"
    return result


def _from_error(error: ExchangeError, size: int) -> Result:
    answered, sent = isinstance(error, ReadingError), np.broadcast_to(error.sent, size)
    return Result(
        answered,
        None if sent.all() else np.where(sent, np.nan, 0.0),
        error.cost,
        error.outputs,
        _vector(error.applied, size),
        printable(error, 500) or ("no usable reading" if answered else "no answer"),
    )


def _vector(values: Any, size: int) -> Vector | None:
    """None unless there is a number for each input, and none is infinite, and not all are NaN."""
    if values is None:
        return None
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError):
        return None
    usable = vector.shape == (size,) and not np.isinf(vector).any() and not np.isnan(vector).all()
    return vector if usable else None


def _fault(error: Exception) -> Fault:
    if isinstance(error, SetupError):
        return Fault(str(error))
    return Fault(f"internal error in the adapter: {type(error).__name__}: {error}")
