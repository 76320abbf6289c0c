"""Tells a jump of the plant from an outlier."""

from reszo_online.snapshot import Stateful

SLACK = 0.5  # standard deviations that a reading may be off for free
MOST = 4.0  # that one reading can add, so that outliers alone sound no alarm
ALARM = 11.9  # three gross readings in a row, or many slight ones


class Alarm(Stateful):
    """A two-sided CUSUM on the innovations, in standard deviations."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._up = self._down = 0.0

    def watch(self, surprises: list[float]) -> bool:
        up, down = self._up, self._down
        for value in surprises:
            up = max(0.0, up + min(value - SLACK, MOST)) if value > -MOST else 0.0
            down = max(0.0, down + min(-value - SLACK, MOST)) if value < MOST else 0.0
        jumped = max(up, down) > ALARM
        self._up, self._down = (0.0, 0.0) if jumped else (up, down)
        return jumped
