"""What the controller is doing, as one value that other threads and processes may read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from typing import Any, Self


class State(StrEnum):
    RUNNING = "running"  # dithering and learning
    RETURNING = "returning"  # ramping back to the estimate, and then running
    WAITING = "waiting"  # at the estimate, until the outputs meet their `require`
    VERIFYING = "verifying"  # alternating between the start and the estimate
    PAUSED = "paused"  # at the estimate or where `revert` put it, with no dither
    SAFE = "safe"  # at the safe values, on request
    TRIPPED = "tripped"  # at the safe values, after a reading past a trip level
    FAULTED = "faulted"  # at the safe values, after any other fault
    STOPPING = "stopping"  # on the last ramp
    STOPPED = "stopped"
    FINISHED = "finished"


# The columns of an export, beside those of the inputs and outputs.
COLUMNS = ("seq", "time", "status", "cost", "cycle", "controller_state", "round_trip", "note")

AT_FAULT = frozenset({State.TRIPPED, State.FAULTED})
AT_SAFE = AT_FAULT | {State.SAFE}


@dataclass(frozen=True)
class Status:
    """Every number is finite. Vectors are in the order of `inputs`; times are in seconds."""

    state: State
    reason: str = ""  # why it is in this state
    ramping: bool = False  # not yet where this state holds the plant, or never got there
    live: bool = True  # False once the process has ended
    time: float = 0.0  # Unix time of the loop's last sign of life
    stall_after: float = 0.0  # a live loop that gives no sign for this long has stalled
    cycles: int = 0  # readings used, over the whole run
    target_cycles: int | None = None
    skipped: int = 0  # unusable readings
    lost: int = 0  # setpoints that got no answer
    overruns: int = 0  # cycles that outlasted the period
    start_cost: float | None = None
    cost: float | None = None  # the latest reading
    inputs: tuple[str, ...] = ()
    setpoint: tuple[float, ...] = ()  # the latest one sent
    estimate: tuple[float, ...] = ()
    dither: tuple[float, ...] = ()
    outputs: Mapping[str, float] = field(default_factory=dict)
    noise: float | None = None
    phase: str | None = None
    link_problem: str = ""  # why the plant is not answering; empty while it is
    round_trip: float | None = None
    lateness: float | None = None  # of the latest cycle, against its slot in the period
    last_contact: float | None = None  # Unix time of the last request that the plant answered
    reading_problem: str = ""  # why the latest reading was unusable
    position: tuple[float, ...] = ()  # the likeliest place of the plant
    confirmed: bool = False  # the plant has shown that it is there
    start: tuple[float, ...] = ()  # where the run began
    frozen: tuple[str, ...] = ()  # the names of the inputs that the operator has frozen
    at_bound: tuple[str, ...] = ()  # of the others whose estimate is at their min or max
    ineffective: tuple[str, ...] = ()  # of those with no measurable effect
    uncertainty: tuple[float | None, ...] = ()  # the standard deviation of the optimum's place
    sensitivity: tuple[float | None, ...] = ()  # what a move by 1% of the input's range costs
    dither_cost: float | None = None  # how much worse the dither makes the mean cost
    response_time: float | None = None  # in cycles
    response_seconds: float | None = None
    converged: bool = False
    note: str = ""  # what the method wants the operator to know
    elapsed: float = 0.0  # that a controller has been running, over the whole run
    verify_progress: float | None = None  # from 0 to 1, while verifying
    # The latest verification: `start_cost`, `estimate_cost`, `gain` with its 95% interval `low` to
    # `high` (positive is better), `readings`, and the `cycle` and Unix `time` at which it ended.
    gain: Mapping[str, float] | None = None
    revision: int = 0  # counts the reloads of this process

    @property
    def at_fault(self) -> bool:
        return self.state in AT_FAULT

    def stalled(self, now: float) -> bool:
        """Whether, at Unix time `now`, the loop should have given a sign of life and has not."""
        return self.live and now - self.time > self.stall_after

    def as_dict(self) -> dict[str, Any]:
        """Ready for `json.dumps`."""
        return dict(vars(self))

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Self:
        known = {f.name: stored[f.name] for f in fields(cls) if f.name in stored}
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in known.items()
        }
        values["state"] = State(stored["state"])
        return cls(**values)
