"""What each of an operator's commands does. None of them sends anything to the plant."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from reszo_online.command import ARGUMENTS, Answer
from reszo_online.config import Config, ConfigError
from reszo_online.config.adapter import build_adapter
from reszo_online.config.build import Recipe
from reszo_online.config.changes import changes
from reszo_online.config.checks import hazards
from reszo_online.config.tables import Input
from reszo_online.controller.exchange import Exchanger
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Link
from reszo_online.controller.mode import ONLY_RESUME, Refused
from reszo_online.controller.queue import Moment, Request
from reszo_online.controller.record import RunRecord
from reszo_online.controller.state_machine import StateMachine
from reszo_online.controller.verify import Verifier
from reszo_online.errors import suggest
from reszo_online.text import printable

NEVER_EXPIRE = frozenset({"safe", "pause"})  # late or not, they do no harm
SHOWN = 20  # changes in the answer to a reload


class Handlers:
    def __init__(
        self,
        machine: StateMachine,
        record: RunRecord,
        guard: Guard,
        link: Link,
        exchanger: Exchanger,
        verifier: Verifier,
        reread: Callable[[], Config],
        interrupt: Callable[[], None],
    ) -> None:
        """`interrupt` ends any measurement in progress, so that the settings may change."""
        self._machine, self._record, self._guard, self._link = machine, record, guard, link
        self._exchanger, self._verifier = exchanger, verifier
        self._reread, self._interrupt = reread, interrupt
        self.latched_at: Moment = (-math.inf, 0)  # of the latest `safe`, trip or fault

    def obey(self, request: Request, patience: float) -> Answer:
        """A command that has waited for more than `patience` seconds has expired."""
        name, arguments = request.command
        try:
            if name not in ARGUMENTS or arguments.keys() - set(ARGUMENTS[name]):
                raise Refused("this release does not know that command")
            self._check_age(request, patience)
            if name == "safe":
                self.latched_at = max(self.latched_at, request.sent)
            return Answer(True, getattr(self, f"_{name}")(**arguments) or "")
        except Refused as refusal:
            return Answer(False, str(refusal))
        except ConfigError as error:
            return Answer(False, f"{str(error).rstrip('.')}. Nothing was changed")

    def _check_age(self, request: Request, patience: float) -> None:
        name, sent, now = request.command.name, request.sent[0], self._record.journal.clock()
        if name in NEVER_EXPIRE:
            return
        if request.number is not None and sent < self._record.since:
            raise Refused("the controller that it was sent to has ended")
        if name != "stop" and now - sent > patience:
            raise Refused(f"it waited for {now - sent:.0f} s, and has expired. Send it again")
        cause = self._machine.cause
        overtaken = request.sent < self.latched_at and self.latched_at[0] <= now
        if name == "resume" and overtaken and self._machine.mode.at_safe:
            raise Refused(f"since it was sent, the state has become {cause.state}: {cause.reason}")

    def _pause(self) -> None:
        self._machine.happen("pause", "on request")

    def _safe(self) -> None:
        self._machine.happen("safe", "on request")

    def _stop(self) -> None:
        self._link.stopping = True
        self._machine.happen("stop", "on request")

    def _resume(self) -> str:
        machine, mode = self._machine, self._machine.mode
        if self._record.journal.failed:
            raise Refused(
                "the journal cannot be written. Stop the controller, fix that, and run it"
            )
        machine.happen("resume", "on request")
        if mode.cause:  # nothing that was seen before counts as evidence now
            self._guard.forget()
            self._exchanger.unlocated = self._exchanger.readable
        kind = "trip" if mode.tripped else "fault"
        return f"This cleared the {kind}: {mode.fault.reason.rstrip('.')}." if mode.fault else ""

    def _verify(self) -> None:
        self._verifier.begin()

    def _revert(self, place: Any = None, label: Any = "where the run began") -> str:
        record = self._record
        wanted = record.progress.start if place is None else _numbers(place, record.recipe.names)
        assert wanted is not None
        reason = f"reverted to {printable(label, 100)}"
        self._machine.happen("pause", reason, tuple(wanted.tolist()))
        if np.array_equal(record.seeker.limits.project(wanted), wanted):
            return ""
        return "Frozen inputs stay where they are, and the others stop at their min and max."

    def _freeze(self, input: Any = None) -> str:
        record, table = self._record, self._input(input)
        place = record.estimate if self._machine.mode.place is None else self._machine.mode.place
        value = record.seeker.limits.project(np.array(place))[record.recipe.names.index(table.name)]
        return self._hold(table, float(value))

    def _set(self, input: Any = None, value: Any = None) -> str:
        table = self._input(input)
        (number,), (low, high) = _numbers([value], [table.name]), table.bounds
        if not low <= number <= high:
            span = f"{low:.15g} to {high:.15g} {table.unit}".strip()
            raise Refused(f"{number:.15g} is outside the min and max of {table.name} ({span})")
        if self._machine.mode.at_safe:
            raise Refused(f"the state is {self._machine.state}, and {ONLY_RESUME}")
        return self._hold(table, float(number))

    def _hold(self, table: Input, value: float) -> str:
        record = self._record
        self._reconfigure(record.config, record.recipe, record.frozen | {table.name: value})
        value = record.seeker.limits.lower[record.recipe.names.index(table.name)]
        amount = f"{value:g} {table.unit}".strip()
        return f"The input {table.name} is frozen at {amount}, until you release it."

    def _release(self, input: Any = None) -> str:
        record, table = self._record, self._input(input)
        if table.name not in record.frozen:
            return f"The input {table.name} was not frozen."
        frozen = {name: value for name, value in record.frozen.items() if name != table.name}
        self._reconfigure(record.config, record.recipe, frozen)
        return f"The input {table.name} is released, so the controller may move it again."

    def _reload(self) -> str:
        record, config = self._record, self._reread()
        found = changes(record.config, config)
        if fixed := [change.key for change in found if not change.live]:
            keys = ", ".join(fixed[:SHOWN])
            raise Refused(f"a change to {keys} needs a restart. Nothing was changed")
        if not found:
            return "The config has not changed."
        recipe = Recipe(config, (adapter := build_adapter(config)).resolution())
        self._reconfigure(config, recipe, recipe.within_bounds(record.frozen))
        self._guard.configure(config)
        self._link.loop = config.loop
        record.revision += 1
        lines = [change.text for change in found[:SHOWN]]
        lines += [f"and {len(found) - SHOWN} more"] * (len(found) > SHOWN)
        lines += [f"warning: {hazard}" for hazard in (*hazards(config), *adapter.hazards())]
        return "\n".join(lines)

    def _reconfigure(self, config: Config, recipe: Recipe, frozen: dict[str, float]) -> None:
        if self._machine.mode.ending:
            raise Refused("the controller is stopping")
        self._interrupt()
        self._record.reconfigure(config, recipe, frozen)
        self._verifier.abandon("the settings were changed")

    def _input(self, name: Any) -> Input:
        tables = {table.name: table for table in self._record.config.inputs}
        if not isinstance(name, str) or name not in tables:
            shown = str(name)[:100]
            advice = printable(suggest(shown, tables), 300).rstrip(".")
            raise Refused(f"there is no input named {shown!r}. {advice}")
        return tables[name]


def _numbers(values: Any, names: list[str]) -> Any:
    fits = isinstance(values, list | tuple) and len(values) == len(names)
    if fits and all(type(value) in (int, float) and abs(value) < 1e308 for value in values):
        return np.array(values, dtype=float)
    wanted = "a finite number" if len(names) == 1 else f"{len(names)} finite numbers"
    raise Refused(f"it takes {wanted}, not {printable(values, 60)}")
