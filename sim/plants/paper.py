"""The four cases of Chen and Ren's paper, with the parameters that it publishes for them."""

import math
from typing import Any, ClassVar

import numpy as np
import scipy  # its slow submodules load on first use

from reszo_online.arguments import Vector
from sim.plants.base import Plant, generator

REGULARISATION = 0.1  # λ
NEWTON_STEPS = 30  # the logistic case needs about 12 to reach rounding error


class PaperCase(Plant):
    """A case of the paper. Its optimum stands still, and its inputs have no bounds."""

    paper_size: ClassVar[int]
    cycles: ClassVar[int]  # of its ready config: enough for L-ReSZO to close 99% of the gap
    # The paper's table: (δ, η) of TZO and RSZO, η of L-ReSZO and Q-ReSZO, and their window m.
    tzo: ClassVar[tuple[float, float]]
    rszo: ClassVar[tuple[float, float]]
    reszo_steps: ClassVar[tuple[float, float]]
    window: ClassVar[int]
    # The paper gives no warm-up settings. RSZO's own serve, unless a case says otherwise.
    warmup_step_size: ClassVar[float | None] = None

    def __init__(self, start: Vector, optimum: Vector, best: float) -> None:
        super().__init__(start)
        self._optimum, self._best = optimum, best

    @classmethod
    def options(cls, method: str) -> dict[str, Any]:
        """The `Seeker` options of `tzo`, `rszo`, `l-reszo` or `q-reszo`, at the paper's size."""
        warmup = {
            "window": cls.window,
            "warmup_step_size": cls.warmup_step_size or cls.rszo[1],
            "warmup_radius": cls.rszo[0],
        }
        return {
            "tzo": {"step_size": cls.tzo[1], "radius": cls.tzo[0]},
            "rszo": {"step_size": cls.rszo[1], "radius": cls.rszo[0]},
            "l-reszo": {"step_size": cls.reszo_steps[0], **warmup},
            "q-reszo": {"step_size": cls.reszo_steps[1], **warmup},
        }[method]

    def optimum(self, cycle: int = 0) -> Vector:
        return self._optimum.copy()

    def best(self, cycle: int = 0) -> float:
        return self._best


class Ridge(PaperCase):
    """Ridge regression: ½‖y − Hx‖² + ½λ‖x‖², by default on three samples an input."""

    paper_size, cycles = 500, 5000
    tzo, rszo, reszo_steps, window = (0.01, 1.2e-6), (0.2, 3e-7), (1.5e-6, 2e-6), 510

    def __init__(self, size: int = paper_size, seed: int = 0, samples: int | None = None) -> None:
        rng = generator(seed)
        self.data = rng.standard_normal((samples or 3 * size, size))
        self.targets = self.data.sum(axis=1) / 2 + rng.normal(0, math.sqrt(0.1), len(self.data))
        self._hessian = self.data.T @ self.data + REGULARISATION * np.eye(size)
        x = np.linalg.solve(self._hessian, self.data.T @ self.targets).astype(float)
        residual = self.targets - self.data @ x
        super().__init__(np.zeros(size), x, float(residual @ residual + REGULARISATION * x @ x) / 2)

    def cost(self, x: Vector, cycle: int = 0) -> float:
        return self._best + self.gap(x)

    def gap(self, x: Vector, cycle: int = 0) -> float:
        # The same quadratic, written about its minimum: quicker, and small gaps keep their digits.
        return float((x - self._optimum) @ self.gradient(x)) / 2

    def gradient(self, x: Vector) -> Vector:
        return self._hessian @ (x - self._optimum)

    def smoothness(self) -> float:
        """L, the Lipschitz constant of the gradient."""
        return float(np.linalg.eigvalsh(self._hessian)[-1])


class Logistic(PaperCase):
    """Logistic regression: ½Σ log(1 + exp(−y sᵀx)) + ½λ‖x‖², by default on ten samples an input."""

    paper_size, cycles = 100, 1500
    tzo, rszo, reszo_steps, window = (0.01, 1.6e-3), (2.0, 5e-4), (1.8e-3, 5e-3), 110

    def __init__(self, size: int = paper_size, seed: int = 0, samples: int | None = None) -> None:
        points = generator(seed).uniform(-1, 1, (samples or 10 * size, size))
        self.data: Vector = points * np.sign(points.sum(axis=1))[:, None]  # rows y·s
        x = np.zeros(size)
        for _ in range(NEWTON_STEPS):
            p = scipy.special.expit(self.data @ x)
            hessian = (self.data.T * (p * (1 - p) / 2)) @ self.data + REGULARISATION * np.eye(size)
            step = np.linalg.solve(hessian, self.gradient(x))
            x = x - step
            if abs(step).max() < 1e-10:
                break
        super().__init__(np.zeros(size), x, self.cost(x))

    def cost(self, x: Vector, cycle: int = 0) -> float:
        return float(np.logaddexp(0, -(self.data @ x)).sum() + REGULARISATION * x @ x) / 2

    def gradient(self, x: Vector) -> Vector:
        weights: Vector = scipy.special.expit(-(self.data @ x))
        return REGULARISATION * x - weights @ self.data / 2

    def smoothness(self) -> float:
        """L, the Lipschitz constant of the gradient. The curvature is greatest at zero."""
        return float(np.linalg.eigvalsh(self.data.T @ self.data)[-1]) / 8 + REGULARISATION


class Rosenbrock(PaperCase):
    """Rosenbrock's valley, moved so that its minimum is at zero. It has nothing to seed."""

    paper_size, cycles = 200, 2500
    tzo, rszo, reszo_steps, window = (0.01, 4.5e-6), (0.5, 2e-6), (4.2e-6, 1e-5), 210

    def __init__(self, size: int = paper_size, seed: int = 0) -> None:
        if size < 2:
            raise ValueError("rosenbrock needs a size of 2 or more")
        super().__init__(np.full(size, 0.5), np.zeros(size), 0.0)

    def cost(self, x: Vector, cycle: int = 0) -> float:
        head = x[:-1]
        valley = head * (head + 2) - x[1:]
        return float(100 * valley @ valley + head @ head)


class Network(PaperCase):
    """The squared error of three sigmoid layers on 500 samples of a network of the same shape.

    Layers of width n have 3n² + 4n weights. At a size in between, the next wider network is taken,
    and its first weights are held at their true values.
    """

    paper_size, cycles = 132, 2000
    tzo, rszo, reszo_steps, window = (0.01, 3.8e-4), (0.05, 1.1e-4), (1.7e-3, 1.8e-3), 6
    warmup_step_size = 1.1e-6  # RSZO's own step blows up within ten cycles

    def __init__(self, size: int = paper_size, seed: int = 0, samples: int = 500) -> None:
        rng = generator(seed)
        n = self._width = math.ceil((math.sqrt(4 + 3 * size) - 2) / 3)
        self._data = rng.standard_normal((n, samples))
        self._held, truth = np.split(rng.standard_normal(3 * n * n + 4 * n), [-size])
        self._targets = self._predict(truth)
        super().__init__(truth + rng.uniform(-1, 1, size), truth, 0.0)

    def cost(self, x: Vector, cycle: int = 0) -> float:
        error = self._predict(x) - self._targets
        return float(error @ error)

    def _predict(self, x: Vector) -> Vector:
        n = self._width
        rows = np.concatenate([self._held, x]).reshape(3 * n + 4, n)  # W1, W2, W3, b1, b2, b3, wo
        signal = self._data
        for layer in range(3):
            signal = scipy.special.expit(
                rows[layer * n : (layer + 1) * n] @ signal + rows[3 * n + layer, :, None]
            )
        prediction: Vector = rows[-1] @ signal
        return prediction
