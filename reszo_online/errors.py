"""Errors of the numerics, and help with misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches


class DivergenceError(ArithmeticError):
    """The method ran away, and has no setpoint to offer."""


class OptionError(ValueError, TypeError):
    """A bad argument to `Seeker`. It is a TypeError too, as Python's unknown keywords are."""

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option, self.problem = option, problem

    def __str__(self) -> str:
        return f"{self.option}: {self.problem}"


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or all of them."""
    names = sorted(known)
    close = get_close_matches(word.lower(), names, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(names)}."
