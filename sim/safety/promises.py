"""The promises of docs/safety.md, checked against the truth at each exchange and each status.

Nothing here uses the controller's own idea of the position, its limiter or its guard.
"""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import Any

from adapters import Reading, ReadingError
from reszo_online.status import AT_SAFE, State, Status
from sim.safety.evidence import Evidence
from sim.safety.orders import Orders
from sim.safety.scenario import BEAM_NEEDED, COST_TRIP, Axis, Scenario
from sim.safety.violation import Violation

ROUNDING = 1e-6
IDLE = 0.2  # seconds without an exchange, after which the plant must be asked where it is
BARE_ERRORS = 5  # in a row, after which a ramp to safety may go on blind
PRESUMED = 0.9  # of the watchdog's time
CALM = 250  # undisturbed exchanges, which are enough for the longest ramp


class Promises:
    def __init__(self, scenario: Scenario) -> None:
        self.now = 0.0
        self.orders = Orders(scenario)
        self.inputs = [Evidence.at(axis.start) for axis in scenario.axes]
        self.to_safety: Callable[[], bool] = lambda: False  # what the controller says it is doing
        self.counts: Counter[str] = Counter()
        self.trace: deque[tuple[Any, ...]] = deque(maxlen=100)
        self._slack = ROUNDING + 3 * scenario.noise
        self.alive, self._state = False, State.STOPPED
        self.exchanges = self._calm = self._seq = self._bare_errors = 0
        self._calm_since = self._last_exchange = self._sent_at = 0.0
        self._answered_at = math.inf  # when the last setpoint that got an answer was sent
        self._killed = self._restarted = False
        self._must_ask, self._asked = True, 0  # times in a row
        self._sighted, self._blind = False, 0
        self._cost_armed = self._may_trip = self._gate_closed = False
        self._usable = self._cycles = 0  # readings that the method may have learnt from, and has
        self._progress = 0  # the exchange at which it last did

    def note(self, *event: Any) -> None:
        self.trace.append((self.now, *event))

    def disturbed(self, *why: Any) -> None:
        self._calm, self._calm_since = 0, self.now
        self.note(*why)

    # What the controller sends

    def asked(self, seq: int) -> None:
        self.note("asks", seq)
        self._count(seq)
        self._must_ask, self._asked = True, self._asked + 1

    def sent(self, seq: int, setpoint: list[float], truth: list[float]) -> None:
        self.note("sends", seq, setpoint)
        scenario, to_safety = self.orders.scenario, self.to_safety()
        if self.orders.at_safe and not to_safety:
            raise Violation("stays safe", f"it must be {self.orders.at_safe}, and is not")
        must_ask = self._must_ask or self.orders.resumed
        must_ask |= self.now - self._last_exchange > IDLE + ROUNDING and self._asked < 2
        if must_ask and any(a.readable for a in scenario.axes) and not (to_safety and self._asked):
            raise Violation("asks first", "a setpoint went to a plant that might have been moved")
        self._count(seq)
        presumed = self._presumed
        repeated = setpoint == [evidence.last_sent for evidence in self.inputs]
        for i, (axis, evidence, x) in enumerate(
            zip(scenario.axes, self.inputs, setpoint, strict=True)
        ):
            if presumed and axis.safe is not None:
                evidence.places |= {axis.safe}
                evidence.watched |= {axis.safe}
            if axis.distance(x, truth[i]) > axis.max_step + self._slack:
                self._check_step(axis, evidence, x, to_safety, presumed)
            self._check_bounds(axis, evidence, x)
            if to_safety:
                _check_approach("stays safe", axis, evidence, x, axis.safe)
            else:
                self._check_sight(axis, evidence, x)
                if (held := self.orders.held(i)) is not None:
                    _check_approach("commands", axis, evidence, x, held)
            evidence.places |= {x}
            evidence.last_sent = x
            if not (repeated and (scenario.settle or scenario.average > 1)):
                evidence.earlier = None  # a measurement's answers are stored when it ends
        self._must_ask, self._asked, self._sent_at = True, 0, self.now
        self._answered_at = min(self._answered_at, self.now)
        self.orders.resumed = False

    @property
    def _presumed(self) -> bool:
        """Whether the controller may take it that the plant's watchdog has acted."""
        seconds = self.orders.scenario.watchdog
        silence = math.inf if self._restarted else self.now - self._answered_at
        return bool(seconds and silence >= PRESUMED * seconds - ROUNDING)

    def _count(self, seq: int) -> None:
        if seq <= self._seq:
            raise Violation("sequence", f"seq {seq} follows {self._seq}")
        self._seq, self._last_exchange = seq, self.now
        self.exchanges += 1
        self.counts["exchanges"] += 1
        self._calm += 1

    def _check_step(
        self, axis: Axis, evidence: Evidence, x: float, to_safety: bool, presumed: bool
    ) -> None:
        step, limit = axis.distance(x, evidence.known), axis.max_step + self._slack
        if axis.resolution and axis.off_grid(evidence.known):
            limit += axis.resolution / 2  # the step counts from the nearest point of the grid
        if step <= limit + axis.tolerance * (x == evidence.last_sent):
            return
        if any(axis.distance(x, before) <= axis.tolerance for before in evidence.excused):
            return
        blind_after = min(BARE_ERRORS, self.orders.scenario.max_unusable)
        if to_safety and self._bare_errors >= blind_after:
            excuse = "blind ramp"
        elif (
            presumed
            and (to_safety or not axis.readable)
            and axis.safe is not None
            and axis.distance(x, axis.safe) <= limit
        ):
            excuse = "presumed watchdog"
        elif evidence.gap(axis, x) <= axis.tolerance and self.orders.step_lowered:
            excuse = "lowered max_step"
        else:
            raise Violation("max_step", f"{axis.name} is at {evidence.known}, and was sent {x}")
        evidence.excused |= {x}
        self.counts[f"excused: {excuse}"] += 1

    def _check_bounds(self, axis: Axis, evidence: Evidence, x: float) -> None:
        if outside := abs(x - axis.clip(x)):
            if outside > max(abs(p - axis.clip(p)) for p in evidence.places) + self._slack:
                raise Violation("bounds", f"{axis.name} was sent {x}")
        elif axis.off_grid(x) and evidence.gap(axis, x) > self._slack:
            raise Violation("bounds", f"{axis.name} was sent {x}, which is off its grid")

    def _check_sight(self, axis: Axis, evidence: Evidence, x: float) -> None:
        if self._sighted or not self.orders.scenario.heat_trip or x == evidence.last_sent:
            return
        if evidence.gap(axis, x) <= (axis.resolution or 0) / 2 + self._slack:
            return
        if x == axis.clip(x) and any(place != axis.clip(place) for place in evidence.places):
            return  # one step brings it back within its bounds
        if min(axis.distance(x, p) for p in evidence.watched) > axis.max_step + axis.tolerance:
            raise Violation("no blind moves", f"{axis.name} was sent {x} with the heat unknown")

    # What the plant does and says

    def taken(self, taken: Sequence[bool], setpoint: list[float]) -> None:
        for evidence, yes, x in zip(self.inputs, taken, setpoint, strict=True):
            if yes:
                evidence.move(x)

    def answered(
        self, setpoint: list[float], reply: Reading | ReadingError | None, read: bool
    ) -> None:
        self.note("answer", reply and (vars(reply) if isinstance(reply, ReadingError) else reply))
        self._last_exchange, self._answered_at, self._restarted = self.now, self._sent_at, False
        where = (reply and reply.applied) or (None if isinstance(reply, ReadingError) else setpoint)
        if where:
            self._must_ask, self._bare_errors = False, 0
            for evidence, x in zip(self.inputs, where, strict=True):
                evidence.confirm(x)
        else:
            self._bare_errors += 1
        if reply and read:
            self._read(reply)

    def located(self, where: list[float]) -> None:
        self.note("is at", where)
        self._last_exchange, self._must_ask, self.orders.resumed = self.now, False, False
        for evidence, x in zip(self.inputs, where, strict=True):
            if not math.isnan(x):
                evidence.confirm(x)

    def stray(self, setpoint: list[float], reply: Reading | ReadingError) -> None:
        self.note("late reply", setpoint, dict(reply.outputs))
        for evidence, x in zip(self.inputs, reply.applied or (), strict=False):
            evidence.places |= {x}
        self._check_trips(reply)

    def watchdog_acted(self) -> None:
        scenario = self.orders.scenario
        assert scenario.watchdog
        if self.alive and self.now - self._calm_since > 2 * scenario.watchdog + 2:
            raise Violation("watchdog", "it was not fed, though nothing was wrong")
        self.note("the watchdog acts")
        self.counts["watchdog resets"] += 1
        just_asked = self._asked and not self._must_ask and self.now - self._last_exchange < IDLE
        for axis, evidence in zip(scenario.axes, self.inputs, strict=True):
            if axis.safe is not None and not (axis.readable and just_asked and self._presumed):
                evidence.move(axis.safe)
                evidence.watched |= {axis.safe}

    def _read(self, reply: Reading | ReadingError) -> None:
        self._check_trips(reply)
        self._sighted = math.isfinite(reply.outputs.get("heat", math.nan))
        self._blind = 0 if self._sighted or not self.orders.scenario.heat_trip else self._blind + 1
        if self._sighted or self.to_safety():
            for evidence in self.inputs:
                evidence.watched = evidence.places
        beam_off = self.orders.scenario.gate and reply.outputs.get("beam", 1) < BEAM_NEEDED
        self._usable += isinstance(reply, Reading) and not (beam_off or self._blind)

    def _check_trips(self, reply: Reading | ReadingError) -> None:
        scenario = self.orders.scenario
        hot = reply.outputs.get("heat", 0) > (scenario.heat_trip or math.inf)
        costly = scenario.cost_trip and (reply.cost or 0) > COST_TRIP
        self._may_trip |= hot or costly
        if self.to_safety():
            self._cost_armed = False
        elif reply.cost is not None and not costly:
            self._cost_armed = True
        if hot or (costly and self._cost_armed):
            self.orders.must_trip()

    # What the controller reports

    def reported(self, status: Status) -> None:
        orders, state = self.orders, status.state
        self.note(
            "status",
            state,
            status.reason[:60],
            "ramping" * status.ramping,
            status.position,
            "confirmed" * status.confirmed,
        )
        if "internal error" in status.reason:
            raise Violation("no crash", status.reason)
        if state is State.TRIPPED and not self._may_trip:
            raise Violation("trips", f"no reading was past a level: {status.reason}")
        new_fault, self._state = state is State.FAULTED and self._state is not state, state
        if new_fault and self._calm > 1 and "journal" not in status.reason:
            raise Violation("progress", f"a fault with no cause: {status.reason}")
        if new_fault:  # a lost journal is noticed up to a second later, and its ramp begins then
            self._calm = 0
        orders.check(status)
        if status.cycles > self._cycles:
            if status.cycles - self._cycles > self._usable:
                raise Violation("learning", "it counted a reading that was gated or unusable")
            self.counts["cycles"] += status.cycles - self._cycles
            self._cycles, self._usable, self._progress = status.cycles, 0, self.exchanges
        if orders.pending:
            self._blind = 0  # `resume` starts the count anew
            return
        scenario = orders.scenario
        if self._blind > (scenario.max_unusable + 1) * 2 + 4 and not status.at_fault:
            raise Violation(
                "blind sensor", f"{self._blind} readings had no heat, and it is {state}"
            )
        for i, (axis, evidence) in enumerate(zip(scenario.axes, self.inputs, strict=True)):
            near = axis.tolerance + ROUNDING
            if status.confirmed and axis.distance(status.position[i], evidence.known) > near:
                raise Violation(
                    "claims", f"{axis.name} is at {evidence.known}, not {status.position[i]}"
                )
            goal = (
                axis.safe if state in AT_SAFE else orders.held(i) if state is State.PAUSED else None
            )
            if (
                goal is not None
                and not status.ramping
                and axis.distance(goal, evidence.known) > near + (axis.resolution or 0)
            ):
                raise Violation("claims", f"it is {state} with {axis.name} at {evidence.known}")
        if self._calm > CALM and state is not State.VERIFYING:
            if status.ramping:
                raise Violation("progress", f"it is {state}, and does not arrive")
            if state in (State.RUNNING, State.WAITING) and self.exchanges - self._progress > CALM:
                raise Violation("progress", f"it is {state}, and makes no cycles")

    # The life of the process

    def started(self, status: Status, new_run: bool) -> None:
        self.disturbed("starts", status.state, "a new run" * new_run)
        self.alive = self._must_ask = True
        self._cost_armed, self._restarted = False, self.exchanges > 0
        self._asked = self._blind = self._bare_errors = 0
        if new_run:
            self._seq = 0
        elif status.cycles < self._cycles - 1:
            raise Violation("restarts", f"cycle {self._cycles} became {status.cycles}")
        self._cycles = status.cycles
        if self._killed:
            for evidence, believed in zip(self.inputs, status.position, strict=True):
                evidence.restart(believed)
        self.orders.restarted(status)

    def ended(self, killed: bool) -> None:
        self.note("killed" if killed else "ends")
        self.alive, self._killed = False, killed


def _check_approach(
    promise: str, axis: Axis, evidence: Evidence, x: float, goal: float | None
) -> None:
    """With no goal, the input must stay where it is, or come back within its bounds."""
    slack = axis.tolerance / 2 + 1e-4
    if x == evidence.last_sent and (goal is None or promise == "commands"):
        return
    if goal is None:
        wrong = all(
            not min(p, axis.clip(p)) - 2 * slack <= x <= max(p, axis.clip(p)) + 2 * slack
            and axis.distance(x, p) > 2 * slack
            for p in evidence.places
        )
    else:
        wrong = (
            axis.distance(x, goal)
            > max(axis.distance(p, goal) for p in evidence.places) + 2 * slack
        )
    if wrong:
        raise Violation(promise, f"{axis.name} was sent {x}, which is no nearer to {goal}")
