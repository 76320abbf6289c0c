"""The web server's process: statuses and answers come in on stdin, commands go out on stdout."""

import logging
import os
import pickle
import socket
import sys
import time
from contextlib import suppress
from threading import Thread

import uvicorn

from reszo_online.command import Command
from reszo_online.status import Status
from reszo_online.web.app import Service
from reszo_online.web.site import Site

NICENESS = 10
LINGER = 1.2  # seconds in which an open page gets the last status, and the last of the history
READ_AHEAD = 20.0  # seconds between looks at the journal while nobody asks
WATCHED = 3.0  # a page is open if the status was asked for within this many seconds


def main() -> None:
    try:
        site: Site = pickle.load(sys.stdin.buffer)
        service = Service(site, pickle.load(sys.stdin.buffer), _send)
    except (EOFError, pickle.UnpicklingError):
        return  # the controller has ended already
    Thread(target=_follow, args=[service], daemon=True).start()
    logging.basicConfig(level=logging.ERROR, format="%(message)s")
    config = uvicorn.Config(
        service.app,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=1,
    )
    config.load()
    if sys.platform != "win32":
        with suppress(OSError):
            os.nice(NICENESS)
    Thread(target=_read_ahead, args=[service], daemon=True).start()
    uvicorn.Server(config).run([socket.socket(fileno=site.listener)])


def _send(number: int, command: Command) -> None:
    print(number, command.encode(), flush=True)


def _read_ahead(service: Service) -> None:
    while True:
        time.sleep(READ_AHEAD)
        service.read_ahead()


def _follow(service: Service) -> None:
    """The pipe closes when the controller ends, however it ends."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            message = pickle.load(sys.stdin.buffer)
            if isinstance(message, Status):
                service.follow(message)
            else:
                service.commands.settle(*message)
    if not service.status.live and time.monotonic() - service.watched_at < WATCHED:
        time.sleep(LINGER)
    os._exit(0)  # there is nothing to save, and a stalled client must not keep the port


if __name__ == "__main__":
    main()
