"""Tells a jump of the plant from an outlier."""

from reszo_online.methods.auto.model import parameters as p
from reszo_online.snapshot import Stateful


class ChangeDetector(Stateful):
    """A two-sided CUSUM on the innovations, in standard deviations."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._up = self._down = 0.0

    def watch(self, surprises: list[float]) -> bool:
        up, down = self._up, self._down
        for value in surprises:
            up = (
                max(0.0, up + min(value - p.CUSUM_SLACK, p.CUSUM_CLIP))
                if value > -p.CUSUM_CLIP
                else 0.0
            )
            down = (
                max(0.0, down + min(-value - p.CUSUM_SLACK, p.CUSUM_CLIP))
                if value < p.CUSUM_CLIP
                else 0.0
            )
        jumped = max(up, down) > p.CUSUM_THRESHOLD
        self._up, self._down = (0.0, 0.0) if jumped else (up, down)
        return jumped
