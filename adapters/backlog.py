"""Keep requests from piling up at a plant that answers each one late. No I/O and no clock."""

from collections import deque

WINDOW = 2  # one request in service and one behind it, so that the plant is never idle
MARGIN = 1.5  # times the plant's service time, after which what it has not answered is lost
REMEMBERED = 1024  # requests

FULL = "is still working through earlier requests, so this one was not sent. Raise [loop] timeout."


class Backlog:
    """The requests that are unanswered, at a plant that takes them in order.

    Silence holds nothing back, since a plant whose replies are lost must still get its setpoints.
    Only two late replies in a row show that there is a queue, and how fast it moves.
    """

    def __init__(self) -> None:
        self._sent: deque[tuple[int, float]] = deque(maxlen=REMEMBERED)
        self._service_times = (0.0, 0.0)
        self._answered_at = -float("inf")

    def __len__(self) -> int:
        return len(self._sent)

    def sent(self, seq: int, now: float) -> None:
        self._sent.append((seq, now))

    def answered(self, seq: int, now: float, *, late: bool) -> None:
        sent = self._sent
        if not sent or not sent[0][0] <= seq <= sent[-1][0]:
            return
        while sent and sent[0][0] <= seq:
            began = max(sent.popleft()[1], self._answered_at)
        self._service_times = (self._service_times[1], now - began) if late else (0.0, 0.0)
        self._answered_at = now

    def full_until(self) -> float:
        """No request should be sent before this time, unless a reply comes."""
        if len(self._sent) < WINDOW:
            return -float("inf")
        return max(self._answered_at, self._sent[0][1]) + MARGIN * min(self._service_times)
