"""What the operator has been told is in force: the config, the latch and the frozen inputs."""

import re

from reszo_online.command import Answer, Command
from reszo_online.status import AT_SAFE, State, Status
from sim.safety.scenario import Scenario
from sim.safety.violation import Violation


class Orders:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.pending: list[Command] = []  # with no answer yet, so they may have run or not
        self.resumed = False  # from a hold, and the plant has not been asked since
        self.step_lowered = False
        self._hold: State | None = None  # paused or safe
        self._tripped = self._trip_reported = False
        self._place: list[float] | None = None  # of a revert
        self._frozen: dict[str, float | None] = {}  # None if the value is in doubt
        self._doubtful: set[str] = set()  # the names of commands whose outcome nobody was told

    @property
    def at_safe(self) -> State | None:
        return State.TRIPPED if self._tripped else State.SAFE if self._hold is State.SAFE else None

    def held(self, i: int) -> float | None:
        """Where a command keeps this input, unless the plant is bound for safety."""
        axis = self.scenario.axes[i]
        if axis.name in self._frozen:
            return self._frozen[axis.name]
        return axis.clip(self._place[i]) if self._place else None

    def must_trip(self) -> None:
        self._tripped = True

    def configure(self, scenario: Scenario) -> None:
        for old, new in zip(self.scenario.axes, scenario.axes, strict=True):
            self.step_lowered |= new.max_step < old.max_step
            if (value := self._frozen.get(new.name)) is not None:
                self._frozen[new.name] = new.clip(value)
        self.scenario = scenario

    def answered(self, command: Command, answer: Answer) -> None:
        self.pending.remove(command)
        name, arguments = command
        if not answer.obeyed:
            if "failed while" in answer.text:
                self._doubt(command)
            elif name == "safe" and "has ended" not in answer.text:
                raise Violation("safe gets through", answer.text)
        elif name == "safe":
            self._hold, self._place = State.SAFE, None
        elif name == "resume":
            if self._tripped and not (self._trip_reported and "trip" in answer.text):
                raise Violation("trips", "`resume` cleared a trip that it did not name")
            self.resumed |= bool(self._hold or self._tripped)
            self._hold, self._place, self._tripped, self._trip_reported = None, None, False, False
        elif name in ("pause", "revert", "verify", "set") and self.at_safe:
            if not any(c.name == "safe" for c in self.pending):
                raise Violation("stays safe", f"`{name}` was obeyed while {self.at_safe}")
        elif name in ("pause", "revert"):
            self._hold = State.PAUSED
            self._place = arguments.get("place") if name == "revert" else self._place
        elif name == "verify":
            self._place = None  # it leaves that place for a time
        elif name == "release":
            self._frozen.pop(arguments["input"], None)
        elif name in ("set", "freeze"):
            axis = next(a for a in self.scenario.axes if a.name == arguments["input"])
            said = re.search(r"frozen at (-?\d+(?:\.\d+)?(?:e[-+]\d+)?)", answer.text)
            value = arguments.get("value", float(said[1]) if said else None)
            if value != axis.clip(value) and name == "set":
                raise Violation("commands", f"`set` took {value}, which is out of bounds")
            self._frozen[axis.name] = value

    def check(self, status: Status) -> None:
        state, names = status.state, {command.name for command in self.pending}
        if state is State.TRIPPED:
            self._tripped = self._trip_reported = True
        if "resume" in names or (not status.live and not self._tripped):
            return
        if self._tripped and state is not State.TRIPPED:
            raise Violation("trips", f"it should have tripped, and is {state}")
        if self._hold is State.SAFE and state not in AT_SAFE:
            raise Violation("stays safe", f"it should be safe, and is {state}")
        if self._hold and state in (State.RUNNING, State.RETURNING, State.WAITING):
            raise Violation("commands", f"it should be {self._hold}, and is {state}")
        if not (names or self._doubtful) and set(status.frozen) != self._frozen.keys():
            raise Violation("commands", f"{status.frozen} are frozen, not {list(self._frozen)}")

    def forget(self, latch: bool) -> None:
        """The journal is new, or an old copy. The latch may have been kept beside it."""
        self._doubtful |= {"set", "resume"} if latch else {"set"}
        self._frozen = dict.fromkeys(self._frozen)

    def restarted(self, status: Status) -> None:
        while self.pending:
            self._doubt(self.pending.pop())
        self._tripped = self._trip_reported  # a kill may come before the trip is stored
        if "resume" in self._doubtful:
            self._tripped = self._trip_reported = self._tripped and status.state is State.TRIPPED
            self._hold = self._hold if status.state is self._hold else None
        if self._doubtful:
            self._place = None
            self._frozen = {name: self._frozen.get(name) for name in status.frozen}
        self._doubtful.clear()
        self.check(status)

    def _doubt(self, command: Command) -> None:
        self._doubtful.add(command.name)
        if (name := command.arguments.get("input")) in self._frozen:
            self._frozen[name] = None
