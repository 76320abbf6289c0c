"""The queue of commands, from the journal, the page and signals alike."""

import itertools
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from reszo_online.command import Answer, Command
from reszo_online.journal import JournalError, JournalReader, schema
from reszo_online.journal.commands import safe_request_files
from reszo_online.journal.writer import Journal

Reply = Callable[[Answer], None]
Moment = tuple[float, int]  # Unix time, and a count that orders equal times


class Request(NamedTuple):
    command: Command
    sent: Moment
    reply: Reply | None = None
    number: int | None = None  # in the journal, where its sender can withdraw it


class CommandQueue:
    """Only `submit` and `peek` may be used from other threads and signal handlers."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._count = journal, itertools.count()
        self._safe_file, self._safe_file_taken = safe_request_files(journal.path)
        self._urgent: deque[Request] = deque()
        self._others: deque[Request] = deque()
        self._closed = False

    def __bool__(self) -> bool:
        return bool(self._urgent or self._others)

    @property
    def safe_waits(self) -> bool:
        return bool(self._urgent)

    def now(self) -> Moment:
        return self._journal.clock(), next(self._count)

    def submit(self, command: Command, reply: Reply | None = None) -> None:
        """Returns at once. `reply` is always called, and mostly on the loop's thread."""
        self._add(Request(command, self.now(), reply))
        if self._closed:
            self.close()

    def poll(self) -> None:
        """Take in what other processes have sent. Those already queued must have been taken."""
        journal = self._journal
        with suppress(OSError):
            self._safe_file.replace(self._safe_file_taken)
            self.submit(Command("safe"), self._safe_file_done)
        for number, when, line in journal.commands():
            reply = partial(journal.answer, number)
            self._add(Request(Command.decode(line), (when, next(self._count)), reply, number))

    def take(self) -> Request | None:
        """`safe` comes first. A command that its sender has withdrawn never comes."""
        while self:
            request = (self._urgent or self._others).popleft()
            if request.number is None or self._journal.claim(request.number):
                return request
        return None

    def peek(self) -> set[str]:
        """The names of the commands that wait, wherever they are."""
        names = {request.command.name for request in (*self._urgent.copy(), *self._others.copy())}
        with suppress(OSError):
            if self._safe_file.exists():
                names.add("safe")
        with suppress(JournalError), JournalReader(self._journal.path) as reader:
            names.update(name for _, _, name in reader.query(schema.OPEN_COMMANDS))
        return names

    def close(self) -> None:
        """Refuse all further commands. Those in the journal are left to their senders."""
        self._closed = True
        for queue in (self._urgent, self._others):
            with suppress(IndexError):
                while request := queue.popleft():
                    if request.reply and request.number is None:
                        request.reply(Answer(False, "the controller has ended"))

    def _add(self, request: Request) -> None:
        (self._urgent if request.command.name == "safe" else self._others).append(request)

    def _safe_file_done(self, answer: Answer) -> None:
        if answer.obeyed:
            with suppress(OSError):
                self._safe_file_taken.unlink()
