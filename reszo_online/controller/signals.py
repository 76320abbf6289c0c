"""Turn signals into a clean stop, and keep a silent plant from holding that stop up."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from reszo_online.controller.desk import Desk
from reszo_online.controller.link import Link
from reszo_online.journal import JournalError, JournalReader, schema

ECHO = 0.5  # seconds within which a second Ctrl-C is the first one, passed on by a parent
LOOK = 0.25  # seconds between looks at an exchange that is taking long


@contextmanager
def stop_on_signals(desk: Desk, link: Link, journal: Path) -> Iterator[None]:
    """SIGTERM, SIGHUP and Ctrl-C stop with the last ramp. A second Ctrl-C leaves that out."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    first: list[float] = []

    def stop(number: int, _: object) -> None:
        if not first:
            first.append(time.monotonic())
            desk.command("stop")
        elif number == signal.SIGINT and time.monotonic() - first[0] > ECHO:
            desk.abort()
            link.abandon()

    def overdue() -> bool:
        since = link.busy_since
        return since is not None and link.real_time() - since > link.grace + LOOK

    def break_in(*_: object) -> None:
        if link.impatient and overdue():
            link.abandon()

    def supervise() -> None:
        while not done.wait(LOOK):
            if overdue() and sys.platform != "win32":
                link.impatient = link.impatient or _stop_waits(journal)
                if link.impatient:
                    signal.pthread_kill(main, signal.SIGUSR1)

    handlers: dict[str, Callable[[int, object], None]] = {"SIGUSR1": break_in}
    handlers |= dict.fromkeys(("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"), stop)
    main, done = threading.get_ident(), threading.Event()
    with ExitStack() as undo:
        for name, handler in handlers.items():
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
                undo.callback(signal.signal, number, signal.signal(number, handler))
        supervisor = threading.Thread(target=supervise, name="reszo-stop", daemon=True)
        supervisor.start()
        undo.callback(supervisor.join)
        undo.callback(done.set)
        yield


def _stop_waits(journal: Path) -> bool:
    with suppress(JournalError), JournalReader(journal) as reader:
        return any(name == "stop" for _, _, name in reader.query(schema.OPEN_COMMANDS))
    return False
