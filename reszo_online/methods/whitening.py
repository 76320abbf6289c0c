"""A square matrix W that makes the columns of TW orthonormal, for a tall T that keeps changing.

W only preconditions: each solve iterates on T itself, so an error in W costs time, not accuracy.
When solves slow down, each cycle redoes a few columns of Gram-Schmidt. That spreads the
refactorisation over the cycles, where it would otherwise make one of them late.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from reszo_online.arguments import Vector
from reszo_online.methods.window import Matrix
from reszo_online.snapshot import Stateful

QR_BLOCK = 32
FEW_VECTORS = 5  # up to this many, one product each beats a matrix product, which copies first
MOST_ITERATIONS = 30  # about the price of a new factorisation
MOST_STRETCH = 1e4  # a correction beyond this may hide a loss of rank
# Columns of Gram-Schmidt in a cycle, by how many iterations the last solve took.
UPKEEP = (0, 0, 1, 2, 8, 8, 8, 8, 16, 16, 16, 16, 32)


class StaleError(ArithmeticError):
    """W is too far from its T to be of use."""


class Whitening(Stateful):
    def __init__(self, tall: Matrix) -> None:
        """Factorise T = QR in O(n³), and take W = R⁻¹."""
        size = tall.shape[1]
        factors = lapack.dgeqrt(min(QR_BLOCK, size), tall)[0]
        inverse, singular = lapack.dtrtri(np.triu(factors[:size]))
        if singular:
            raise StaleError
        self.matrix: Matrix = np.asfortranarray(inverse)  # so that BLAS can update it in place
        self._next_column = 0
        self._iterations = 0

    def align(self, tall: Matrix, changed: Matrix) -> None:
        """Follow a change of TᵀT that lies within the span of the rows of `changed`.

        TW is made orthonormal along those directions and along the columns that are due, and
        orthogonal there to the rest of itself.
        """
        w, count = self.matrix, UPKEEP[min(self._iterations, len(UPKEEP) - 1)]
        if not count + len(changed):
            return
        due = np.zeros((count, len(w)))
        due[np.arange(count), (self._next_column + np.arange(count)) % len(w)] = 1
        self._next_column = (self._next_column + count) % len(w)

        basis = _qr(np.concatenate([_product(changed, w), due]).T)[0].T
        columns = _product(basis, w.T)
        images, triangle = _qr(_product(columns, tall.T).T)
        stretch, singular = lapack.dtrtri(triangle)
        if singular or not abs(stretch).max() < MOST_STRETCH:
            raise StaleError
        overlaps = _product(_product(images.T, tall), w)
        self._add(columns.T @ stretch, basis - overlaps)

    def replace(self, tall: Matrix, index: int) -> None:
        """Follow the replacement of one column of T."""
        # Only this combination of W's columns draws on the old column. Free it.
        freed = self.matrix[index] / np.linalg.norm(self.matrix[index])
        self._add(-(self.matrix @ freed)[:, None], freed[None])
        self.matrix[index] = 0
        # Fill it with the part of the new column that the others do not span. A rough answer
        # will do, so long as its error is small beside that part, which may be tiny.
        shares, rest = self.fit(tall, tall[:, index], 0, 1e-3)
        shares[index] = -1
        self._add(-shares[:, None] / np.linalg.norm(rest), freed[None])

    def fit(
        self, tall: Matrix, target: Vector, tolerance: float, noise: float
    ) -> tuple[Vector, Vector]:
        """The x that minimises ‖target − Tx‖, and that residual."""
        w = self.matrix

        def forward(direction: Vector) -> tuple[Vector, Vector]:
            move = w @ direction
            return move, tall @ move

        return self._iterate(forward, lambda r: r @ tall @ w, target, tolerance, noise)

    def shortest(self, tall: Matrix, target: Vector, tolerance: float) -> Vector:
        """The shortest x with Tᵀx = target."""
        w = self.matrix
        return self._iterate(
            lambda x: (x, x @ tall @ w), lambda r: tall @ (w @ r), target @ w, tolerance, 0
        )[0]

    def _iterate(
        self,
        forward: Callable[[Vector], tuple[Vector, Vector]],
        adjoint: Callable[[Vector], Vector],
        target: Vector,
        tolerance: float,
        noise: float,
    ) -> tuple[Vector, Vector]:
        """Conjugate gradients for least squares (CGLS), on a system with singular values near 1.

        `forward` gives what a direction adds to the solution, and what it explains of the target.
        The error left is within `tolerance` times the target plus `noise` times the residual.
        """
        residual = target.copy()
        direction = slope = adjoint(residual)
        solution = np.zeros(slope.size)
        steepness = slope.dot(slope)
        enough = tolerance * blas.dnrm2(target)
        for iteration in range(MOST_ITERATIONS):
            if blas.dnrm2(slope) <= enough + noise * blas.dnrm2(residual) < math.inf:
                self._iterations = iteration
                return solution, residual
            move, image = forward(direction)
            length = steepness / image.dot(image)
            solution += length * move
            residual -= length * image
            slope = adjoint(residual)
            before, steepness = steepness, slope.dot(slope)
            direction = slope + steepness / before * direction
        raise StaleError

    def _add(self, left: Matrix, right: Matrix) -> None:
        self.matrix = blas.dgemm(1.0, left, right, 1.0, self.matrix, overwrite_c=True)


def _product(vectors: Matrix, matrix: Matrix) -> Matrix:
    if len(vectors) <= FEW_VECTORS:
        return (vectors[:, None] @ matrix)[:, 0]
    return vectors @ matrix


def _qr(matrix: Matrix) -> tuple[Matrix, Matrix]:
    factors, reflectors, _, _ = lapack.dgeqrf(matrix)
    return lapack.dorgqr(factors, reflectors)[0], np.triu(factors[: matrix.shape[1]])
