"""The controller's side: start the web server as a process of its own, and keep it informed.

In the controller's process, every request would compete with the loop for the interpreter's lock.
This way the controller does the same small work however many are watching: it sends its status
and its answers down one pipe, and takes numbered commands from another.
"""

import logging
import os
import pickle
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from ipaddress import ip_address
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import IO, TYPE_CHECKING, Any
from urllib.parse import quote

from reszo_online.command import Answer, Command
from reszo_online.status import Status
from reszo_online.throttle import Throttle
from reszo_online.web.site import Site
from reszo_online.web.token import WebError, load_token

if TYPE_CHECKING:
    from reszo_online.config import Config

log = logging.getLogger(__name__)

TICK = 0.1  # seconds between statuses
FAREWELL = 2.0  # seconds that the server gets to show open pages how the run ended
FIRST_RETRY, LAST_RETRY = 1.0, 60.0

# It returns at once, and the answer comes later, on the loop's thread.
Submit = Callable[[Command, Callable[[Answer], None]], None]
Answers = SimpleQueue[tuple[int, Answer]]


@dataclass(frozen=True)
class Page:
    url: str
    private_url: str = field(repr=False)  # with the token: for a terminal, never for a log


@contextmanager
def serve(config: "Config", status: Callable[[], Status], submit: Submit) -> Iterator[Page]:
    """Raises WebError. `status` and `submit` are called from other threads."""
    assert config.http
    token = load_token(config.token_file)
    with _listen(config.http.host, config.http.port) as listener:
        bound, port = listener.getsockname()[:2]
        address, machine = ip_address(bound), socket.gethostname()
        names = ["localhost", config.http.host, *config.http.hosts]
        if not address.is_loopback:
            names += [machine, f"{machine}.local"]
        site = Site(
            name=config.path.stem,
            journal=config.journal.absolute(),
            settings=config.settings(),
            start=str(time.time_ns()),
            controller=os.getpid(),
            listener=listener.fileno(),
            loopback=address.is_loopback,
            hosts=frozenset(name.lower() for name in names),
            token=token,
        )
        host = machine if address.is_unspecified else config.http.listen.rpartition(":")[0]
        url = f"http://{host}:{port}/"
        keeper = _Keeper(site, status, submit)
        try:
            # A browser never sends the part after #, so no proxy's log gets the token either.
            yield Page(url, f"{url}#token={quote(token, safe='')}")
        finally:
            keeper.close()


def _listen(host: str, port: int) -> socket.socket:
    """Bound here, so that the address works at once and outlasts a restart of the server."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        problem = str(error.strerror).partition(" (")[0]
        raise WebError(
            f"cannot listen on {host}, port {port}: {problem}. Set another [http] listen."
        ) from None


class _Keeper:
    """Runs the server, and starts it again if it fails. Only its own threads ever wait on it."""

    def __init__(self, site: Site, status: Callable[[], Status], submit: Submit) -> None:
        self._site, self._status, self._submit = site, status, submit
        self._process: subprocess.Popen[bytes] | None = None
        self._closing, self._throttle = Event(), Throttle()
        self._thread = _start(self._keep)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(FAREWELL)
        if self._process:
            self._process.kill()
        self._thread.join(FAREWELL)

    def _keep(self) -> None:
        retry = FIRST_RETRY
        while True:
            began = time.monotonic()
            try:
                problem = f"ended with status {self._run()}"
            except OSError as error:
                problem = f"could not start ({error})"
            if self._closing.is_set():
                return
            if time.monotonic() - began > LAST_RETRY:
                retry = FIRST_RETRY
            log.error("the web server %s. The loop goes on; next try in %.0f s", problem, retry)
            if self._closing.wait(retry):
                return
            retry = min(2 * retry, LAST_RETRY)

    def _run(self) -> int:
        self._process = process = _spawn(self._site.listener)
        assert process.stdin and process.stdout and process.stderr
        answers: Answers = SimpleQueue()  # its own, since each server numbers from the start
        _start(self._obey, process.stdout, answers)
        _start(self._log, process.stderr)
        with suppress(OSError), process.stdin as pipe:  # a broken pipe: it has ended
            _send(pipe, self._site)
            sent, answer = None, None
            while process.poll() is None:
                closing = self._closing.is_set()
                if (status := self._status()) is not sent:
                    _send(pipe, sent := status)
                if answer:  # after the status that shows its effect
                    _send(pipe, answer)
                try:
                    answer = answers.get(timeout=0 if closing else TICK)
                except Empty:
                    if closing:
                        break
                    answer = None
        return process.wait()

    def _obey(self, pipe: IO[bytes], answers: Answers) -> None:
        def reply(number: int, answer: Answer) -> None:
            answers.put((number, answer))

        with pipe:
            for line in pipe:
                with suppress(ValueError):  # something else that it printed
                    number, command = line.decode().strip().split(" ", 1)
                    self._submit(Command.decode(command), partial(reply, int(number)))

    def _log(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                if not line.startswith((b" ", b"Traceback")):  # its last line says it all
                    text = line.decode(errors="replace").replace(self._site.token, "***")
                    self._throttle.warn(log, f"the web server says: {text.strip()}")


def _spawn(listener: int) -> "subprocess.Popen[bytes]":
    """In a process group of its own, so that the page outlasts Ctrl-C and shows the last ramp."""
    options: dict[str, Any]
    if sys.platform == "win32":
        os.set_handle_inheritable(listener, True)
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
        handles = subprocess.STARTUPINFO(lpAttributeList={"handle_list": [listener]})
        options = {"creationflags": flags, "startupinfo": handles}
    else:
        options = {"process_group": 0, "pass_fds": [listener]}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "reszo_online.web.server"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        **options,
    )


def _send(pipe: IO[bytes], message: Site | Status | tuple[int, Answer]) -> None:
    # Only our own child reads this. As JSON, a large status would cost the loop milliseconds.
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _start(target: Callable[..., None], *arguments: object) -> Thread:
    thread = Thread(target=target, args=arguments, name="reszo-web", daemon=True)
    thread.start()
    return thread
