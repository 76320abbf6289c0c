"""Says in a word what the method is doing. Nothing here changes a setpoint."""

import numpy as np

from reszo_online.methods.auto.belief import Belief
from reszo_online.methods.auto.curvature import Axes
from reszo_online.methods.base import Phase
from reszo_online.snapshot import Stateful

SMOOTHING = 0.25  # per batch, so that the word does not flicker
SIGNIFICANT = 4.0  # mean square of the slopes or curvatures, in their own variances
UNDER_WAY = 0.5  # the gain that a step expects, over what the doubt about the slopes costs


class Progress(Stateful):
    def __init__(self) -> None:
        self._signal, self._moving = 1.0, 1.0

    @property
    def phase(self) -> Phase:
        if self._signal < 0.5:
            return "no signal"
        return "converging" if self._moving > 0.5 else "tracking"

    def watch(self, belief: Belief, axes: Axes, reach: float, flat: bool) -> None:
        stiffness = axes.stiffness(1.0)
        slopes = axes.slopes(belief.gradient) ** 2
        moving = (slopes - UNDER_WAY * axes.slope_variance) @ (1 / stiffness) > 0
        evidence = (
            axes.curvature**2 / axes.curvature_variance
            + (belief.gradient @ axes.vectors) ** 2 / axes.slope_variance
        )
        shaped = evidence.max() > 4 * SIGNIFICANT or np.mean(evidence) > SIGNIFICANT
        rough = belief.misfit * reach > SIGNIFICANT * belief.noise
        signal = not flat and (shaped or rough)
        self._signal += SMOOTHING * (bool(signal) - self._signal)
        self._moving += SMOOTHING * (bool(moving) - self._moving)
