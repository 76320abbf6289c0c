"""A stage of `auto`: a method that wraps the next one."""

from reszo_online.arguments import Vector
from reszo_online.methods.base import Diagnostics, Forecast, Method, Problem


class Stage(Method):
    """Passes every call on. A stage overrides those that it has a part in."""

    def __init__(self, inner: Method) -> None:
        self._inner = inner

    @property
    def estimate(self) -> Vector:
        return self._inner.estimate

    def propose(self) -> Vector:
        return self._inner.propose()

    def update(self, x: Vector, cost: float, outputs: list[float]) -> None:
        self._inner.update(x, cost, outputs)

    def skip(self) -> None:
        self._inner.skip()

    def wait(self, cycles: int) -> None:
        self._inner.wait(cycles)

    def forecast(self, x: Vector) -> Forecast | None:
        return self._inner.forecast(x)

    def resume(self, x: Vector) -> None:
        self._inner.resume(x)

    def move_to(self, x: Vector) -> None:
        self._inner.move_to(x)

    def restart(self, x: Vector, misled: bool = False) -> None:
        self._inner.restart(x, misled)

    def reconfigure(self, problem: Problem) -> None:
        self._inner.reconfigure(problem)

    def diagnostics(self) -> Diagnostics:
        return self._inner.diagnostics()
