"""The operator's commands on a real controller, through the API and in the browser."""

import json
import re
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from starlette.exceptions import HTTPException

from reszo_online.command import Command
from reszo_online.web.commands import EXAMPLES, arguments_of
from tests.reszo_online.web.pages import PHONE, fits
from tests.reszo_online.web.runs import INPUTS, Run, ask, until

GATE = '[[outputs]]\nname = "beam"\nrequire = [0.5, inf]\n'


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Run(tmp_path_factory.mktemp("operator")) as run:
        inputs = f"{INPUTS}min = 0.0\nmax = 6.0\n{GATE}"
        run.configure(inputs, loop="period = 0.01", method="dynamics = false")
        run.start()
        until(lambda: run.status["cycles"] > 80)
        yield run


@pytest.fixture
def live(shared):
    shared.behave("")
    for name in shared.status["frozen"]:
        shared.command("release", input=name)
    shared.command("resume")
    shared.reach("running")
    return shared


def test_an_input_is_set_frozen_and_released(live):
    answer = live.command("set", input="voltage", value=3.5)
    assert (answer.status, answer.json["frozen"]) == (200, ["voltage"])
    assert "voltage" in answer.json["answer"]
    until(lambda: live.status["position"][0] == 3.5)
    assert live.command("freeze", input="phase").json["frozen"] == ["voltage", "phase"]
    assert live.command("release", input="voltage").json["frozen"] == ["phase"]
    found = live.metrics
    assert (found["reszo_input_frozen", "voltage"], found["reszo_input_frozen", "phase"]) == (0, 1)


@pytest.mark.parametrize(
    ("name", "arguments", "status", "words"),
    [
        ("freeze", {"input": "volts"}, 409, "volts"),
        ("set", {"input": "voltage", "value": 10.5}, 409, "10.5"),
        ("set", {"input": "voltage", "value": "3"}, 400, "finite number"),
        ("set", {"input": "voltage", "value": True}, 400, "finite number"),
        ("set", {"input": "voltage", "value": float("nan")}, 400, "finite number"),
        ("set", {"name": "voltage", "value": 3}, 400, '"input"'),
        ("revert", {"to": "teatime"}, 400, "no place or time"),
        ("revert", {"to": "2d"}, 400, "no estimate as early"),
        ("revert", {"place": [1], "label": "too short"}, 409, "cannot revert"),
    ],
)
def test_a_bad_name_or_value_is_refused_with_its_cause(live, name, arguments, status, words):
    answer = live.command(name, **arguments)
    assert answer.status == status
    assert words in answer.json["error"]
    assert (live.status["state"], live.status["frozen"]) == ("running", [])


def test_revert_goes_to_the_start_the_best_place_or_a_time(live):
    until(lambda: live.status["estimate"] == pytest.approx([3, 3], abs=0.2))
    settled = live.status["cycles"] + 40  # so that the best readings are from there too
    until(lambda: live.status["cycles"] > settled)
    assert live.command("revert").status == 200
    live.reach("paused")
    assert live.status["position"] == [5, 2]
    for to in ("best", time.time() - 0.1):
        assert live.command("revert", to=to).status == 200
        until(lambda: live.status["position"] == pytest.approx([3, 3], abs=0.6))
        live.command("revert", to="start")
        until(lambda: live.status["position"] == [5, 2])


def test_a_reload_shows_in_the_settings_and_the_metrics_and_a_bad_one_does_not(live):
    live.edit("max = 6.0", "max = 7.0")
    assert "phase" in live.command("reload").json["answer"]
    assert live.get("/api/settings").json["inputs"][1]["max"] == 7
    live.edit("max = 7.0", "max = -7.0")
    refused = live.command("reload")
    live.edit("max = -7.0", "max = 6.0")
    assert refused.status == 409
    assert "-7" in refused.json["error"]
    assert live.metrics["reszo_input_max", "phase"] == 7
    live.command("reload")


def test_a_command_takes_a_body_only_with_the_token(live):
    body = json.dumps({"input": "voltage", "value": 1})
    assert ask(live.port, "/api/set", "POST", None, body).status == 401
    assert live.status["frozen"] == []


TEXT = st.text('a é"\\\n\0\u2028', max_size=5)
JSON = st.recursive(st.none() | st.booleans() | st.integers() | st.floats() | TEXT, st.lists)
KEYS = st.sampled_from(["input", "value", "to", "place", "label"])


@given(
    st.sampled_from(list(EXAMPLES)),
    st.binary(max_size=9) | st.dictionaries(KEYS, JSON).map(lambda d: json.dumps(d).encode()),
)
def test_any_body_is_refused_or_reaches_the_controller_as_one_line(name, body):
    try:
        command = Command(name, arguments_of(name, body))
    except HTTPException as error:
        assert error.status_code == 400
    else:
        assert command.encode().isprintable()
        assert Command.decode(command.encode()) == command


def test_the_page_asks_before_it_moves_the_plant_and_shows_the_answers(live, visit, expect):
    page = visit(f"{live.url}#token={live.token}", plotly=False, **PHONE)
    state, question = page.locator("#state"), page.locator("#question")
    voltage, problem = page.locator("#inputs .row").first, page.locator("#question-problem")
    expect(page.locator("#verdict")).to_have_text("Gain not verified")

    page.tap("#set")
    for typed, words in {"3,5": "with a point", "11": "Cannot set"}.items():
        page.fill("#value", typed)
        page.tap("#confirm")
        expect(problem).to_contain_text(words)
    assert fits(page)
    assert live.status["frozen"] == []
    page.fill("#value", "3.25")
    page.press("#value", "Enter")
    expect(page.locator("#answer")).to_contain_text("3.25")
    expect(voltage).to_contain_text(re.compile(r"frozen3\.250 V"))
    page.tap("#revert")
    expect(page.locator("#moves")).to_contain_text("stays frozen")
    page.tap("#cancel")
    page.tap("#release")
    page.tap("#confirm")
    expect(voltage).not_to_contain_text("frozen")

    page.tap("#revert")
    expect(page.locator("#moves")).to_contain_text("5.000 V")
    page.keyboard.press("Enter")  # on Cancel
    expect(question).to_be_hidden()
    assert live.status["state"] == "running"
    page.tap("#revert")
    page.fill("#when", "2001-01-01T00:00:01")
    expect(problem).to_contain_text("no estimate as early")
    expect(page.locator("#confirm")).to_be_disabled()
    page.check("[value=best]")
    page.tap("#confirm")
    expect(page.locator("#reason")).to_contain_text("the best place seen. Holding that place")

    live.edit("max = 10.0", "max = 9.0")
    page.tap("#reload")
    page.tap("#confirm")
    expect(voltage.locator(".high")).to_have_text("9")
    live.edit("max = 9.0", "max = 10.0")

    page.tap("#verify")
    page.tap("#confirm")
    expect(page.locator("#verdict")).to_have_text("Verified gain")
    gain = live.status["gain"]
    shown = re.findall(r"[\d.]+(?![\d%])", page.inner_text("#gain-figure"))
    assert list(map(float, shown)) == pytest.approx([gain["gain"], gain["low"], gain["high"]], 1e-2)
    assert live.metrics["reszo_gain_low",] == gain["low"] > 4

    live.command("resume")
    live.behave("dark")
    expect(state).to_have_text("Waiting")
    expect(page.locator("#outputs .row").first).to_contain_text("not as required")
    page.tap("#revert")
    page.tap("#safe")  # gets through an open question
    expect(state).to_have_text("Safe")
    expect(question).to_be_hidden()

    page.tap("#resume")
    live.behave("hot")  # a trip that the question did not tell of
    expect(page.locator("#refusal")).to_contain_text("Resume was not sent")
    page.tap("#resume")
    expect(question).to_contain_text("This clears the trip: heat read 95")
    assert live.status["state"] == "tripped"
