"""Says in a word what the method is doing."""

import math

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.curvature import Axes, Curvature
from reszo_online.methods.auto.model.posterior import Posterior
from reszo_online.methods.base import Phase
from reszo_online.snapshot import Stateful


class PhaseDetector(Stateful):
    def __init__(self, curvature: Curvature) -> None:
        self._curvature = curvature
        self._odds, self._blind, self._flat, self._moving = 0.0, 0, False, 1.0

    @property
    def phase(self) -> Phase:
        if self._flat or self._blind > p.SIGNAL_PATIENCE * (self._curvature.size + 2):
            return "no signal"
        return "converging" if self._moving > 0.5 else "tracking"

    def watch(self, posterior: Posterior, axes: Axes, stiffness: Vector, age: int) -> None:
        """`age` counts the readings since the start or the last jump."""
        slopes = axes.slopes(posterior.gradient) ** 2
        moving = (slopes - p.CONVERGING_GAIN * axes.slope_variance) @ (1 / stiffness) > 0
        self._moving += p.PHASE_SMOOTHING * (bool(moving) - self._moving)
        if age < p.PHASE_SETTLING * (slopes.size + 2):
            self._moving = 1.0

    def test_curvature(self, bends: Vector, errors: Vector, noise: float) -> None:
        """Take in what the curvature was to add to a batch's readings, and the forecast's errors.

        Only forecasts count. A fit to noise finds some curvature, having stepped to its lows.
        """
        count = len(errors)
        if count > 1:
            bends, errors = bends - bends.sum() / count, errors - errors.sum() / count
            odds = (bends / 2 + errors) @ bends / max(noise, errors @ errors / count)
            self._odds = min(max(self._odds + odds, -p.LARGEST_LOG_ODDS), p.LARGEST_LOG_ODDS)

    def test_signal(self, posterior: Posterior, radius: float, readings: int, flat: bool) -> None:
        """A signal is a slope, a curvature or a roughness that stands clear of the noise."""
        size, order = self._curvature.size, self._curvature.order
        slopes = posterior.gradient**2 @ (1 / posterior.slope_variances)
        if (
            math.sqrt(slopes) > math.sqrt(size - 1) + p.SIGNAL_THRESHOLD
            or posterior.misfit * radius ** (2 * order) > p.SIGNAL_THRESHOLD * posterior.noise
            or radius < p.SIGNAL_DITHER * p.WIDEST_DITHER * math.sqrt(size)
        ):
            self._odds = max(self._odds, p.LARGEST_LOG_ODDS / 2)
        self._blind, self._flat = 0 if self._odds > 0 else self._blind + readings, flat
