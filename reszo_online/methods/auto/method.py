"""`auto`: its stages, put together."""

from typing import Any

from reszo_online.methods.auto.model.regression import Regression
from reszo_online.methods.auto.response import Response
from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.auto.supervisor import Supervisor
from reszo_online.methods.base import Method, Problem


class Auto(Stage):
    handles_constraints = True

    def __init__(
        self,
        problem: Problem,
        *,
        scale: Any = None,
        min_dither: Any = None,
        max_dither: Any = None,
        sleep: bool = False,
    ) -> None:
        model: Method = Regression(
            problem, scale=scale, min_dither=min_dither, max_dither=max_dither
        )
        if problem.dynamics:
            model = Response(model, problem)
        super().__init__(Supervisor(model, problem, sleep))
