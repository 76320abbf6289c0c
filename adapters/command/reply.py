"""From what a program has written to a dict like the ZeroMQ reply."""

import json
import re
from contextlib import suppress

from adapters.contract import Wiring
from adapters.links.plan import COST
from adapters.links.text.replies import NumberParser, Reply, cost_group
from adapters.links.text.settings import Query, TextSettings
from adapters.readings import Unusable
from adapters.wording import shown

_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[-+][0-9]{2,3}\b)")


class ReplyReader:
    """Raises SetupError if the pattern does not fit the outputs."""

    def __init__(self, pattern: str | None, wiring: Wiring) -> None:
        self._outputs = wiring.outputs
        self._pattern = re.compile(pattern, re.MULTILINE) if pattern else None
        self._groups: dict[str, str | int] = {}
        if pattern:
            self._groups = {name: name for name in wiring.outputs}
            if (group := cost_group(pattern, wiring)) is not None:
                self._groups[COST] = group
        self._parsers = {
            name: NumberParser(name, Query(pattern=pattern), TextSettings(), group)
            for name, group in self._groups.items()
        }

    def read(self, text: str) -> dict[str, object]:
        """Raises Unusable."""
        text = _FORTRAN_EXPONENT.sub("E", text)
        if self._pattern:
            return self._search(self._pattern, text)
        reply = parse(text)
        if not isinstance(reply, dict):
            return {COST: reply}
        return {"outputs": {name: reply[name] for name in self._outputs if name in reply}} | reply

    def _search(self, pattern: re.Pattern[str], text: str) -> dict[str, object]:
        """The last match counts, since a solver prints each of its iterations."""
        last = {
            name: match
            for match in pattern.finditer(text)
            for name, group in self._groups.items()
            if match[group] is not None
        }
        samples = {name: self._parsers[name].read(Reply(m[0], m)) for name, m in last.items()}
        numbers = {name: s.number for name, s in samples.items() if s.number == s.number}
        cost = numbers.pop(COST, None)
        if COST in self._groups and COST not in samples:
            ending = f"Its last line is {shown(last_line(text))}" if text.strip() else "It is empty"
            raise Unusable(f"'pattern' finds no cost in the reply. {ending}", numbers)
        if COST in samples and samples[COST].problem:
            raise Unusable(samples[COST].problem, numbers, cost=cost)
        return {COST: cost, "outputs": numbers}


def parse(text: str) -> object:
    """The whole text as JSON or as a number, or else its last line. Raises Unusable."""
    line = last_line(text)
    for attempt, part in ((json.loads, text), (json.loads, line), (_number, line)):
        with suppress(ValueError, RecursionError):
            return attempt(part)
    if not line:
        raise Unusable("the reply is empty. Have the program print the cost, or set 'reply_file'")
    raise Unusable(
        f"the reply ends with {shown(line)}, which is neither a number nor JSON. "
        "Set a 'pattern' that picks the cost out"
    )


def last_line(text: str) -> str:
    return text.rstrip().rpartition("\n")[2].strip()


def _number(line: str) -> float:
    if "_" in line or not line.isascii():
        raise ValueError(line)
    return float(line)
