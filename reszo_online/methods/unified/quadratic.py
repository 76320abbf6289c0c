"""A convex quadratic programme."""

import numpy as np
import scipy  # its slow submodules load on first use
from scipy.linalg import cholesky, solve_triangular

from reszo_online.arguments import Vector
from reszo_online.methods.unified.arrays import Array


def solve(
    gradient: Vector,
    curvatures: Vector,
    axes: Array,
    normals: Array,
    room: Vector,
    softness: Vector,
) -> tuple[Vector, Vector]:
    """The s that minimises gᵀs + ½ sᵀHs where normals @ s ≤ room, and each limit's multiplier.

    H has these eigenvalues and, as columns, eigenvectors. Limits that conflict each give way in
    proportion to their softness.
    """
    moves = free = -(gradient @ axes) / curvatures
    multipliers, binding = np.zeros(room.size), np.zeros(room.size, bool)
    # Most limits are far off, so each joins only when it is passed.
    while (passed := ~binding & (normals @ (axes @ moves) > room)).any():
        binding |= passed
        rows = normals[binding] @ axes
        excess = rows @ free - room[binding]
        multipliers[binding] = _dual(rows / curvatures @ rows.T, excess, softness[binding])
        moves = free - multipliers[binding] @ rows / curvatures
    return axes @ moves, multipliers


def _dual(coupling: Array, excess: Vector, softness: Vector) -> Vector:
    """The multipliers: the λ ≥ 0 that minimises ½ λᵀ coupling λ − λᵀ excess."""
    size = np.sqrt(coupling.diagonal()) + 1e-150
    factor = cholesky(coupling / np.outer(size, size) + np.diag(softness), check_finite=False)
    wanted = solve_triangular(factor, excess / size, trans="T", check_finite=False)
    scale = float(abs(wanted).max()) or 1.0
    return np.asarray(
        scipy.optimize.nnls(factor, wanted / scale, maxiter=30 * len(size))[0] * scale / size
    )
