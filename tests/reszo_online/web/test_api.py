import re
import socket
import stat
import time

import pytest

from reszo_online.web.commands import EXAMPLES
from tests.reszo_online.web.runs import INPUTS, Run, ask, until
from tests.support import ROOT

ODD_NAME = 'a "b" \\ {c}&=é'
DATA = ("/api/status", "/api/settings", "/api/history", "/metrics", "/healthz")


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    inputs = INPUTS.replace('"phase"', f"'{ODD_NAME}'")
    with Run(tmp_path_factory.mktemp("api"), inputs=inputs, http='hosts = ["Rig.test"]') as run:
        yield run.start()


@pytest.fixture
def live(shared):
    shared.behave("")
    shared.command("resume")
    shared.reach("running")
    return shared


def test_status_settings_and_history_describe_the_run(live):
    until(lambda: live.status["cycles"] > 5)
    status, settings = live.status, live.get("/api/settings").json
    assert status["inputs"] == [table["name"] for table in settings["inputs"]]
    assert (settings["name"], settings["loop"]["period"]) == ("plant", 0.05)
    assert (status["live"], status["stalled"]) == (True, False)
    history = live.get("/api/history?points=4000").json
    assert history["cost"]["mean"][0] == status["start_cost"]
    assert history["events"][0]["kind"] == "start"
    voltage = live.get("/api/history?points=4000&name=voltage").json["setpoint"]["mean"]
    heat = live.get("/api/history?points=4000&name=heat").json["value"]["mean"]
    assert heat[0] == pytest.approx(40 + voltage[0])


def test_commands_answer_with_their_effect(live):
    assert live.command("pause").status in (200, 202)
    live.reach("paused")
    assert live.status["setpoint"] == live.status["estimate"]
    assert live.command("pause").json["state"] == "paused"
    live.command("safe")
    live.reach("safe")
    assert live.status["setpoint"][0] == 1.0
    refused = live.command("pause")
    assert refused.status == 409
    assert refused.json["error"].startswith("cannot pause: the state is safe")
    assert live.get("/healthz").status == 200


def test_a_trip_fails_the_health_check_until_resumed(live):
    assert live.get("/healthz").text == "ok\n"
    live.behave("hot")
    live.reach("tripped")
    health = live.get("/healthz")
    assert health.status == 503
    assert "heat" in health.text
    assert live.metrics["reszo_healthy",] == 0
    live.behave("")
    live.command("resume")
    until(lambda: live.get("/healthz").status == 200)


def test_metrics_match_the_status(live):
    live.command("pause")
    live.reach("paused")
    status, found = live.status, live.metrics
    assert found["reszo_cycles_total",] == status["cycles"]
    assert found["reszo_input_estimate", ODD_NAME] == status["estimate"][1]
    assert found["reszo_input_max", "voltage"] == 10
    assert (found["reszo_state", "paused"], found["reszo_state", "running"]) == (1, 0)
    assert found["reszo_output_value", "heat"] == pytest.approx(40 + status["setpoint"][0])
    assert ("reszo_input_max", ODD_NAME) not in found


def test_metrics_follow_the_naming_conventions_and_are_documented(live):
    manual = (ROOT / "docs/monitoring.md").read_text("utf-8")
    types = re.findall(r"^# TYPE (\S+) (\S+)", live.get("/metrics").text, re.MULTILINE)
    assert len(types) > 15
    for name, kind in types:
        assert re.fullmatch(r"(reszo|process)(_[a-z]+)+", name)
        assert name.endswith("_total") == (kind == "counter")
        assert name.startswith("process") or f"`{name}`" in manual
    modern = ask(live.port, "/metrics", Accept="application/openmetrics-text; version=1.0.0")
    assert modern.text.endswith("# EOF\n")


def test_every_key_of_the_api_is_documented(live):
    manual = "".join((ROOT / f"docs/{page}.md").read_text("utf-8") for page in ("api", "status"))
    paths = ("status", "history", "history?name=voltage", "history?name=heat")
    keys = {key for path in paths for key in live.get(f"/api/{path}").json}
    assert not {key for key in keys if f"`{key}`" not in manual}


@pytest.mark.parametrize(
    ("query", "status", "words"),
    [
        ("points=0", 400, "from 1 to 4000"),
        ("points=many", 400, "must be a number"),
        ("start=nan", 400, "must be a number"),
        ("start=5&end=4", 400, "Swap them"),
        ("start=5&last=4", 400, "not both"),
        ("from=1", 400, "Choose from"),
        ("name=volt'age", 404, "no input or output"),
    ],
)
def test_a_bad_query_is_explained(shared, query, status, words):
    answer = shared.get(f"/api/history?{query}")
    assert answer.status == status
    assert words in answer.json["error"]


@pytest.mark.parametrize("query", ["last=0", "points=1", "start=0&end=1e11", "start=1e11", "end=0"])
def test_extreme_views_are_answered(shared, query):
    assert shared.get(f"/api/history?{query}").status == 200


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_command_needs_the_token(live, name):
    for token in (None, "0" * 32, live.token[:-1], "é" * 32):
        assert ask(live.port, f"/api/{name}", "POST", token).status == 401
    assert ask(live.port, f"/api/{name}?token={live.token}", "POST").status == 401
    assert live.get(f"/api/{name}").status == 405
    assert live.status["state"] == "running"


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.test"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Host": "other.test", "Origin": "http://other.test"},
        {"Host": "localhost.other.test"},
        {"Host": ""},
    ],
)
def test_another_site_is_refused_even_with_the_token(live, headers):
    assert ask(live.port, "/api/safe", "POST", live.token, **headers).status == 403
    assert ask(live.port, "/api/status", **headers).status == 403
    assert live.status["state"] == "running"


@pytest.mark.parametrize("host", ["localhost:9000", "[::1]:8750", "rig.test"])
def test_its_own_names_are_accepted(live, host):
    answer = ask(live.port, "/api/resume", "POST", live.token, Host=host, Origin=f"http://{host}")
    assert answer.status == 200


def test_the_token_is_in_a_private_file_and_nowhere_else(live):
    assert stat.S_IMODE((live.folder / "plant.token").stat().st_mode) == 0o600
    answers = [ask(live.port, path) for path in ("/", *DATA)]
    assert {answer.status for answer in answers} == {200}
    assert live.url in live.log
    assert not any(live.token in text for text in [live.log, *(a.text for a in answers)])
    assert "frame-ancestors 'none'" in answers[0].headers["Content-Security-Policy"]


def test_off_loopback_reading_needs_the_token(run):
    run.configure(host="0.0.0.0")
    run.start()
    assert [ask(run.port, path).status for path in DATA] == [401] * len(DATA)
    assert [run.get(path).status for path in DATA] == [200] * len(DATA)
    assert ask(run.port, "/").status == 200  # it holds no data, and asks for the token
    assert ask(run.port, "/api/status", token=run.token, Host="other.test").status == 403


def test_stalled_and_garbled_clients_hold_nobody_up(live):
    requests = [
        b"GET /static/plotly/plotly.min.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 3,
        b"GET /api/sta",
        b"\xff\x00 no HTTP\r\n\r\n",
    ]
    clients = [socket.create_connection(("127.0.0.1", live.port)) for _ in requests]
    for client, request in zip(clients, requests, strict=True):
        client.sendall(request)
    cycles, now = live.status["cycles"], time.time()
    until(lambda: live.status["cycles"] > cycles + 5)
    assert live.get(f"/api/history?start={now}").json["cycle"]
    for client in clients:
        client.close()
    assert "Traceback" not in live.log
