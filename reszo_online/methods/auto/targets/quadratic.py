"""A convex quadratic programme in a trust region."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # its slow submodules load on first use
from scipy.linalg import cholesky, solve_triangular

from reszo_online.arguments import Vector

FIT = 1.1  # a step this much longer than the radius is cut, not solved for again
ATTEMPTS = 8


class Limit(NamedTuple):
    """normals @ step ≤ room. Limits that conflict each give way in proportion to `softness`."""

    normals: Vector
    room: Vector
    softness: Vector


class Solution(NamedTuple):
    step: Vector
    multipliers: Vector  # one for each limit
    limited: bool  # by the trust radius


def solve(
    gradient: Vector, curvatures: Vector, axes: Vector, limit: Limit, radius: float
) -> Solution:
    """Minimise a quadratic whose Hessian has these eigenvalues and, as columns, eigenvectors.

    Damping is added until the step fits the radius (Moré and Sorensen).
    """
    slopes, normals = gradient @ axes, limit.normals @ axes
    stiffness, multipliers = curvatures.copy(), np.zeros(len(limit.room))
    binding = np.zeros(len(limit.room), bool)
    for attempt in range(ATTEMPTS):
        moves = free = -slopes / stiffness
        multipliers[:] = 0
        while True:  # most limits are far off, so they join only when they are passed
            if binding.any():
                rows = normals[binding]
                excess = rows @ free - limit.room[binding]
                multipliers[binding] = _dual(
                    rows / stiffness @ rows.T, excess, limit.softness[binding]
                )
                moves = free - multipliers @ normals / stiffness
            passed = ~binding & (normals @ moves > limit.room)
            if not passed.any():
                break
            binding |= passed
        length = math.sqrt(moves @ moves)
        if length <= FIT * radius:
            return Solution(axes @ moves, multipliers, attempt > 0)
        stiffness += (length / radius - 1) * length**2 / (moves @ (moves / stiffness))
    return Solution(axes @ moves * (radius / length), multipliers, True)


def _dual(coupling: Vector, excess: Vector, softness: Vector) -> Vector:
    """The multipliers: the λ ≥ 0 that minimises ½ λᵀ coupling λ − λᵀ excess."""
    size = np.sqrt(coupling.diagonal())
    factor = cholesky(coupling / np.outer(size, size) + np.diag(softness), check_finite=False)
    wanted = solve_triangular(factor, excess / size, trans="T", check_finite=False)
    scale = float(abs(wanted).max()) or 1.0
    return np.asarray(
        scipy.optimize.nnls(factor, wanted / scale, maxiter=30 * len(size))[0] * scale / size
    )
