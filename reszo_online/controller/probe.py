"""Try the link without moving the plant: one setpoint, a few times."""

import itertools
import statistics
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from adapters import PlantFinished, Reading
from adapters.contract import Unavailable
from reszo_online.arguments import Vector
from reszo_online.config import Config
from reszo_online.config.build import Recipe
from reszo_online.controller.connect import ask_position, open_link
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Fault, Link, Request
from reszo_online.controller.progress import whereabouts_of
from reszo_online.controller.recovery import left_at, position_from
from reszo_online.journal.lock import Lock

READINGS = 10
MISSES = 3  # in a row, after which the plant counts as absent
FIRST_SEQ = 2_000_000_000  # far from those of any run, and within a 32-bit integer


@dataclass
class Probe:
    moved: bool = False  # the plant is not at its start values, and was probed where it is
    readings: list[Reading] = field(default_factory=list)
    round_trips: list[float] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    failed: bool = False

    @property
    def noise(self) -> float | None:
        costs = [reading.cost for reading in self.readings]
        return statistics.stdev(costs) if len(costs) > 1 else None


def probe(config: Config, recipe: Recipe) -> Probe:
    """Raises JournalError if a controller is running, and SetupError."""
    guard, seqs, result = Guard(config), itertools.count(FIRST_SEQ), Probe()
    guard.cost_armed = True
    guard.total_cost = recipe.make(np.nan_to_num(recipe.start), {}).total_cost
    with Lock(config.journal) as lock:
        note = lock.read_note()
        position = position_from(recipe, left_at(config, note))
        with open_link(config, guard, position.at) as link:
            try:
                if link.readable.any():
                    position.observe(ask_position(link, guard, seqs, max_misses=MISSES))
                result.moved = bool((abs(position.at - recipe.start) > 0).any())
                setpoint = position.reach(position.at, recipe.limits)
                if not np.array_equal(setpoint, position.at):  # rounded, or pulled into new bounds
                    position.update(setpoint, None)
                    lock.write_note(note | {"inputs": whereabouts_of(position, recipe.names)})
                _sample(link, guard, seqs, setpoint, result)
            except (Fault, PlantFinished, Unavailable) as error:
                result.problems.append(str(error) or "the plant has finished")
                result.failed = True
    result.failed |= not result.readings
    return result


def _sample(link: Link, guard: Guard, seqs: Iterator[int], setpoint: Vector, probe: Probe) -> None:
    settled = False  # the first answer includes connecting, and the plant's way to the setpoint
    for seq in itertools.islice(seqs, READINGS + 1):
        result = link.exchange(Request.READ, seq, setpoint)
        guard.inspect(result)
        if guard.trip:
            raise Fault(guard.trip)
        if result.error or result.cost is None:
            probe.problems.append(link.problem or result.error)
            if link.misses >= MISSES:
                return
        elif settled:
            probe.readings.append(
                Reading(guard.total_cost(result.cost, result.outputs), result.outputs)
            )
            probe.round_trips.append(link.round_trip or 0.0)
        else:
            settled, until = True, link.now() + link.loop.settle
            deadline = time.monotonic() + link.loop.settle + link.loop.timeout
            while link.now() < until and time.monotonic() < deadline:
                link.wait(until, 0.05)
