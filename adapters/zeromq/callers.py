"""Which callers have yet to make their last call. One that gets no answer to it would hang."""

from dataclasses import dataclass

REMEMBERED = 1000  # callers
MISSED_TURNS = 3  # a caller that has missed more has ended without a last call


@dataclass
class _Caller:
    heard_at: int  # counted in requests, as is the gap
    longest_gap: int = 0
    finished: bool = False


class Callers:
    """Follows every caller, whether the config lists it or not."""

    def __init__(self) -> None:
        self._callers: dict[float | None, _Caller] = {}
        self._requests = 0

    def heard(self, id: float | None, *, last: bool) -> None:
        self._requests += not last
        if id not in self._callers and len(self._callers) >= REMEMBERED:
            return
        caller = self._callers.setdefault(id, _Caller(self._requests))
        caller.longest_gap = max(caller.longest_gap, self._requests - caller.heard_at)
        caller.heard_at, caller.finished = self._requests, last

    def expected(self) -> bool:
        """Whether any of them is still to call."""
        return any(
            self._requests - caller.heard_at
            <= MISSED_TURNS * max(caller.longest_gap, len(self._callers))
            for caller in self._callers.values()
            if not caller.finished
        )
