"""The controller's mode, and the one function that changes it."""

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from reszo_online.status import State

Event = Literal[
    "pause",
    "safe",
    "resume",
    "verify",
    "verified",
    "trip",
    "fault",
    "diverge",
    "stop",
    "finish",
    "give up",
]
ONLY_RESUME = "only `reszo resume` takes the plant off its safe values"
_ENDINGS = {"stop": State.STOPPED, "finish": State.FINISHED, "give up": State.FAULTED}


class Cause(NamedTuple):
    state: State
    reason: str


class Refused(Exception):
    """A command cannot be obeyed. The message says why."""


@dataclass(frozen=True)
class Mode:
    """Three independent facts. The state, the target and what is armed follow from them."""

    hold: Cause | None = None  # the operator's: paused or safe
    fault: Cause | None = None  # tripped or faulted
    ending: Cause | None = None  # how the process is to end: stopped, finished or faulted
    place: tuple[float, ...] | None = None  # where a pause holds the plant, if not at the estimate
    verifying: bool = False  # the operator's too, and for a time in place of any pause
    diverged: bool = False  # the fault would come back, so it is latched as a trip is

    @property
    def at_safe(self) -> bool:
        """Whether the plant belongs at its safe values, whatever else happens."""
        return bool(self.fault or (self.hold and self.hold.state is State.SAFE))

    @property
    def tripped(self) -> bool:
        return bool(self.fault and self.fault.state is State.TRIPPED)

    @property
    def cause(self) -> Cause | None:
        """The public state and its reason. None while the controller is free to seek."""
        if self.at_safe:
            return self.fault or self.hold
        if self.ending:
            return Cause(State.STOPPING, self.ending.reason)
        return Cause(State.VERIFYING, "on request") if self.verifying else self.hold

    @property
    def latch(self) -> dict[str, Any] | None:
        """What must outlast a restart, as the journal stores it."""
        lasting = self.fault if self.tripped or self.diverged else None
        if not (first := lasting or self.hold):
            return None
        return {
            **first._asdict(),
            "hold": self.hold._asdict() if lasting and self.hold else None,
            "place": self.place,
        }

    @classmethod
    def from_latch(cls, latch: dict[str, Any] | None) -> Self:
        if not latch:
            return cls()
        first = Cause(State(latch["state"]), latch["reason"])
        place = tuple(latch["place"]) if latch.get("place") else None
        if first.state in (State.PAUSED, State.SAFE):
            return cls(hold=first, place=place)
        hold = cls.from_latch(latch.get("hold")).hold
        return cls(hold, first, place=place, diverged=first.state is State.FAULTED)


def transition(
    mode: Mode, event: Event, reason: str, place: tuple[float, ...] | None = None
) -> Mode:
    """The mode after an event. Raises Refused, but never for `safe`, a stop or a fault."""
    mode_after = replace(mode, verifying=False)
    match event:
        case "safe":
            return replace(mode_after, hold=Cause(State.SAFE, reason), place=None)
        case "trip" if not mode.tripped:
            return replace(mode_after, fault=Cause(State.TRIPPED, reason))
        case "fault" | "diverge" if not mode.fault:
            fault = Cause(State.FAULTED, reason)
            return replace(mode_after, fault=fault, diverged=event == "diverge")
        case "stop" | "finish" | "give up" if not mode.ending:
            return replace(mode_after, ending=Cause(_ENDINGS[event], reason))
        case "pause" | "resume" | "verify" if mode.ending:
            raise Refused("the controller is stopping")
        case "resume":
            return Mode()
        case "pause" | "verify" if mode.at_safe:
            assert mode.cause
            raise Refused(f"the state is {mode.cause.state}, and {ONLY_RESUME}")
        case "pause" if place or not mode.hold:
            return replace(mode_after, hold=Cause(State.PAUSED, reason), place=place)
        case "verify":
            return replace(mode, verifying=True)
    return mode_after
