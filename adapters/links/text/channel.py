"""Lines over a transport: the gaps between commands, the ends of replies, and echoes."""

import math
import re
import time
from collections import deque
from collections.abc import Callable
from functools import lru_cache

from adapters.contract import LinkError
from adapters.links.base import Deadline
from adapters.links.text.settings import TextSettings
from adapters.links.text.transport import Transport
from adapters.links.trace import tracing
from adapters.serial_port.lines import LineSplitter

MAX_REPLY = 1024  # characters

_LINES = re.compile(rb"[^\r\n]*[\r\n]+|[^\r\n]+")


class Channel:
    def __init__(
        self, transport: Transport, settings: TextSettings, trace: Callable[[str, object], None]
    ) -> None:
        self.transport, self._settings, self._trace = transport, settings, trace
        self._ending = (settings.line_ending or "").encode()
        self._splitter = LineSplitter(self._ending)
        self._lines: deque[bytes] = deque()
        self._echoes: deque[str] = deque(maxlen=256)  # lines sent, which may come back
        self._skip_line = False
        self.sent_at = self.heard_at = -math.inf  # of the last byte

    @property
    def pending(self) -> str:
        """What has come of a line that has not ended."""
        return _text(self._splitter.pending) if self._splitter.pending else ""

    def connect(self, deadline: Deadline) -> bool:
        """True if the connection is a new one."""
        if new := not self.transport.is_open:
            self._splitter = LineSplitter(self._ending)
            self._skip_line = self._settings.stream  # the first may lack its beginning
        self.transport.connect(deadline)
        return new

    def send(self, text: str, deadline: Deadline) -> None:
        data, gap = text.encode(), self._settings.gap
        self._echoes.extend(_echoes_of(data, self._ending))
        for number, part in enumerate(_LINES.findall(data) if gap else [data]):
            if not (self._keep_gap(deadline) if gap else deadline.left()):
                fix = "Raise [loop] timeout" + (", or shorten 'gap'" if gap else "")
                raise LinkError(f"no time was left to send {text!r}. {fix}", sent=number > 0)
            if tracing():
                self._trace(">", part)
            self.transport.write(part, deadline)
            self.sent_at = time.monotonic()

    def next_line(self, until: float, deadline: Deadline, owed: bool) -> str | None:
        """None once `until` has passed and nothing is waiting, or the deadline has."""
        reply_gap = self._settings.reply_gap
        while not self._lines:
            now = time.monotonic()
            if now >= deadline.at or (self.transport.fetches and not owed):
                return None
            ends_at = self.heard_at + reply_gap if reply_gap and self.pending else math.inf
            if data := self.transport.read(max(0.0, min(until, deadline.at, ends_at) - now)):
                if tracing():
                    self._trace("<", data)
                self.heard_at = time.monotonic()
                self._take(data + b"\n" if self.transport.fetches else data)
            elif now >= ends_at:
                self._take(b"\n")
            elif time.monotonic() >= until:
                return None
        return _text(self._lines.popleft()[: MAX_REPLY + 1])

    def skip_begun_line(self) -> None:
        self._skip_line |= bool(self._splitter.pending)

    def echo_end(self, line: str) -> int:
        """Where the echoes of commands end in this line, or 0."""
        end, folded = 0, line.lower()
        for sent in [sent for sent in self._echoes if sent in folded]:
            at = folded.find(sent, end)
            after = line[at + len(sent) : at + len(sent) + 1]
            inside_number = sent[-1:].isdigit() and bool(re.match(r"[0-9.Ee]", after))
            if at >= 0 and not inside_number and not re.search(r"[-\w.]$", line[:at]):
                end = at + len(sent)
                self._echoes.remove(sent)
        return end

    def forget_echoes(self) -> None:
        self._echoes.clear()

    def _keep_gap(self, deadline: Deadline) -> bool:
        """True if there is time left after it."""
        busy_at = self.sent_at if self._settings.stream else max(self.sent_at, self.heard_at)
        return deadline.pause(busy_at + self._settings.gap - time.monotonic())

    def _take(self, data: bytes) -> None:
        lines = self._splitter.feed(data)
        if lines and self._skip_line:
            lines, self._skip_line = lines[1:], False
        self._lines.extend(lines)


@lru_cache(maxsize=256)  # the queries are the same in every cycle
def _echoes_of(data: bytes, ending: bytes) -> tuple[str, ...]:
    return tuple(_text(line).lower() for line in LineSplitter(ending).feed(data + b"\n"))


def _text(data: bytes) -> str:
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")  # how older instruments write µ and °
    return text.strip(" \t\0\x11\x13")
