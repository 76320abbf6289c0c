"""Says in a word what the method is doing."""

import math

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model.belief import Belief
from reszo_online.methods.auto.model.curvature import Axes, Curvature
from reszo_online.methods.auto.model.dither import WIDEST
from reszo_online.methods.base import Phase
from reszo_online.snapshot import Stateful

# These count readings per input, and two inputs more.
SETTLING = 5.0  # that a start or a jump takes at least
PATIENCE = 10.0  # with no sign of a signal, before it says so

SIGNIFICANT = 3.5  # standard deviations, which noise alone seldom reaches
CERTAIN = 6.0  # bounds the log of the odds on a curvature, so that old evidence can be overturned
NARROW = 0.12  # of the widest dither; with no signal it would have widened past this
UNDER_WAY = 0.5  # the gain that a step expects, over what the doubt about the slopes costs
SMOOTHING = 0.25  # per batch, so that the word does not flicker


class Progress(Stateful):
    def __init__(self, curvature: Curvature) -> None:
        self._curvature = curvature
        self._odds, self._blind, self._flat, self._moving = 0.0, 0, False, 1.0

    @property
    def phase(self) -> Phase:
        if self._flat or self._blind > PATIENCE * (self._curvature.size + 2):
            return "no signal"
        return "converging" if self._moving > 0.5 else "tracking"

    def watch(self, belief: Belief, axes: Axes, stiffness: Vector, age: int) -> None:
        """`age` counts the readings since the start or the last jump."""
        slopes = axes.slopes(belief.gradient) ** 2
        moving = (slopes - UNDER_WAY * axes.slope_variance) @ (1 / stiffness) > 0
        self._moving += SMOOTHING * (bool(moving) - self._moving)
        if age < SETTLING * (slopes.size + 2):
            self._moving = 1.0

    def weigh(self, bends: Vector, errors: Vector, noise: float) -> None:
        """Take in what the curvature was to add to a batch's readings, and the forecast's errors.

        Only forecasts count. A fit to noise finds some curvature, having stepped to its lows.
        """
        count = len(errors)
        if count > 1:
            bends, errors = bends - bends.sum() / count, errors - errors.sum() / count
            odds = (bends / 2 + errors) @ bends / max(noise, errors @ errors / count)
            self._odds = min(max(self._odds + odds, -CERTAIN), CERTAIN)

    def listen(self, belief: Belief, radius: float, readings: int, flat: bool) -> None:
        """A signal is a slope, a curvature or a roughness that stands clear of the noise."""
        size, order = self._curvature.size, self._curvature.order
        slopes = belief.gradient**2 @ (1 / abs(belief.gradient_covariance.diagonal()))
        if (
            math.sqrt(slopes) > math.sqrt(size - 1) + SIGNIFICANT
            or belief.misfit * radius ** (2 * order) > SIGNIFICANT * belief.noise
            or radius < NARROW * WIDEST * math.sqrt(size)
        ):
            self._odds = max(self._odds, CERTAIN / 2)
        self._blind, self._flat = 0 if self._odds > 0 else self._blind + readings, flat
