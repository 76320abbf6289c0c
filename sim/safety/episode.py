"""One plant and one journal, through a random sequence of faults, commands and restarts."""

import logging
import tempfile
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from random import Random
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

from reszo_online.command import Answer, Command
from reszo_online.config import Config, parse_config
from reszo_online.controller import assemble, record
from reszo_online.controller.loop import Controller
from reszo_online.journal import schema
from reszo_online.status import State, Status
from reszo_online.throttle import Throttle
from sim.safety import disk, plant
from sim.safety.evidence import Evidence
from sim.safety.promises import Promises
from sim.safety.scenario import Scenario, draw, edit
from sim.safety.violation import Violation

EPOCH = 1.8e9  # the Unix time at which the plant's clock shows zero
LOOK = 0.1  # seconds between looks at a long exchange, as the controller's own thread takes them
SAFE_WITHIN, STOP_WITHIN = 2.0, 600.0  # seconds
COMMANDS = (
    "safe",
    "pause",
    "resume",
    "stop",
    "set",
    "freeze",
    "release",
    "revert",
    "reload",
    "verify",
)
# How often each kind of event comes, in an episode that has it.
WEIGHTS = {
    **dict.fromkeys(plant.FAULTS, 2.0),
    **dict.fromkeys(COMMANDS, 0.5),
    "link": 4.0,
    "safe": 1.5,
    "stop": 0.2,
    "process": 1.0,
    "outside move": 2.0,
    "reset": 0.5,
    "journal": 0.4,
    "withdrawn": 0.5,
    "kill": 1.5,
}


class _Killed(BaseException):
    """Unwinds a controller that no longer has any effect."""


@dataclass(frozen=True)
class Report:
    counts: Counter[str]
    broken: str | None  # the promise
    story: str  # the scenario and the last events before the violation


def simulate(seed: int, exchanges: int, calm: bool = False) -> Report:
    """The same arguments give the same episode. A `calm` one has long runs between its events."""
    with tempfile.TemporaryDirectory() as folder:
        episode = _Episode(Random(seed), Path(folder).resolve(), exchanges, calm)
        promises = episode.promises
        try:
            episode.run()
        except Violation as violation:
            events = [f"{when:.3f} " + " ".join(map(str, what)) for when, *what in promises.trace]
            story = "\n".join([str(promises.orders.scenario), *events, f"seed {seed}: {violation}"])
            return Report(promises.counts, violation.promise, story)
    return Report(promises.counts, None, "")


class _Episode:
    def __init__(self, rng: Random, folder: Path, exchanges: int, calm: bool) -> None:
        self._rng, self._path, self._exchanges = rng, folder / "plant.toml", exchanges
        self._file = self._reread = draw(
            rng, fast=calm
        )  # the config on disk, and as it was last read
        self.promises = promises = Promises(self._file)
        self._plant = plant.Plant(self._file, promises, rng, self._spend)
        self._adapter = plant.adapter_for(self._plant, promises, self._before_call, self._spend)
        self._disk = disk.Disk(folder / "plant.db", self._before_write, self._pass)
        # Leaving some kinds out lets the others go further.
        self._kinds = [kind for kind in WEIGHTS if rng.random() < 0.7] or ["link"]
        self._rate = 0.001 if calm else rng.choice([0.01, 0.03, 0.1])  # of events, per call
        self._controller: Controller | None = None
        self._status = Status(State.STOPPED)
        self._killed, self._fuse = False, 0  # writes to the journal until a kill
        self._record_lost = self._loss_noticed = False
        self._deadlines: dict[str, float] = {}  # for the answer to `safe`, and the end after `stop`

    def run(self) -> None:
        def now() -> float:
            return self.promises.now

        clock = SimpleNamespace(monotonic=now, perf_counter=now, process_time=lambda: now() / 5)
        with ExitStack() as stack:
            stack.enter_context(patch.object(schema, "connect", self._disk.connect))
            stack.enter_context(patch.object(assemble, "load_config", self._load_config))
            # Checkpoints and notices come by the plant's clock too, so that a seed repeats.
            stack.enter_context(patch.multiple(record, time=clock, Throttle=partial(Throttle, now)))
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
            stack.callback(self._disk.mend)
            fresh = False
            while self.promises.exchanges < self._exchanges:
                self._process(fresh)
                fresh = self._between_processes()

    def _time(self) -> float:
        return EPOCH + self.promises.now

    def _config(self, scenario: Scenario) -> Config:
        return replace(parse_config(scenario.tables(), self._path), adapter_class=self._adapter)

    def _load_config(self, _: Path) -> Config:
        self._reread = self._file
        return self._config(self._file)

    def _process(self, fresh: bool) -> None:
        promises, config = self.promises, self._config(self._file)
        self._adopt(self._file)
        with (
            suppress(_Killed),
            assemble.controller_for(config, fresh, clock=self._time) as controller,
        ):
            promises.to_safety = lambda: controller.machine.bound_for_safety
            promises.started(controller.status, fresh or self._record_lost)
            self._record_lost = self._loss_noticed = False
            self._controller, self._status = controller, controller.status
            controller.watchers.append(self._watch)
            self._watch(controller.run())
        if not self._killed:
            promises.ended(killed=False)
        self._controller, self._killed, self._fuse, self._deadlines = None, False, 0, {}
        self._disk.mend()

    def _between_processes(self) -> bool:
        """True if the next one starts with --fresh."""
        rng, promises = self._rng, self.promises
        fresh = rng.random() < 0.1
        if self._record_lost and not self._loss_noticed:
            # Nothing says where the plant was left, so the operator puts that in the config.
            for file in self._path.parent.iterdir():
                file.unlink()
            for i, axis in enumerate(self._file.axes):
                self._plant.x[i], promises.inputs[i] = axis.start, Evidence.at(axis.start)
            self._plant.stop_watchdog()
        if fresh or self._record_lost:
            self._plant.moves_shown = [0] * len(self._file.axes)
            promises.orders.forget(latch=fresh or not self._loss_noticed)
        if rng.random() < 0.3:
            self._disk.post(Command("resume"), self._time(), withdrawn=False)
        self._pass(rng.choice([0.05, 0.5, 1.9, 60.0]))
        if "outside move" in self._kinds and rng.random() < 0.3:
            self._happen("outside move")
        if "reload" in self._kinds and rng.random() < 0.3:
            self._file = edit(self._file, rng)
        return fresh

    def _adopt(self, scenario: Scenario) -> None:
        if scenario != self._plant.scenario:
            self.promises.note("config", scenario)
        self.promises.orders.configure(scenario)
        self._plant.scenario = scenario

    def _watch(self, status: Status) -> None:
        if not self._killed:
            self._status = status
            self._loss_noticed |= "deleted, moved or replaced" in status.reason
            self.promises.reported(status)

    def _before_call(self) -> None:
        if self._killed:
            raise _Killed

    def _before_write(self) -> None:
        self._before_call()
        if self._fuse:
            self._fuse -= 1
            if not self._fuse:
                self._kill()

    def _kill(self) -> None:
        self._disk.freeze()
        self._killed = True
        self.promises.counts["kills"] += 1
        self.promises.ended(killed=True)
        raise _Killed

    def _pass(self, seconds: float) -> None:
        self.promises.now += seconds
        self._plant.run_watchdog()

    def _spend(self, seconds: float) -> None:
        """Time within a call of the adapter."""
        controller, promises, first = self._controller, self.promises, True
        while seconds > 0:
            if controller:
                self._draw_event(self._rate if first else self._rate / 4)
            self._pass(min(seconds, LOOK))
            seconds, first = seconds - LOOK, False
            for name, deadline in self._deadlines.items():
                if promises.now > deadline:
                    raise Violation(f"{name} gets through", "it has taken too long")
            if seconds > 0 and controller and controller.overdue():
                controller.link.interrupt()

    def _draw_event(self, rate: float) -> None:
        rng, held = self._rng, self._status.state not in (State.RUNNING, State.RETURNING)
        if self.promises.exchanges >= self._exchanges:
            if "stop" not in self._deadlines:
                self._happen("stop")
        elif (chance := rng.random()) < rate:
            self._happen(rng.choices(self._kinds, [WEIGHTS[kind] for kind in self._kinds])[0])
        elif held and chance > (0.995 if self._status.ramping else 0.97):
            self._happen("resume")

    def _happen(self, kind: str) -> None:
        rng, promises, model = self._rng, self.promises, self._plant
        promises.counts[kind] += 1
        i, length = rng.randrange(len(model.x)), int(40 ** rng.random())
        axis = model.scenario.axes[i]
        value = round(rng.uniform(-3.5, 3.5), rng.choice([1, 3]))
        if kind in plant.FAULTS:
            model.faults[kind] = rng.choice(plant.FAULTS[kind]), length
        elif kind == "outside move":
            moved = model.x[i] + value / 20 if rng.random() < 0.3 else value
            model.x[i] = axis.clip(moved) if axis.wrap else moved
        elif kind == "reset":
            model.reset()
        elif kind == "journal":
            kind = rng.choice(disk.FAULTS)
            self._record_lost |= self._disk.fail(kind, 2 * length)
        elif kind == "withdrawn":
            late = [Command("resume"), Command("set", {"input": axis.name, "value": axis.start})]
            if not self._record_lost:
                self._disk.post(rng.choice(late), self._time(), withdrawn=True)
        elif kind == "kill":
            if rng.random() < 0.5:
                self._kill()
            self._fuse = length
        else:
            if kind == "reload":
                self._file = edit(self._file, rng)
            place = [round(rng.uniform(-3, 3), 1) for _ in model.x]
            arguments: dict[str, dict[str, Any]] = {
                "set": {"input": axis.name, "value": value},
                "freeze": {"input": axis.name},
                "release": {"input": axis.name},
                "revert": rng.choice([{}, {"place": place}]),
            }
            self._submit(Command(kind, arguments.get(kind, {})))
        promises.disturbed(
            "event", kind, *([list(model.x)] if kind in ("outside move", "reset") else [])
        )

    def _submit(self, command: Command) -> None:
        assert self._controller
        promises = self.promises
        if command.name == "stop":
            self._deadlines.setdefault("stop", promises.now + STOP_WITHIN)
        elif command.name == "safe" and not promises.to_safety():
            self._deadlines.setdefault("safe", promises.now + SAFE_WITHIN)
        promises.orders.pending.append(command)
        self._controller.submit(command, partial(self._answered, command))

    def _answered(self, command: Command, answer: Answer) -> None:
        if self._killed:
            return
        assert self._controller
        self.promises.disturbed("answer to", command.encode(), *answer)
        if command.name == "safe":
            self._deadlines.pop("safe", None)
        in_force = self._controller.record.config.settings
        if command.name == "reload" and (
            answer.obeyed or in_force() == self._config(self._reread).settings()
        ):
            self._adopt(self._reread)
        self.promises.orders.answered(command, answer)
