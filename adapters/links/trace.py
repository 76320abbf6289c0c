"""The traffic on the links, as `--trace` shows it."""

import logging
import sys

from adapters.wording import plain

_log = logging.getLogger("adapters.trace")
_log.propagate = False  # traffic would drown a run's own log
_log.setLevel(logging.INFO)


def start_tracing() -> None:
    """From now on, write all traffic to standard error."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s.%(msecs)03d %(message)s", "%H:%M:%S"))
    _log.handlers[:] = [handler]
    _log.setLevel(logging.DEBUG)


def tracing() -> bool:
    return _log.isEnabledFor(logging.DEBUG)


def trace(link: str, direction: str, what: object) -> None:
    if _log.isEnabledFor(logging.DEBUG):
        text = repr(what)[1:] if isinstance(what, bytes) else str(what)
        _log.debug("%s %s %s", link, direction, plain(text))
