"""Commands and replies on one port, kept in step with no sequence numbers."""

import math
import re
import time
from collections import deque

from adapters.contract import LinkError, Reading, ReadingError
from adapters.serial_port.lines import LineSplitter
from adapters.serial_port.port import Port
from adapters.serial_port.replies import Reply, ReplyReader, is_complaint
from adapters.wording import shown

MAX_REPLY = 1024  # bytes
LEAST_SILENCE = 1.0  # seconds before a missing reply is taken for lost
AUDIT_EVERY = 50  # readings between checks that no second reply follows the first
# Seconds that such a check listens: as routine, when in doubt, and when the first line has a label,
# as a debug print or an acknowledgement would.
AUDIT_ROUTINE, AUDIT_IN_DOUBT, AUDIT_LABELLED = 0.02, 0.25, 1.0


class Instrument:
    """Counts the replies that it is owed, and trusts a reply only if no earlier one is."""

    def __init__(
        self, port: Port, greeting: str, reader: ReplyReader, line_ending: bytes, max_delay: float
    ) -> None:
        self.port = port
        self._greeting, self._reader = greeting, reader
        self._line_ending, self._max_delay = line_ending, max_delay
        self._greeted = False
        self._echoes: deque[str] = deque(maxlen=256)  # lines sent, which may come back
        self._owed = 0
        self._owed_since = 0.0
        self._heard_at: float | None = None  # when a reply last came, if since the last query
        self._delay = 0.0  # how late that was, at worst
        self._latency = math.inf  # of the last reply in time
        self._in_doubt, self._unaudited = True, 0
        self._odd: str | None = None  # a line with digits that is no reply
        self.complaint: str | None = None  # an error message; the caller clears it

    def prepare(self, deadline: float) -> bool:
        """Connect if need be. True if the device may have forgotten what it was sent."""
        self._greeted &= self.port.is_open
        self.port.ready(deadline)
        self._catch_up(deadline)
        if self._greeted:
            return False
        if self._greeting:
            self.tell(self._greeting, deadline)
        self._greeted = self._in_doubt = True
        return True

    def tell(self, command: str, deadline: float) -> None:
        data = command.encode()
        self._echoes.extend(map(_text, LineSplitter(self._line_ending).feed(data + b"\n")))
        self.port.write(data, deadline)

    def ask(self, command: str, deadline: float) -> Reading:
        timeout = deadline - time.monotonic()
        self._odd = None
        self._catch_up(deadline)
        if not self._owed and re.match(rb"[-+.0-9]", self.port.pending):
            self._owe()  # these digits would run into the reply
        if self._owed:
            self._get_in_step(command, deadline, timeout)
        self._owe()
        self.tell(command, deadline)
        reply = self._next_reply(deadline)
        if reply is None:
            raise self._no_reply(command, timeout)
        self._latency = self._delay
        self._echoes.clear()
        self._audit(reply, deadline)
        return self._reader.read(reply)

    def check_alive(self, query: str, deadline: float) -> None:
        """If it has been silent since its last query, ask again. The answer is not used."""
        if self._owed and self._heard_at is None:
            timeout, self._odd = deadline - time.monotonic(), None
            self._owe()
            self.tell(query, deadline)
            if self._next_reply(deadline) is None:
                raise self._no_reply(query, timeout)

    def _get_in_step(self, command: str, deadline: float, timeout: float) -> None:
        """Wait until every reply has come, or the device has answered and then kept silent."""
        self.check_alive(command, deadline)
        silence = max(timeout, min(max(1.5 * self._delay, LEAST_SILENCE), self._max_delay))
        while self._owed and self._heard_at is not None:
            lost_at = self._heard_at + silence
            if self._next_reply(min(lost_at, deadline)) is None:
                if lost_at > deadline:
                    break
                self._owed = 0
        self._in_doubt = True
        # A query that has no time to be answered would only lose the step again.
        if self._owed or deadline - time.monotonic() < min(0.8 * timeout, 3 * self._latency):
            raise LinkError(f"getting back in step with {self.port.name} after a missing reply")

    def _audit(self, reply: Reply, deadline: float) -> None:
        """One stray reply could leave every reading a cycle behind, so listen for a second one."""
        self._unaudited += 1
        if not self._in_doubt and self._unaudited < AUDIT_EVERY:
            return
        doubt = AUDIT_LABELLED if reply.label else AUDIT_IN_DOUBT
        until = time.monotonic() + 2 * self._latency + (doubt if self._in_doubt else AUDIT_ROUTINE)
        if second := self._next_reply(min(until, deadline)):
            while self._next_reply(min(until, deadline)):
                pass
            raise ReadingError(
                f"one query got two replies, {shown(reply.match.string)} and "
                f"{shown(second.match.string)}. If this goes on, pick the right one with a pattern"
            )
        self._in_doubt, self._unaudited = False, 0

    def _owe(self) -> None:
        if not self._owed:
            self._owed_since = time.monotonic()
        self._owed += 1
        self._heard_at = None

    def _catch_up(self, deadline: float) -> None:
        for line in self.port.backlog(deadline):
            self._note(line)

    def _next_reply(self, deadline: float) -> Reply | None:
        while (line := self.port.read_line(deadline)) is not None:
            if reply := self._note(line):
                return reply
        return None

    def _note(self, data: bytes) -> Reply | None:
        """Account for a line, and return it if it is a reply."""
        line = _text(data[:MAX_REPLY])
        start = self._echo_end(line)
        rest = line[start:]
        reply = self._reader.recognise(line, start) if rest and len(data) <= MAX_REPLY else None
        if reply is None:
            if is_complaint(rest):
                self.complaint = line
            elif re.search("[0-9]", rest):
                self._odd = line
        elif self._owed:
            now = time.monotonic()
            if self._heard_at is None:
                self._delay = now - self._owed_since
            self._owed, self._heard_at = self._owed - 1, now
        else:
            self._in_doubt = True
        return reply

    def _echo_end(self, line: str) -> int:
        """Where the echoes of commands end in this line, or 0."""
        end, folded = 0, line.lower()
        for sent in list(self._echoes):
            at = folded.find(sent.lower(), end)
            after = line[at + len(sent) : at + len(sent) + 1]
            inside_number = sent[-1:].isdigit() and bool(re.match(r"[0-9.Ee]", after))
            if at >= 0 and not inside_number and not re.search(r"[-\w.]$", line[:at]):
                end = at + len(sent)
                self._echoes.remove(sent)
        return end

    def _no_reply(self, command: str, timeout: float) -> LinkError | ReadingError:
        self._greeted = False  # it may have been switched off and on
        if self.complaint:
            return ReadingError(f"the instrument reports {shown(self.complaint)}")
        if self._odd:
            return ReadingError(
                f"cannot tell the reading in {shown(self._odd)}. Set a 'pattern' that picks it out"
            )
        if self.port.pending:
            hint = f"It sent {shown(_text(self.port.pending))} and no end of line: check "
            hint += "line_ending and baudrate."
        elif not command.encode().endswith((b"\r", b"\n", self._line_ending or b"\n")):
            hint = "The command has no line ending; most devices need \\n or \\r."
        else:
            hint = "Check the command, its line ending and baudrate, or raise the timeout."
        return LinkError(f"no reply from {self.port.name} within {timeout:.2g} s. {hint}")


def _text(data: bytes) -> str:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # how older instruments write µ and °
    return text.strip(" \t\0\x11\x13")
