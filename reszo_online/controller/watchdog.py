"""The plant's own watchdog, as the controller must reckon with it."""

import math

from reszo_online.controller.link import Link

FEED = 1 / 3  # of its time: a setpoint is repeated this often
EARLY = 0.9  # of its time: a setpoint sent later than this might arrive after it has acted


class Watchdog:
    """Idle unless `[loop] watchdog` is set. Times are on the link's `real_time` clock."""

    def __init__(self, link: Link, silence: float | None) -> None:
        """`silence` is the seconds since the plant last answered a setpoint, if it ever has."""
        self._link = link
        self.contact = None if silence is None else link.real_time() - max(silence, 0.0)
        self._started: float | None = None
        self._acted = False

    def fed(self, sent: float) -> None:
        """The plant has answered a setpoint that was sent at that time."""
        seconds = self._link.loop.watchdog
        self.contact = max(sent, self._link.real_time() - seconds / 2) if seconds else sent
        self._acted = False

    def maybe_fed(self, sent: float) -> None:
        """A setpoint got no answer. If it was the very first, it may have started the watchdog."""
        self._started = sent if self._started is None else self._started

    def fed_late(self, sent: float) -> None:
        """A late reply shows that a setpoint arrived, which was sent at that time or after."""
        self.contact, self._acted = max(sent, self.contact or sent), False

    @property
    def interval(self) -> float:
        """The longest wait between two setpoints."""
        seconds = self._link.loop.watchdog
        return FEED * seconds if seconds and not self._acted else math.inf

    @property
    def due(self) -> bool:
        """Whether it is time to repeat the setpoint."""
        return self._silence() >= self.interval

    @property
    def limit(self) -> float:
        """The longest that an exchange may take, lest an old setpoint arrive after it acts."""
        seconds = self._link.loop.watchdog
        if not seconds or self._acted:
            return math.inf
        return max(EARLY * seconds - self._silence(), min(seconds, 2 * self._link.slowest), 0.01)

    @property
    def lapsed(self) -> bool:
        """Whether it may have acted, and the position does not show that yet."""
        seconds = self._link.loop.watchdog
        return bool(seconds and not self._acted and self._silence() >= EARLY * seconds)

    def acts(self) -> bool:
        """True once in each silence that is long enough."""
        lapsed = self.lapsed
        self._acted |= lapsed
        return lapsed

    def _silence(self) -> float:
        since = self._started if self.contact is None else self.contact
        return 0.0 if since is None else self._link.real_time() - since
