"""The alert rules and the dashboard, evaluated by promtool on what a real run serves."""

import json
import re
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.reszo_online.web.runs import INPUTS, Run, until
from tests.support import ROOT, require_tool

RULES = ROOT / "deploy/prometheus/alerts.yml"
DASHBOARD = json.loads((ROOT / "deploy/grafana/reszo.json").read_text("utf-8"))
OUTPUT = """
[[outputs]]
name = "beam"
min = 0.2
max = 3.0
target = 1.0
require = [0.5, 2.0]
"""
VARIABLES = {"$instance": "rig", "$input": "voltage", "$output": "beam", "$__rate_interval": "20m"}


def state(name, family="state"):
    return {f"reszo_{family}{{": 0, f'reszo_{family}{{{family}="{name}"': 1}


# Each alert, and the samples that a healthy run would have to change to raise it.
CAUSES = {
    "ReszoDown": {"up{": 0},
    "ReszoStalled": {"reszo_healthy{": 0},
    "ReszoSafeValuesNotReached": state("safe") | {"reszo_ramping{": 1},
    "ReszoPlantSilent": {"reszo_link_up{": 0, "reszo_position_confirmed{": 0},
    "ReszoPositionUnconfirmed": {"reszo_position_confirmed{": 0},
    "ReszoOutputPastLimit": {'reszo_output_value{output="beam"': 0.1},
    "ReszoVerifiedLoss": {"reszo_gain_high{": -0.1},
    "ReszoNoSignal": state("no signal", "phase"),
    "ReszoSkippingCycles": {'reszo_skipped_cycles_total{reason="lost"': "0+30"},
    "ReszoOverruns": {"reszo_overruns_total{": "0+30"},
    "ReszoWaiting": state("waiting"),
    "ReszoLeftOnHold": state("paused"),
    "ReszoInputAtBound": {"reszo_input_at_bound{": 1},
}


def scrape(run):
    """Each series as Prometheus would store it, and its value."""
    families = text_string_to_metric_families(run.get("/metrics").text)
    found = {'up{job="reszo",instance="rig"}': 1}
    for sample in (sample for family in families for sample in family.samples):
        labels = sample.labels | {"job": "reszo", "instance": "rig"}
        pairs = ",".join(f'{key}="{value}"' for key, value in labels.items())
        found[f"{sample.name}{{{pairs}}}"] = sample.value
    return found


@pytest.fixture(scope="module")
def scrapes(tmp_path_factory):
    """Of one run: healthy with a verified gain, with a frozen input, and tripped."""
    require_tool("promtool")
    with Run(tmp_path_factory.mktemp("monitoring")) as run:
        run.configure(f"{INPUTS}min = 0.0\nmax = 6.0\n{OUTPUT}", "period = 0.005", method="")
        run.start()
        until(lambda: run.status["phase"] == "tracking")
        run.command("verify")
        until(lambda: run.status["gain"])
        run.reach("running")
        healthy = scrape(run)
        run.command("freeze", input="phase")
        frozen = scrape(run)
        run.behave("hot")
        run.reach("tripped")
        return healthy, frozen, scrape(run)


def promtool(*arguments):
    done = subprocess.run([require_tool("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def case(samples, expectations, minutes=30, changes=None):
    """`samples` stand still, but for the cycles. Each query must give series with these labels."""
    series = []
    for name, value in samples.items():
        for prefix, changed in ({"reszo_cycles_total{": "0+100"} | (changes or {})).items():
            value = changed if name.startswith(prefix) else value
        values = value if isinstance(value, str) else f"{value:f}+0"
        series.append({"series": name, "values": f"{values}x{minutes // 5}"})
    queries = [
        {
            "expr": query,
            "eval_time": f"{minutes}m",
            "exp_samples": [{"labels": labels, "value": 1} for labels in expected],
        }
        for query, expected in expectations.items()
    ]
    return {"interval": "5m", "input_series": series, "promql_expr_test": queries}


def evaluate(folder, cases):
    tests = {"rule_files": [str(RULES)], "evaluation_interval": "5m", "tests": cases}
    (folder / "test.yml").write_text(json.dumps(tests))
    promtool("test", "rules", folder / "test.yml")


def firing(*names):
    query = 'group by (alertname) (ALERTS{alertstate="firing"})'
    return {query: [f'{{alertname="{name}"}}' for name in names]}


def test_prometheus_accepts_its_config_and_the_rules():
    promtool("check", "config", RULES.with_name("prometheus.yml"))


def test_each_alert_fires_on_its_own_cause_and_on_no_other(scrapes, tmp_path):
    healthy, _, tripped = scrapes
    cases = [case(healthy, firing(), 725), case(tripped, firing("ReszoTrippedOrFaulted"))]
    for name, changes in CAUSES.items():
        cases.append(case(healthy, firing(name), 725 if name == "ReszoLeftOnHold" else 70, changes))
    evaluate(tmp_path, cases)
    names = set(re.findall(r"alert: (\w+)", RULES.read_text()))
    assert names == {*CAUSES, "ReszoTrippedOrFaulted"}
    assert names == set(re.findall(r"`(Reszo\w+)`", (ROOT / "docs/monitoring.md").read_text()))


def test_every_query_of_the_dashboard_finds_data(scrapes, tmp_path):
    queries = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]
    for variable in DASHBOARD["templating"]["list"][1:]:
        series, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append(f'group by ({label}) ({series}) and on ({label}) {{{label}="${label}"}}')
    for variable, value in VARIABLES.items():
        queries = [query.replace(variable, value) for query in queries]
    flags = {"reszo_input_at_bound{": 1, "reszo_input_ineffective{": 1}
    expectations = {f"group({query})": ["{}"] for query in queries}
    evaluate(tmp_path, [case(scrapes[1], expectations, changes=flags)])
