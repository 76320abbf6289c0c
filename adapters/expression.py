"""Arithmetic on named values. A formula is parsed here, and is never run as Python."""

import math
import operator
import re
from collections.abc import Callable, Collection, Mapping

from adapters.wording import shown, suggest

MAX_LENGTH = 4000  # characters
MAX_DEPTH = 32  # brackets, calls, signs and powers within each other

Node = Callable[[Mapping[str, float]], float]

CONSTANTS = {"pi": math.pi, "e": math.e}
_ONE: dict[str, Callable[..., float]] = {
    "abs": abs,
    "sign": lambda x: float((x > 0) - (x < 0)),
    "floor": lambda x: x if math.isinf(x) else float(math.floor(x)),
    "ceil": lambda x: x if math.isinf(x) else float(math.ceil(x)),
    "round": lambda x: round(x, 0),
    "ln": math.log,
    **{
        name: getattr(math, name)
        for group in (
            ("sqrt", "exp", "log", "log2", "log10", "degrees", "radians"),
            ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
        )
        for name in group
    },
}
# Each with the least and the most arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., float], int, float]] = {
    **{name: (function, 1, 1) for name, function in _ONE.items()},
    "atan2": (math.atan2, 2, 2),
    "pow": (math.pow, 2, 2),
    "clip": (lambda x, low, high: min(max(x, low), high), 3, 3),
    "hypot": (math.hypot, 2, math.inf),
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
}
_SUMS = {"+": operator.add, "-": operator.sub}
_PRODUCTS = {"*": operator.mul, "/": operator.truediv, "%": operator.mod}
_TOKEN = re.compile(
    r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[^\W\d]\w*|`[^`]+`|\*\*|\S", re.DOTALL
)


class FormulaError(ValueError):
    """The text is no formula, or it has no value. The message says why."""


class Expression:
    """Raises FormulaError unless the text is a formula of the known names."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise FormulaError(
                f"is longer than the limit of {MAX_LENGTH} characters. Make parts of it outputs"
            )
        parser = _Parser(text, known)
        self._root = parser.whole()
        self.names = frozenset(parser.used)

    def __call__(self, values: Mapping[str, float]) -> float:
        """Infinite where an input to it is, or it overflows. Raises FormulaError for no value."""
        try:
            return self._root(values)
        except ZeroDivisionError:
            raise FormulaError("divides by zero") from None
        except OverflowError:
            raise FormulaError("overflows") from None
        except ValueError:
            raise FormulaError("has no value, as for the root of a negative number") from None


class _Parser:
    """Recursive descent. A chain of sums or products is one node, so it adds no depth."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self._tokens = _TOKEN.findall(text)[::-1]
        self._known, self._depth = known, 0
        self.used: set[str] = set()

    def whole(self) -> Node:
        root = self._sum()
        if self._tokens:
            raise self._unexpected("an operator, such as * for a product")
        return root

    def _sum(self) -> Node:
        return self._chain(_SUMS, lambda: self._chain(_PRODUCTS, self._signed))

    def _chain(
        self, operators: Mapping[str, Callable[..., float]], operand: Callable[[], Node]
    ) -> Node:
        first, rest = operand(), []
        while symbol := self._take(*operators):
            rest.append((operators[symbol], operand()))

        def chain(values: Mapping[str, float]) -> float:
            result = first(values)
            for combine, node in rest:
                result = combine(result, node(values))
            return _number(result)

        return chain if rest else first

    def _signed(self) -> Node:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise FormulaError(f"is nested deeper than the limit of {MAX_DEPTH}. Simplify it")
        if sign := self._take("-", "+"):
            node = _call(operator.neg if sign == "-" else operator.pos, [self._signed()])
        else:
            node = self._atom()
            if self._take("**", "^"):
                node = _call(math.pow, [node, self._signed()])
        self._depth -= 1
        return node

    def _atom(self) -> Node:
        if self._take("("):
            node = self._sum()
            self._close()
            return node
        token = self._tokens[-1] if self._tokens else ""
        if re.match(r"\.?[0-9]", token):
            if math.isinf(number := float(self._tokens.pop())):
                raise FormulaError(f"{shown(token)} is too large a number")
            return lambda values: number
        if not re.match(r"[^\W\d]|`.", token, re.DOTALL):
            raise self._unexpected("a number, a name or a bracket")
        name = self._tokens.pop().strip("`")
        if self._take("("):
            return self._function(name)
        if name in self._known:
            self.used.add(name)
            return lambda values: _number(float(values[name]))
        if name in CONSTANTS:
            return lambda values: CONSTANTS[name]
        odd = next((k for k in self._known if k.startswith(name) and not k.isidentifier()), None)
        fix = f"Put the name in backticks: `{odd}`." if odd else suggest(name, self._known)
        raise FormulaError(f"{shown(name)} is no input or output. {fix}")

    def _function(self, name: str) -> Node:
        if name.lower() not in FUNCTIONS:
            raise FormulaError(f"{shown(name)} is no function. {suggest(name, FUNCTIONS)}")
        function, least, most = FUNCTIONS[name.lower()]
        arguments = [self._sum()]
        while self._take(","):
            arguments.append(self._sum())
        self._close()
        if not least <= len(arguments) <= most:
            count = f"{least} or more" if most > least else least
            raise FormulaError(f"{name} takes {count} argument{'s' * (least > 1)}")
        return _call(function, arguments)

    def _take(self, *symbols: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in symbols else None

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected("a closing bracket")

    def _unexpected(self, wanted: str) -> FormulaError:
        found = f"has {shown(self._tokens[-1])}" if self._tokens else "ends"
        return FormulaError(f"{found} where it needs {wanted}")


def _call(function: Callable[..., float], arguments: list[Node]) -> Node:
    return lambda values: _number(function(*[node(values) for node in arguments]))


def _number(value: float) -> float:
    """NaN stops here, since min, max and a power of zero would hide it."""
    if math.isnan(value):
        raise ValueError
    return value
