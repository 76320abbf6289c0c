"""Put a controller together from a config, refusing what is wrong before anything is sent."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from reszo_online.config import Config
from reszo_online.config.adapter import build_adapter
from reszo_online.config.build import Recipe
from reszo_online.config.checks import hazards
from reszo_online.controller.course import Course
from reszo_online.controller.faults import Guard
from reszo_online.controller.link import Link
from reszo_online.controller.loop import Controller
from reszo_online.controller.recovery import left_at, recover
from reszo_online.journal import JournalError
from reszo_online.journal.lock import Lock
from reszo_online.journal.writer import Journal, set_aside

log = logging.getLogger(__name__)


@contextmanager
def controller_for(config: Config, fresh: bool = False) -> Iterator[Controller]:
    """Raises ConfigError, JournalError or SetupError."""
    recipe = Recipe(config, build_adapter(config).resolution())
    with ExitStack() as stack:
        lock = stack.enter_context(Lock(config.journal))
        note = lock.read_note()
        if fresh:
            # A new run, but the same plant: `max_step` still counts from where it was left.
            known = left_at(config, note)
            limited = {table.name for table in config.inputs if table.max_step}
            note = {"inputs": {name: known[name] for name in known.keys() & limited}}
        found = recover(config, recipe, note, fresh)
        position = found.progress.setpoint
        adapter = stack.enter_context(closing(build_adapter(config, position.tolist())))
        adapter.open()
        try:
            if fresh and config.journal.is_file():
                lock.write_note(note)
                log.info("the old journal is kept as %s", set_aside(config.journal))
            journal = stack.enter_context(Journal(config.journal, config.state.sync))
            course = Course(config, recipe, found, journal, lock)
        except OSError as error:
            raise JournalError(f"cannot write beside {config.journal}: {error.strerror}.") from None
        log.info("%s, with the journal %s", found.story, config.journal)
        if config.loop.cycles and found.progress.cycles >= config.loop.cycles:
            log.info("it has all its cycles. Raise [loop] cycles to go on, or use --fresh")
        if fresh and not found.progress.dithering:
            log.info("ramping to the start values, from where the old run left the plant")
        if ((position < recipe.lower) | (position > recipe.upper)).any():
            log.warning("the plant was left outside min..max, and comes back within max_step")
        for hazard in hazards(config):
            log.warning("%s", hazard)
        guard = Guard(config)
        yield Controller(config, course, Link(adapter, guard, config.loop.timeout), guard)
