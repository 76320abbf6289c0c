"""Checks that there is a signal and that the search does good. It holds, goes back and sleeps."""

from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.base import Method, Problem


class Supervisor(Stage):
    def __init__(self, inner: Method, problem: Problem, sleep: bool) -> None:
        super().__init__(inner)
