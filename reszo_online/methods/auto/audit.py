"""A direct check on the noise level, by readings at rest.

Noise that is taken for misfit shrinks the dither, which makes the misfit look larger still. So
each time the misfit has grown a good deal, the plant is held still for three readings.
"""

import numpy as np

from reszo_online.arguments import Vector
from reszo_online.methods.auto.variances import BEND, MISFIT, NOISE
from reszo_online.snapshot import Stateful

READINGS = 3  # the closest two of three are not fooled by an outlier
SUSPECT = 30.0  # the growth of the misfit's variance that calls for a check
GAP = 0.6  # the closest two lie about this many standard deviations apart
CONVICT = 4.0  # times the noise's variance, which a check must find to overrule it


class Audit(Stateful):
    def __init__(self, variances: Vector) -> None:
        self._passed = variances[MISFIT : BEND + 1].copy()
        self._growth = SUSPECT
        self.due = False

    def watch(self, variances: Vector, offsets: Vector, readings: Vector, trend: Vector) -> None:
        """Correct the variances in place if these readings are the check's."""
        if not self.due:
            self.due = bool(variances[BEND] > self._growth * self._passed[1])
            return
        self.due = False
        if len(readings) >= READINGS and (offsets[-READINGS:] == offsets[-1]).all():
            gap = min(np.diff(np.sort(y[-READINGS:])).min() for y in (readings, readings - trend))
            noise = (gap / GAP) ** 2
            if noise > CONVICT * variances[NOISE]:
                variances[NOISE] = noise
                variances[MISFIT : BEND + 1] = np.sqrt(self._passed * variances[MISFIT : BEND + 1])
            elif noise < variances[NOISE] / SUSPECT**2:
                self._growth *= SUSPECT  # an exact plant need hardly be checked
        self._passed = variances[MISFIT : BEND + 1].copy()
