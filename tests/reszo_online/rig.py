"""The real controller and journal, on a scripted plant whose clock takes no time."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from adapters import Adapter, LinkError, Reading, ReadingError
from reszo_online.command import Command
from reszo_online.config import parse_config
from reszo_online.controller.assemble import controller_for
from reszo_online.journal import JournalReader

MAX_STEP = 0.25
START, SAFE, OPTIMUM = [1.0, -1.0], [-2.0, 2.0], [2.0, 0.5]
L_RESZO = {"name": "l-reszo", "seed": 1, "step_size": 0.05, "window": 6}
EPOCH = 1.8e9  # the Unix time at which the plant's clock shows zero
MOST_CALLS = 20_000  # a controller that goes on past this would go on for ever


class Killed(BaseException):
    """Ends the controller as kill -9 would: no handler of its own sees this."""


class Call(NamedTuple):
    seq: int
    setpoint: list
    time: float
    state: str
    answered: bool = True


def bowl(x):
    return float(np.sum((np.array(x) - OPTIMUM) ** 2))


def inputs(**changes):
    """A change to None leaves that key out."""
    tables = [
        {"name": name, "start": start, "min": -3, "max": 3, "max_step": MAX_STEP, "safe": safe}
        for name, start, safe in zip("ab", START, SAFE, strict=True)
    ]
    return [{k: v for k, v in (table | changes).items() if v is not None} for table in tables]


class Rig:
    """One plant and one journal, through any number of runs.

    `at(n, ...)` scripts the plant's nth call. An action is a command's name, one of the mishaps in
    `_act`, an exception to raise, a Reading to give, or a function to call.
    """

    def __init__(self, folder, **tables):
        self.path, self.journal = folder / "plant.toml", folder / "plant.db"
        self.tables = {"inputs": inputs(), "method": L_RESZO, **tables}
        self.read = lambda x: Reading(bowl(x))
        self.clock, self.latency = 0.0, 0.001
        self.write_only = False  # `apply` needs no answer, as with a supply beside a meter
        self.where = None  # a function that gives the position, for a plant that can be asked
        self.calls, self.controller = [], None
        self.answers = []  # to the commands given by `command`
        self._script = defaultdict(list)
        self._first_call = 0  # of this journal

    def at(self, calls, *actions):
        for call in [calls] if isinstance(calls, int) else calls:
            self._script[call] += actions
        return self

    def after(self, calls, *actions):
        return self.at(len(self.calls) + calls, *actions)

    def command(self, name, **arguments):
        """An action that gives a command, and keeps its answer."""
        return lambda: self.controller.submit(Command(name, arguments), self.answers.append)

    def config(self, **tables):
        adapter = {"type": "python", "function": "unused.py:cost"}
        config = parse_config({**self.tables, **tables, "adapter": adapter}, self.path)
        return replace(config, adapter_class=self._adapter_class())

    def run(self, cycles=None, fresh=False, **tables):
        """The final status, or None if it was killed."""
        loop = {**self.tables.get("loop", {}), **tables.pop("loop", {})}
        config = self.config(loop=loop | ({"cycles": cycles} if cycles else {}), **tables)
        if fresh:
            self._first_call = len(self.calls)
        try:
            with controller_for(config, fresh, clock=self.time) as self.controller:
                return self.controller.run()
        except Killed:
            return None

    def time(self):
        return EPOCH + self.clock

    def rows(self, status=None):
        with JournalReader(self.journal) as reader:
            return [row for row in reader.rows() if status in (None, row.status)]

    def used(self):
        return [row.setpoint.tolist() for row in self.rows("ok")]

    def events(self):
        with JournalReader(self.journal) as reader:
            return [(event.kind, event.text) for event in reader.events()]

    def sent(self, state=None):
        return [call.setpoint for call in self.calls if state in (None, call.state)]

    def assert_limits_held(self, max_step=MAX_STEP, bound=3):
        """From every place that the plant might have been, by what it had confirmed."""
        places = [START]
        for call in self.calls:
            assert np.abs(np.array(places) - call.setpoint).max() <= max_step, call
            assert np.abs(call.setpoint).max() <= bound, call
            places = [call.setpoint] if call.answered else [*places, call.setpoint]
        seqs = [call.seq for call in self.calls[self._first_call :]]
        assert seqs == sorted(set(seqs))

    def _adapter_class(self):
        rig = self

        class Scripted(Adapter):
            def exchange(self, seq, setpoint, timeout):
                return rig._exchange(seq, setpoint, timeout)

            def readable(self):
                return [rig.where is not None] * len(self.wiring.inputs)

            def read_position(self, seq, timeout):
                rig.clock += rig.latency
                return rig.where()

            def now(self):
                return rig.clock

            def wait(self, until, timeout):
                rig.clock = max(rig.clock, min(until, rig.clock + timeout))

        class WriteOnly(Scripted):
            def apply(self, seq, setpoint, timeout):
                rig.calls.append(Call(seq, list(setpoint), rig.clock, rig.controller.machine.state))

        return WriteOnly if self.write_only else Scripted

    def _exchange(self, seq, setpoint, timeout):
        call = Call(seq, list(setpoint), self.clock, self.controller.machine.state, answered=False)
        self.calls.append(call)
        if len(self.calls) > MOST_CALLS:
            pytest.fail("the controller never ended")
        self.clock += self.latency
        given = [self._act(action, timeout) for action in self._script.pop(len(self.calls), [])]
        reading = next((r for r in given if isinstance(r, Reading)), None) or self.read(setpoint)
        self.calls[-1] = call._replace(answered=True)
        return reading

    def _act(self, action, timeout):
        match action:
            case "kill":
                raise Killed
            case "lose":
                self.clock += timeout
                raise LinkError("no reply")
            case "error":
                raise ReadingError("the sensor failed")
            case str():
                return self.controller.submit(Command(action))
            case Exception():
                raise action
        return action() if callable(action) else action
