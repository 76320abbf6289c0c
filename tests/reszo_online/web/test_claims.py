"""The page says what the status knows, and no more."""

import re
import time
from dataclasses import replace

import numpy as np

from reszo_online.config import load_config
from reszo_online.status import State, Status
from reszo_online.web import serve
from tests.reszo_online.web.pages import MARKUP, plotted
from tests.reszo_online.web.runs import finish, forge

INPUTS = """
[[inputs]]
name = "gain"
start = 1.0
min = 0.01
max = 100.0
safe = 0.1
log = true

[[inputs]]
name = "angle"
unit = "°"
start = 355.0
min = 0.0
max = 360.0
wrap = true

[[outputs]]
name = "beam"
target = 2.0
require = [0.5, inf]
"""
BLANK = Status(
    State.RUNNING,
    stall_after=1e12,
    inputs=("gain", "angle"),
    setpoint=(1, 355),
    position=(1, 355),
    confirmed=True,
    estimate=(1, 355),
    dither=(0.1, 10),
)
GAIN = {"start_cost": 6, "estimate_cost": 5, "readings": 64, "cycle": 9, "time": 1.7e9}

# What changes in the status, and what each part of the page must then say.
CLAIMS = [
    ({}, {"#tile-cost": "loss lower is better, including the targets"}),
    ({}, {"#tile-cost": "terms – at the start → – no reading"}),
    ({}, {"#tile-dither": "– not estimated", "#tile-response": "– not estimated"}),
    ({"start_cost": 6.5, "cost": 2.25}, {"#tile-cost": "6.500 W at the start → 2.250 W now"}),
    ({"cost": 2.25, "link_problem": "timeout"}, {"#cost-when": "last reading"}),
    (
        {"gain": GAIN | {"gain": 1, "low": -0.5, "high": 2.5}},
        {"#gain": "No gain could be shown +1.0 W 95% interval −0.5 to 2.5 W"},
    ),
    ({"gain": GAIN | {"gain": -1, "low": -1.1, "high": -0.9}}, {"#verdict": "Verified loss"}),
    ({"state": State.VERIFYING, "verify_progress": 0.25}, {"#gain": "25% of the readings"}),
    ({"response_time": 7, "response_seconds": 3.5}, {"#tile-response": "3.5 s 7 cycles"}),
    ({"response_time": 0, "dither_cost": 0.04}, {"#tile-dither": "0.040 W"}),
    ({"uncertainty": (None, 1.5)}, {"#inputs": "estimate 355.0 ± 3.0"}),
    ({"sensitivity": (0.1, 0.3)}, {"#ranking": "angle0.30 Wgain0.10 W"}),
    ({"ineffective": ("angle",)}, {"#matters": "No measurable effect: angle"}),
    ({"at_bound": ("gain",), "estimate": (100, 355)}, {"#inputs .flag": "at max"}),
    ({"outputs": {"beam": 1.5}}, {"#outputs": "target 2 · off by −0.50 · require ≥ 0.5"}),
    ({"phase": "sleeping"}, {"#reason": "Asleep", "#inputs .detail": "no dither"}),
    ({"note": MARKUP}, {"#note": MARKUP}),
    ({"state": State.SAFE}, {"#reason": "Holding the safe values"}),
    (
        {"state": State.SAFE, "confirmed": False},
        {"#reason": "Asking for the safe values", "#unconfirmed": "has not shown"},
    ),
    ({"state": State.PAUSED, "position": (7, 355)}, {"[data-label='plant is at']": "7.000"}),
]


def test_each_fact_is_shown_and_each_unknown_is_not(run, visit, expect):
    finish(run, inputs=INPUTS, method="")
    with serve(load_config(run.config), lambda: BLANK, print):
        page = visit(run.url, plotly=False)
        expect(page.locator("#state")).to_have_text("Running")
        expect(page.locator("#matters")).to_be_hidden()
        assert page.locator(".track .error, .track .start").count() == 0
        assert page.locator(".track .estimate").first.evaluate("e => e.style.left") == "50%"
        assert page.locator("#inputs .row").last.locator(".dither").count() == 2  # at the seam
        show = "([status, parts]) => (page.show(status), parts.map(read))"
        page.evaluate("""() => {
            window.read = (part) => document.querySelector(part).textContent.replace(/\\s+/g, " ");
        }""")
        for change, claims in CLAIMS:
            parts = list(claims)
            texts = page.evaluate(show, [replace(BLANK, **change).as_dict(), parts])
            for text, words in zip(texts, claims.values(), strict=True):
                assert words.replace(" ", "") in text.replace(" ", "")
                assert not re.search("undefined|NaN|null", text)


def test_the_plots_show_a_holds_readings_a_seam_and_a_notice(run, visit, expect):
    finish(run, cycles=1, inputs=INPUTS.replace("log = true", "wrap = true"), method="")
    times = time.time() - 100 + np.r_[np.arange(0, 20, 0.05), np.arange(20, 100, 5.0)]
    events = [(times[0], "start", ""), (times[400], "tripped", ""), (times[410], "notice", MARKUP)]
    forge(run.journal, times, np.r_[np.full(400, 99.0), np.linspace(20, 5, 16)], events)
    with serve(load_config(run.config), lambda: BLANK, print):
        page = visit(run.url)
        assert plotted(page, "cost", "notices")
        plotted(page, "chosen", "estimate")
        breaks = """([plot, name]) => document.getElementById(plot).data
            .find((trace) => trace.name === name).y.filter((y) => y === null).length"""
        assert page.evaluate(breaks, ["cost-plot", "cost"]) == 1  # only the line's end
        assert page.evaluate(breaks, ["chosen-plot", "estimate"]) == 2
        expect(page.locator("#latest")).to_contain_text(MARKUP)
        page.click("#latest button")
        expect(page.locator("#latest")).to_be_hidden()
        expect(page.locator("#events")).to_contain_text(MARKUP)
