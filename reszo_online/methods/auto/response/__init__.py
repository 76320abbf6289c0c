"""Learns dead time and lag, and says what each reading is a reading of."""

from reszo_online.methods.auto.stage import Stage
from reszo_online.methods.base import Method, Problem


class Response(Stage):
    def __init__(self, inner: Method, problem: Problem) -> None:
        super().__init__(inner)
