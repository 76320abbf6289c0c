"""`auto`: its stages, put together."""

from dataclasses import replace
from typing import Any

from reszo_online.methods.auto.model.method import Model
from reszo_online.methods.auto.response import Response
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.auto.supervisor import Supervisor
from reszo_online.methods.auto.targets import GaussNewton, Holds
from reszo_online.methods.base import Diagnostics, Method, Problem


class Auto(Stage):
    def __init__(
        self, problem: Problem, *, scale: Any = None, min_dither: Any = None, max_dither: Any = None
    ) -> None:
        self._dynamics = problem.dynamics
        options = {"scale": scale, "min_dither": min_dither, "max_dither": max_dither}
        model: Method = (GaussNewton if problem.targets.size else Model)(problem, **options)
        if problem.dynamics:
            model = (Holds if problem.targets.size else Response)(model, problem, **options)
        super().__init__(Supervisor(model, problem, **options))

    def diagnostics(self) -> Diagnostics:
        diagnostics = self._inner.diagnostics()
        return diagnostics if self._dynamics else replace(diagnostics, response_time=0.0)
