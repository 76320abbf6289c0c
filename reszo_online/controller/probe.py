"""Try the link without moving the plant: one setpoint, a few times."""

import statistics
import time
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from adapters import LinkError, PlantFinished, Reading, ReadingError
from reszo_online.config import Config
from reszo_online.config.adapter import build_adapter
from reszo_online.config.build import Recipe
from reszo_online.controller.faults import Fault, Guard, Trip
from reszo_online.controller.link import Link
from reszo_online.controller.progress import Progress
from reszo_online.controller.recovery import left_at
from reszo_online.journal import Outcome
from reszo_online.journal.lock import Lock

READINGS = 10
MISSES = 3  # in a row, after which the plant counts as absent
FIRST_SEQ = 2_000_000_000  # far from those of any run, and within a 32-bit integer


@dataclass
class Probe:
    moved: bool  # a run has left the plant somewhere else, so that is where it was probed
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
    with Lock(config.journal) as lock:
        progress, seeker = Progress.starting_at(recipe.start), recipe.make(recipe.start)
        names, note = [table.name for table in config.inputs], lock.read_note()
        progress.move(names, left_at(config, note))
        seeker.place(progress.least, progress.most)
        setpoint = seeker.steer(progress.setpoint).tolist()
        result = Probe(moved=not np.array_equal(progress.setpoint, recipe.start))
        if not np.array_equal(setpoint, progress.setpoint):  # rounded, or pulled into new bounds
            progress.count(False, np.array(setpoint), Outcome.SENT, None)
            lock.write_note(note | {"inputs": progress.whereabouts(names)})
        with closing(build_adapter(config, setpoint)) as adapter:
            adapter.open()
            link = Link(adapter, Guard(config), config.loop.timeout)
            try:
                _sample(link, setpoint, config, result)
            except (Trip, Fault, PlantFinished) as error:
                result.problems.append(str(error) or "the plant has finished")
                result.failed = True
    result.failed |= not result.readings
    return result


def _sample(link: Link, setpoint: list[float], config: Config, result: Probe) -> None:
    settled = False  # the first answer includes connecting, and the plant's way to the setpoint
    for seq in range(FIRST_SEQ, FIRST_SEQ + READINGS + 1):
        try:
            reading = link.read(seq, setpoint)
        except (LinkError, ReadingError) as error:
            result.problems.append(link.problem or str(error))
            if link.misses >= MISSES:
                return
            continue
        if settled:
            result.readings.append(reading)
            result.round_trips.append(link.round_trip or 0.0)
            continue
        settled, until = True, link.now() + config.loop.settle
        deadline = time.monotonic() + config.loop.settle + config.loop.timeout
        while link.now() < until and time.monotonic() < deadline:
            link.wait(until, 0.05)
