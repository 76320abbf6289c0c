"""Put a controller together from a config, refusing what is wrong before anything is sent."""

import itertools
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.config import Config, load_config
from reszo_online.config.adapter import build_adapter
from reszo_online.config.build import Recipe
from reszo_online.config.checks import hazards
from reszo_online.controller.connect import ask_position, open_link
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Link
from reszo_online.controller.loop import Controller
from reszo_online.controller.progress import whereabouts_of
from reszo_online.controller.record import RunRecord
from reszo_online.controller.recovery import (
    Recovered,
    estimate_in,
    latch_of,
    left_at,
    new_run,
    position_from,
    recover,
    take_note,
)
from reszo_online.journal import JournalError
from reszo_online.journal.lock import Lock
from reszo_online.journal.writer import Journal, set_aside

log = logging.getLogger(__name__)


@contextmanager
def controller_for(
    config: Config,
    fresh: bool = False,
    start_from: Path | None = None,
    waiting: Callable[[str], None] = lambda problem: None,
    clock: Callable[[], float] = time.time,
) -> Iterator[Controller]:
    """Raises ConfigError, JournalError or SetupError.

    Args:
        start_from: The journal whose last estimate a new run starts from.
        waiting: Is told why, while the start waits for the plant.
        clock: Gives the Unix time.
    """
    unopened = build_adapter(config)
    recipe, guard = Recipe(config, unopened.resolution()), Guard(config)
    start = recipe.start if start_from is None else estimate_in(start_from, config)
    with ExitStack() as stack:
        lock = stack.enter_context(Lock(config.journal, clock))
        note = lock.read_note()
        cleared = latch_of(config, note) if fresh else None
        if found := None if fresh else recover(config, recipe):
            if start_from:
                raise JournalError(
                    f"{config.journal} holds a run already, and --from starts a new one. "
                    "Add --fresh, which keeps the old journal aside."
                )
            take_note(found, recipe.names, note)
            link = stack.enter_context(open_link(config, guard, found.progress.position.setpoint))
        else:
            known = left_at(config, note)
            if fresh:  # a new run, but the same plant: `max_step` counts from where it was left
                pairs = zip(config.inputs, unopened.readable(), strict=True)
                free = {t.name for t, readable in pairs if not (t.max_step or readable)}
                known = {name: known[name] for name in known.keys() - free}
            place = position_from(recipe, known).at
            link = stack.enter_context(open_link(config, guard, place))
            found = _begin(link, guard, recipe, known, start, waiting)
            if not fresh:  # the journal may have been deleted
                found.latch, found.seq = note.get("latch"), max(found.seq, note.get("seq", 0))
        try:
            if fresh and config.journal.is_file():
                lock.write_note({"inputs": whereabouts_of(found.progress.position, recipe.names)})
                log.info("the old journal is kept as %s", set_aside(config.journal))
            journal = stack.enter_context(Journal(config.journal, config.state.sync, clock))
            record = RunRecord(config, recipe, found, journal, lock)
        except OSError as error:
            raise JournalError(f"cannot write beside {config.journal}: {error.strerror}.") from None
        if cleared:
            text = (
                f"--fresh has cleared the old run's state, {cleared['state']}: {cleared['reason']}"
            )
            record.notice(text, always=True)
        _introduce(record, found.story, link)
        yield Controller(record, link, guard, found, partial(load_config, config.path))


def _begin(
    link: Link,
    guard: Guard,
    recipe: Recipe,
    known: dict[str, Any],
    start: Vector,
    waiting: Callable[[str], None],
) -> Recovered:
    """A new run. The loop asks the plant too, so it is asked here only if the start needs that."""
    position, seqs = position_from(recipe, known), itertools.count(1)
    if link.readable.any() and not np.array_equal(start, recipe.start):  # NaN equals nothing
        seen = ask_position(link, guard, seqs, waiting)
        told = zip(recipe.names, seen.tolist(), link.readable, strict=True)
        position = position_from(recipe, known | {name: [x] * 3 for name, x, ok in told if ok})
    found = new_run(recipe, position, np.where(np.isnan(start), position.at, start))
    found.seq = next(seqs) - 1
    return found


def _introduce(record: RunRecord, story: str, link: Link) -> None:
    config, progress, limits = record.config, record.progress, record.recipe.limits
    log.info("%s, with the journal %s", story, config.journal)
    if config.loop.cycles and progress.cycles >= config.loop.cycles:
        log.info("the run has already reached its cycles. Raise [loop] cycles, or use --fresh")
    if not progress.cycles and not progress.dithering:
        log.info("ramping to the start values, from where the plant was left")
    if ((record.position.at < limits.lower) | (record.position.at > limits.upper)).any():
        log.warning("the plant was left outside min..max, and comes back within max_step")
    for hazard in (*hazards(config), *link.adapter.hazards()):
        log.warning("%s", hazard)
