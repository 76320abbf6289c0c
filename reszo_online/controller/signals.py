"""Turn signals into a clean stop, and keep a hung exchange from holding `safe` or a stop up."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from reszo_online.command import Command
from reszo_online.controller.loop import Controller

ECHO = 0.5  # seconds within which a second Ctrl-C is the first one, passed on by a parent
LOOK = 0.1  # seconds between looks at an exchange that is taking long


@contextmanager
def handling_signals(controller: Controller) -> Iterator[None]:
    """SIGTERM, SIGHUP and Ctrl-C stop with the last ramp. A second Ctrl-C leaves that out."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    first: list[float] = []

    def stop(number: int, _: object) -> None:
        if not first:
            first.append(time.monotonic())
            controller.submit(Command("stop"))
        elif number == signal.SIGINT and time.monotonic() - first[0] > ECHO:
            controller.abort()
            controller.link.interrupt(any_call=True)

    def watch() -> None:
        while not done.wait(LOOK):
            if controller.overdue() and sys.platform != "win32":
                signal.pthread_kill(main, signal.SIGUSR1)

    handlers: dict[str, Callable[[int, object], None]] = {
        "SIGUSR1": lambda *_: controller.link.interrupt()
    }
    handlers |= dict.fromkeys(("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP"), stop)
    main, done = threading.get_ident(), threading.Event()
    with ExitStack() as undo:
        for name, handler in handlers.items():
            number = getattr(signal, name, None)
            if number and not (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
                undo.callback(signal.signal, number, signal.signal(number, handler))
        watcher = threading.Thread(target=watch, name="reszo-interrupt", daemon=True)
        watcher.start()
        undo.callback(watcher.join)
        undo.callback(done.set)
        yield
