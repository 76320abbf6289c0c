"""Two direct checks, on parts of the model that a fine dither would never put to the test."""

import math

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.methods.auto.model.variances import BEND, MISFIT, NOISE
from reszo_online.snapshot import Stateful

GAP = 0.6  # the closest two lie about this many standard deviations apart


class NoiseCheck(Stateful):
    """Noise that is taken for misfit shrinks the dither, which makes the misfit look larger still.

    So each time the misfit has grown a good deal, the plant is held still for three readings.
    """

    def __init__(self, variances: Vector) -> None:
        self._passed = variances[MISFIT : BEND + 1].copy()
        self._growth, self._tries = p.NOISE_CHECK_TRIGGER, 0

    @property
    def due(self) -> bool:
        return self._tries > 0

    def watch(self, variances: Vector, offsets: Vector, readings: Vector, trend: Vector) -> None:
        """Correct the variances in place if these readings are the check's."""
        if not self.due:
            self._tries = (
                p.NOISE_CHECK_TRIES if variances[BEND] > self._growth * self._passed[1] else 0
            )
            return
        self._tries -= 1
        if (
            len(readings) >= p.NOISE_CHECK_READINGS
            and (offsets[-p.NOISE_CHECK_READINGS :] == offsets[-1]).all()
        ):
            self._tries = 0
            gap = min(
                np.diff(np.sort(y[-p.NOISE_CHECK_READINGS :])).min()
                for y in (readings, readings - trend)
            )
            noise = (gap / GAP) ** 2
            if noise > p.NOISE_CHECK_EXCESS * variances[NOISE]:
                variances[NOISE] = noise
                variances[MISFIT : BEND + 1] = np.sqrt(self._passed * variances[MISFIT : BEND + 1])
            elif noise < variances[NOISE] / p.NOISE_CHECK_TRIGGER**2:
                self._growth *= p.NOISE_CHECK_TRIGGER  # an exact plant need hardly be checked
        if not self.due:
            self._passed = variances[MISFIT : BEND + 1].copy()


class GainCheck(Stateful):
    """A plant whose gain has fallen looks like a steep one that sits at its optimum.

    So now and then one probe goes far enough for the curvature to stand clear of the noise.
    """

    def __init__(self) -> None:
        self._wait, self._loudest = p.GAIN_CHECK_FIRST, 0.0
        self._testing = False  # whether the batch under way holds a far probe
        self._misses = 0  # far probes in a row that did not find the curvature
        self._changed = False  # whether the plant has shown a change since one did

    @property
    def due(self) -> bool:
        return self._wait <= 0

    @property
    def lost(self) -> bool:
        """Whether the plant is no longer the one that was learnt. A kink alone can cause misses."""
        return self._changed and self._misses >= p.GAIN_CHECK_MISSES

    def watch(self, bends: Vector, errors: Vector, noise: float, jumped: bool) -> None:
        """Take in the curvature's part in a batch's forecasts, and their errors."""
        self._wait -= len(errors)
        self._loudest = max(self._loudest, noise)
        if self._testing and bends[far := bends.argmax()] > p.GAIN_CHECK_RISE / 2 * math.sqrt(
            noise
        ):
            if errors[far] > -(1 - p.GAIN_CHECK_PASS) * bends[far]:
                self._misses, self._changed = 0, False
            else:
                self._misses += 1
                self._wait = 0 if self._misses < p.GAIN_CHECK_MISSES else self._wait
        self._testing = False
        if jumped:
            self._wait, self._misses, self._changed = p.GAIN_CHECK_AFTER_JUMP, 0, True
        elif p.GAIN_CHECK_NOISE_FALL * noise < self._loudest:
            self._wait, self._changed = 0, True

    def stretch(self, rise: float, slope: float, most: float) -> float:
        """The factor for a probe whose curvature and slope are worth so many deviations."""
        self._wait, self._loudest = p.GAIN_CHECK_INTERVAL, 0.0
        if not 0 < rise < 1 or most <= 1 or abs(slope) >= p.GAIN_CHECK_RISE:
            return 1.0
        self._testing = True
        return min(
            math.sqrt(p.GAIN_CHECK_RISE / rise),
            p.GAIN_CHECK_RISE / max(abs(slope), p.GAIN_CHECK_RISE / most),
        )
