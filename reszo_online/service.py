"""Run a config as a process: with signals, logs, progress, systemd and the web page."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from adapters.contract import Unavailable
from reszo_online.command import Command
from reszo_online.config import Config
from reszo_online.controller.assemble import controller_for
from reszo_online.controller.display import live_panel, one_line, summary
from reszo_online.controller.logs import logging_to_stderr
from reszo_online.controller.loop import Controller
from reszo_online.controller.notify import Notifier
from reszo_online.controller.signals import handling_signals
from reszo_online.status import Status
from reszo_online.throttle import Throttle

log = logging.getLogger(__name__)

FIRST_REPORT, SLOWEST_REPORT = 1.0, 60.0  # seconds between progress lines, which grow apart
RETRY = 1.0  # seconds between tries of a link that is unavailable
LOGGED = ("state", "cycles", "cost", "phase", "noise", "skipped", "lost", "overruns")


def run(
    config: Config,
    *,
    fresh: bool = False,
    start_from: Path | None = None,
    json_logs: bool = False,
    watch: Callable[[Status], Command | None] | None = None,
    only_verify: bool = False,
    safe: bool = False,
) -> Status:
    """Do all that `reszo run` does, and return the final status.

    Raises ConfigError, JournalError or SetupError before anything is sent. `watch` is called
    about ten times a second, on the loop's thread, and may give a command.
    """
    terminal, notifier = sys.stderr.isatty() and not json_logs, Notifier()
    with ExitStack() as stack:
        stack.enter_context(logging_to_stderr(json_logs))
        controller = _start(stack, config, fresh, start_from, notifier)
        stack.enter_context(handling_signals(controller))
        controller.watchers += filter(None, [notifier, None if terminal else _Reporter()])
        if watch:
            controller.watchers.append(partial(_obey, watch, controller))
        if config.http:
            stack.enter_context(_web_page(config, controller, terminal))
        if terminal:
            stack.enter_context(live_panel(lambda: controller.status, config.settings()))
        if safe:
            controller.submit(Command("safe"))
        status = controller.run(only_verify)
    settings = controller.record.config.settings()
    with suppress(OSError):
        print(json.dumps(status.as_dict()) if json_logs else summary(status, settings), flush=True)
    return status


def _obey(watch: Callable[[Status], Command | None], controller: Controller, now: Status) -> None:
    if command := watch(now):
        controller.submit(command)


def _start(
    stack: ExitStack, config: Config, fresh: bool, start_from: Path | None, notifier: Notifier
) -> Controller:
    """A service waits for a link that is unavailable, since no person is there to try again."""
    throttle = Throttle()
    while True:
        try:
            return stack.enter_context(controller_for(config, fresh, start_from, notifier.starting))
        except Unavailable as error:
            if not notifier.under_systemd:
                raise
            throttle.warn(log, f"waiting for the link: {error}")
            notifier.starting(str(error))
            time.sleep(RETRY)


class _Reporter:
    def __init__(self) -> None:
        self._gap = FIRST_REPORT
        self._last: float | None = None

    def __call__(self, status: Status) -> None:
        if self._last is None:
            self._last = status.time
        elif abs(status.time - self._last) >= self._gap:
            self._last, self._gap = status.time, min(2 * self._gap, SLOWEST_REPORT)
            fields = {name: getattr(status, name) for name in LOGGED}
            log.info("%s", one_line(status), extra={"fields": fields})


@contextmanager
def _web_page(config: Config, controller: Controller, terminal: bool) -> Iterator[None]:
    """The plant matters more than its page, so a failure here is only logged."""
    server = ExitStack()
    try:
        from reszo_online.web import serve

        page = server.enter_context(serve(config, lambda: controller.status, controller.submit))
        if terminal:
            print(f"The live page is at {page.private_url}", file=sys.stderr, flush=True)
        else:
            log.info("the live page is at %s; its token is in %s", page.url, config.token_file)
    except (Exception, SystemExit) as error:
        log.error("running with no web page: %s", error)
    try:
        yield
    finally:
        try:
            server.close()
        except Exception as error:
            log.error("the web server failed: %s", error)
