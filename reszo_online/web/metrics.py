"""The status, as Prometheus metrics."""

import time
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, InfoMetricFamily, Metric
from prometheus_client.registry import Collector

from reszo_online.methods.base import Phase
from reszo_online.status import State, Status
from reszo_online.web.documents import ailment
from reszo_online.web.site import Site


def registry(site: Site, status: Callable[[], Status]) -> CollectorRegistry:
    metrics = CollectorRegistry()
    metrics.register(_Run(site, status))
    ProcessCollector(pid=lambda: site.controller, registry=metrics)
    return metrics


class _Run(Collector):
    def __init__(self, site: Site, status: Callable[[], Status]) -> None:
        self._settings, self._status = site.settings, status
        self._version = version("reszo-online")

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield InfoMetricFamily("reszo_build", "The release.", {"version": self._version})
        yield from _loop(status)
        yield from _plant(status)
        for kind in ("input", "output"):
            for end in ("min", "max"):
                limits = {t["name"]: t[end] for t in self._settings[f"{kind}s"] if end in t}
                yield _each(f"{kind}_{end}", f"The {kind}'s `{end}`, in its unit.", kind, limits)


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


def _plant(status: Status) -> Iterator[Metric]:
    phases = {phase: phase == status.phase for phase in get_args(Phase) if status.phase}
    yield _each("phase", "1 for the method's phase, 0 for the others.", "phase", phases)
    yield _gauge("cost", "The latest reading, in the cost's unit.", status.cost)
    yield _gauge("cost_noise", "A reading's standard deviation, in the cost's unit.", status.noise)
    for name in ("setpoint", "estimate", "dither"):
        values = dict(zip(status.inputs, getattr(status, name), strict=True))
        yield _each(f"input_{name}", f"The input's {name}, in its unit.", "input", values)
    yield _each("output_value", "The output's reading, in its unit.", "output", status.outputs)


def _gauge(name: str, text: str, value: float | None) -> Metric:
    """It has no sample while the value is unknown."""
    return GaugeMetricFamily(f"reszo_{name}", text, value)


def _each(name: str, text: str, label: str, values: Mapping[str, float]) -> Metric:
    family = GaugeMetricFamily(f"reszo_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
