"""The variances of the surrogate's error sources, learnt by climbing their likelihood."""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from reszo_online.arguments import Vector
from reszo_online.methods.auto.model import parameters as p
from reszo_online.snapshot import Stateful

# The sources. Each is a variance that scales a fixed pattern of errors.
PRIOR = 0  # what was never known, or was forgotten at a jump
NOISE = 1  # the sensor's
MISFIT = 2  # the terms that the surrogate lacks, as a probe meets them
BEND = 3  # the same, as a move of the estimate meets them
LEVEL = 4  # random walks in time: of the value,
RATE = 5  # of its rate of change,
SLOPE = 6  # of the gradient,
VELOCITY = 7  # and of the gradient's rate of change
SOURCES = 8


class Variances(Stateful):
    def __init__(self, values: Vector) -> None:
        self.values = values
        self._information = np.zeros((SOURCES, SOURCES))
        self._recent_score = np.zeros(SOURCES)
        self._recent_information = np.zeros(SOURCES)
        self._stiffness = np.diag(
            [p.PRIOR_DAMPING, *[p.VARIANCE_DAMPING] * 3, *[p.DRIFT_DAMPING] * 4]
        )
        self._stiffness[MISFIT : BEND + 1, MISFIT : BEND + 1] += p.MISFIT_COUPLING * (
            2 * np.eye(2) - 1
        )

    def update(self, score: Vector, information: Vector, readings: int) -> None:
        """One Gauss-Newton step in the logarithms, given the newest readings' score."""
        fade = math.exp(-readings / p.EVIDENCE_RECENT)
        self._recent_score = fade * self._recent_score + score
        self._recent_information = fade**2 * self._recent_information + information.diagonal()
        biased = self._recent_score**2 > p.EVIDENCE_BIASED**2 * self._recent_information
        keep = np.where(
            biased, math.sqrt(p.EVIDENCE_KEPT), math.exp(-readings / p.EVIDENCE_MEMORY / 2)
        )
        self._information = self._information * keep * keep[:, None] + information
        change = dposv(self._information + self._stiffness, score)[1]
        change /= max(1.0, abs(change).max() / p.VARIANCE_STEP)
        self.values = self.values * np.exp(change)
