"""Tie a config's inputs, cost and outputs to the names that a simulator knows."""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from pydantic import Field

from adapters.contract import AdapterConfig, Reading, ReadingError, SetupError, Wiring
from adapters.readings import measured
from adapters.wording import shown, suggest

Weights = Mapping[str, float]


class SignalsConfig(AdapterConfig):
    """An input or output that is not listed here has the same name in the simulator."""

    cost: str | dict[str, float] = Field(
        "cost", description="The simulator's name for the cost, or a table of names and weights."
    )
    inputs: dict[str, str | list[str]] = Field(
        default_factory=dict, description="The name, or list of names, that each input drives."
    )
    outputs: dict[str, str | dict[str, float]] = Field(
        default_factory=dict, description="The name or weighted sum that each output is read from."
    )


class Signals:
    def __init__(self, config: SignalsConfig, wiring: Wiring) -> None:
        self._wiring = wiring
        _known_keys("inputs", config.inputs, wiring.inputs)
        _known_keys("outputs", config.outputs, wiring.outputs)
        # Each signal that is written, with the place in a setpoint of the input that drives it.
        self.written: dict[str, int] = {}
        for index, name in enumerate(wiring.inputs):
            targets = config.inputs.get(name, name)
            if not targets:
                raise SetupError(f"inputs.{name} is empty. Name what this input drives.")
            for target in [targets] if isinstance(targets, str) else targets:
                if self.written.setdefault(target, index) != index:
                    raise SetupError(f"two inputs drive {shown(target)}. Give it to one of them.")
        has_cost = wiring.needs_cost or "cost" in config.model_fields_set
        self.cost = _weights("cost", config.cost) if has_cost else {}
        self.outputs = {
            name: _weights(f"outputs.{name}", config.outputs.get(name, name))
            for name in wiring.outputs
        }

    def read(self) -> dict[str, str]:
        """Each signal that is read, with the config key that asks for it."""
        sums = {f"outputs.{name}": weights for name, weights in self.outputs.items()}
        return {name: key for key, terms in (sums | {"cost": self.cost}).items() for name in terms}

    def reading(self, values: Mapping[str, object]) -> Reading:
        """Raises ReadingError if there is no finite cost. An output with no value is left out."""
        outputs = self._outputs(values)
        try:
            cost = _total(self.cost, values)
        except ReadingError as error:
            error.outputs = outputs
            raise
        if math.isinf(cost):
            raise ReadingError(f"the cost is {cost}, not a finite number", outputs, cost=cost)
        return Reading(cost, outputs)

    def report_stray(self, values: Mapping[str, object]) -> None:
        """Show the trips a step that is no reading."""
        outputs, cost = self._outputs(values), None
        with suppress(ReadingError):
            cost = _total(self.cost, values) if self.cost else None
        if outputs or cost is not None:
            self._wiring.report_stray(outputs, cost)

    def _outputs(self, values: Mapping[str, object]) -> dict[str, float]:
        outputs = {}
        for name, weights in self.outputs.items():
            with suppress(ReadingError):
                outputs[name] = _total(weights, values)
        return outputs


def clock_tick(step: float) -> float:
    """A simulator's step on the controller's clock: rounded up to 24 bits, so that sums are exact.

    Otherwise three steps of 0.1 s would fall short of 0.3 s in some cycles, and not in others.
    """
    fraction, exponent = math.frexp(step)
    return math.ldexp(math.ceil(math.ldexp(fraction, 24)), exponent - 24)


def require_start(wiring: Wiring, why: str) -> None:
    """For an adapter that cannot ask where the plant is."""
    for name, value in zip(wiring.inputs, wiring.start or (), strict=False):
        if math.isnan(value):
            raise SetupError(f"the input {shown(name)} needs a 'start', {why}.")


def require_name(key: str, name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        raise SetupError(f"{key}: {shown(name)} is not {what}. {suggest(name, known)}")


def _known_keys(key: str, table: Collection[str], names: Sequence[str]) -> None:
    for name in table:
        if not names:
            raise SetupError(f"{key}: the config has no {key}. Add [[{key}]] for {shown(name)}.")
        require_name(key, name, names, f"one of the config's {key}")


def _weights(key: str, spec: str | Weights) -> Weights:
    if not spec:
        raise SetupError(f"{key} is empty. Give a name, or weights such as {{ power = 1.0 }}.")
    return {spec: 1.0} if isinstance(spec, str) else spec


def _total(weights: Weights, values: Mapping[str, object]) -> float:
    """Infinite if a term is over range."""
    total = 0.0
    for name, weight in weights.items():
        if name not in values:
            raise ReadingError(f"the simulator sent no {shown(name)}. {suggest(name, values)}")
        if (number := measured(values[name])) is None:
            raise ReadingError(f"{shown(name)} is {shown(values[name])}, not a finite number")
        total += weight * number
    if math.isnan(total):
        raise ReadingError("the weighted sum has no value, since its terms are over range")
    return total
