"""What the controller is doing, as one value that other threads and processes may read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from reszo_online.controller.states import AT_FAULT, State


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
