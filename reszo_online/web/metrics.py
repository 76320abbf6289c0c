"""The status, as Prometheus metrics."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from reszo_online.methods.base import Phase
from reszo_online.status import State, Status
from reszo_online.web.documents import ailment

Settings = Mapping[str, Any]


def registry(controller: int, now: Callable[[], tuple[Status, Settings]]) -> CollectorRegistry:
    """`controller` is its process id."""
    metrics = CollectorRegistry()
    metrics.register(_Run(now))
    ProcessCollector(pid=lambda: controller, registry=metrics)
    return metrics


class _Run(Collector):
    def __init__(self, now: Callable[[], tuple[Status, Settings]]) -> None:
        self._now, self._version = now, version("reszo-online")

    def collect(self) -> Iterator[Metric]:
        status, settings = self._now()
        yield from _result(status, settings["objective"])
        yield InfoMetricFamily("reszo_build", "The release.", {"version": self._version})
        yield from _loop(status)
        yield from _method(status)
        yield from _inputs(status)
        yield _each("output_value", "The output's reading, in its unit.", "output", status.outputs)
        yield from _limits(settings)


def _result(status: Status, objective: Settings) -> Iterator[Metric]:
    labels = {key: objective[key] for key in ("name", "unit", "goal")}
    yield InfoMetricFamily("reszo_objective", "What the cost is.", labels)
    yield _gauge("start_cost", "The run's first reading, in the cost's unit.", status.start_cost)
    yield _gauge("cost", "The latest reading, in the cost's unit.", status.cost)
    gain = status.gain or {}
    yield _gauge("gain", "The verified gain over the start. Positive is better.", gain.get("gain"))
    for end in ("low", "high"):
        yield _gauge(f"gain_{end}", f"The {end} end of the gain's 95% interval.", gain.get(end))
    yield _gauge("gain_timestamp_seconds", "When the gain was verified.", gain.get("time"))
    yield _gauge("verify_progress_ratio", "From 0 to 1, while verifying.", status.verify_progress)


def _loop(status: Status) -> Iterator[Metric]:
    states = {state.value: state is status.state for state in State}
    yield _each("state", "1 for the controller's state, 0 for the others.", "state", states)
    yield _gauge("healthy", "1 while /healthz passes.", not ailment(status, time.time()))
    yield _gauge("heartbeat_timestamp_seconds", "The loop's last sign of life.", status.time)
    yield CounterMetricFamily("reszo_cycles", "Readings used.", status.cycles)
    skipped = CounterMetricFamily(
        "reszo_skipped_cycles", "Cycles that gave no reading to use.", labels=["reason"]
    )
    skipped.add_metric(["unusable"], status.skipped)
    skipped.add_metric(["lost"], status.lost)
    yield skipped
    yield CounterMetricFamily("reszo_overruns", "Cycles longer than the period.", status.overruns)
    yield _gauge("cycle_lateness_seconds", "How late the latest cycle began.", status.lateness)
    yield _gauge("link_up", "0 while the plant does not answer.", not status.link_problem)
    yield _gauge("link_round_trip_seconds", "Time of the latest exchange.", status.round_trip)
    confirmed = status.confirmed if status.position else None
    yield _gauge("position_confirmed", "1 while the plant has shown where it is.", confirmed)
    yield _gauge("ramping", "1 until the plant is where its state holds it.", status.ramping)
    yield CounterMetricFamily("reszo_reloads", "Reloads of the config.", status.revision)


def _method(status: Status) -> Iterator[Metric]:
    phases = {phase: phase == status.phase for phase in get_args(Phase) if status.phase}
    yield _each("phase", "1 for the method's phase, 0 for the others.", "phase", phases)
    converged = status.converged if status.phase else None  # the paper's methods cannot tell
    yield _gauge("converged", "1 while more readings are unlikely to gain anything.", converged)
    yield _gauge("note", "1 while the status has a note from the method.", bool(status.note))
    yield _gauge("cost_noise", "A reading's standard deviation, in the cost's unit.", status.noise)
    yield _gauge("dither_cost", "How much worse the dither makes the cost.", status.dither_cost)
    for unit, value in (("cycles", status.response_time), ("seconds", status.response_seconds)):
        yield _gauge(f"response_time_{unit}", "How long the plant takes to settle.", value)


def _inputs(status: Status) -> Iterator[Metric]:
    def each(name: str, text: str, values: Sequence[float | None]) -> Metric:
        named = dict(zip(status.inputs, values, strict=False))  # what is unknown may be empty
        return _each(f"input_{name}", text, "input", named)

    def among(names: Sequence[str]) -> list[bool]:
        chosen = set(names)
        return [name in chosen for name in status.inputs]

    for name in ("setpoint", "estimate", "dither", "position", "start"):
        yield each(name, f"The input's {name}, in its unit.", getattr(status, name))
    yield each("uncertainty", "The standard deviation of the optimum's place.", status.uncertainty)
    yield each("sensitivity", "What a move by 1% of the input's range costs.", status.sensitivity)
    yield each("frozen", "1 while an operator has frozen the input.", among(status.frozen))
    yield each("at_bound", "1 while the estimate is at the min or max.", among(status.at_bound))
    ineffective = among(status.ineffective) if status.phase else ()
    yield each("ineffective", "1 while the input has no measurable effect.", ineffective)


def _limits(settings: Settings) -> Iterator[Metric]:
    for kind, keys in (("input", ("min", "max")), ("output", ("min", "max", "target"))):
        for key in keys:
            values = {table["name"]: table.get(key) for table in settings[f"{kind}s"]}
            yield _each(f"{kind}_{key}", f"The {kind}'s `{key}`, in its unit.", kind, values)
    for index, end in enumerate(("low", "high")):
        ends = {t["name"]: t["require"][index] for t in settings["outputs"] if t.get("require")}
        text = f"The {end} end of the output's `require`, in its unit."
        yield _each(f"output_require_{end}", text, "output", ends)


def _gauge(name: str, text: str, value: float | None) -> Metric:
    """It has no sample while the value is unknown."""
    return GaugeMetricFamily(f"reszo_{name}", text, value)


def _each(name: str, text: str, label: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"reszo_{name}", text, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value)
    return family
