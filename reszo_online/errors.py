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
    # Of several that a word begins, as "float" does, none is likelier than the others.
    begun = [name for name in names if len(word) > 2 and name.startswith(word.lower())]
    if word in names or not 0 < len(begun) <= 3:
        begun = get_close_matches(word.lower(), names, n=1)
    if not begun:
        return f"Choose from: {', '.join(names)}."
    return f"Did you mean {' or '.join(map(repr, begun))}?"
