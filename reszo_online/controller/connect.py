"""Open the link to a plant, and find out where the plant is before a run has any record of it."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

import numpy as np

from adapters import PlantFinished, SetupError
from adapters.contract import Unavailable
from reszo_online.arguments import Vector
from reszo_online.config import Config
from reszo_online.config.adapter import build_adapter
from reszo_online.controller.guard import Guard
from reszo_online.controller.link import Fault, LateReplies, Link, Request

log = logging.getLogger(__name__)

LATE_REPLIES = 16  # that are remembered
RETRY = 0.05  # seconds, at least, before the plant is asked again


@contextmanager
def open_link(config: Config, guard: Guard, position: Vector) -> Iterator[Link]:
    """`position` is where the plant is taken to be, with NaN where that is unknown."""
    late: LateReplies = deque(maxlen=LATE_REPLIES)
    adapter = build_adapter(
        config, position.tolist(), guard.check_trips, lambda *reply: late.append(reply)
    )
    with closing(adapter):
        adapter.open()
        yield Link(adapter, config.loop, late)


def ask_position(
    link: Link,
    guard: Guard,
    seqs: Iterator[int],
    waiting: Callable[[str], None] = lambda problem: None,
    max_misses: float = math.inf,
) -> Vector:
    """Where the plant says that it is, with NaN for inputs that cannot be asked.

    Raises SetupError, which is Unavailable if the plant stays silent for too long.
    """
    errors, loop, unknown = 0, link.loop, np.full(link.readable.size, np.nan)
    while True:
        try:
            result = link.exchange(Request.LOCATE, next(seqs), unknown)
        except (Fault, PlantFinished) as error:
            raise SetupError(str(error) or "the plant has finished.") from None
        guard.inspect(result)
        if result.applied is not None and np.isfinite(result.applied[link.readable]).all():
            link.misses, link.problem = 0, ""
            return result.applied
        problem = result.error or "its answer lacks a number for an input"
        text = f"the plant does not say where it is: {problem}"
        errors = errors + 1 if result.answered else 0
        if errors >= loop.max_unusable:
            raise SetupError(text)
        if link.misses >= max_misses or link.silence >= (loop.max_silence or math.inf):
            raise Unavailable(text)
        waiting(text)
        pause = max(link.backoff, RETRY)
        link.rest(link.real_time() + pause, pause)
