"""The page and the report, in Chromium."""

import os
import re
import signal
import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from reszo_online.config import load_config
from reszo_online.web import serve
from tests.reszo_online.web.pages import MARKUP, PHONE, fits, open_report, plotted
from tests.reszo_online.web.runs import INPUTS, finish, forge, until

pytestmark = pytest.mark.slow


def test_an_operator_watches_and_commands(run, visit, expect):
    page = visit(f"{run.start().url}#token={run.token}")
    state, voltage = page.locator("#state"), page.locator("#inputs .row").first
    expect(state).to_have_text("Running")
    assert page.url == run.url
    expect(voltage).to_contain_text(re.compile(r"voltage[\d.]+ V0estimate [\d.]+ · dither .*10"))
    expect(page.locator("#outputs .row")).to_contain_text(re.compile(r"heat4[\d.]+ °C.*trip 90"))
    expect(page.locator("#tile-trip strong")).to_have_text(re.compile(r"\d [µm]?s"))
    assert max(plotted(page, "cost", "range")) >= run.status["start_cost"]
    assert min(plotted(page, "link", "round trip")) > 0

    page.click("#pause")
    expect(page.locator("#reason")).to_contain_text("On request. Holding the estimate")
    assert run.status["state"] == "paused"
    assert plotted(page, "cost", "warn")
    page.click("#safe")
    expect(voltage).to_contain_text(re.compile(r"1\.000 V.*no dither"))
    expect(page.locator("#pause")).to_be_disabled()
    page.click("#resume")
    page.click("#confirm")
    expect(state).to_have_text("Running")
    expect(page.locator("#events b").last).to_have_text("Starting")

    run.behave("hot")
    expect(state).to_have_text("Tripped")
    expect(page.locator("#reason")).to_contain_text("heat read 95")
    expect(page.locator("#outputs .row")).to_contain_text("past trip")
    assert plotted(page, "cost", "bad")
    page.click("#outputs .row")
    until(lambda: max(plotted(page, "chosen", "range")) == 95)


def test_it_shows_a_lost_controller_and_recovers_with_its_new_settings(run, visit, expect):
    page = visit(f"{run.start().url}#token={run.token}", plotly=False)
    state = page.locator("#state")
    expect(state).to_have_text("Running")
    run.kill()
    expect(state).to_have_text("No contact")
    expect(page.locator("#reason")).to_contain_text("when it was running")
    expect(page.locator("#safe")).to_be_disabled()
    assert page.title().startswith("No contact")
    run.configure(inputs=INPUTS.replace("voltage", "current"))
    run.start("--fresh")
    expect(state).to_have_text("Running")
    expect(page.locator("#chosen-name")).to_have_text("current")
    expect(page.locator("body")).not_to_have_class("stale")

    os.kill(run.server, signal.SIGSTOP)  # requests now hang, as when a cable is pulled
    try:
        expect(state).to_have_text("No contact")
    finally:
        os.kill(run.server, signal.SIGCONT)
    page.unroute_all()
    assert plotted(page, "cost", "cost")
    page.click("#pause")
    expect(state).to_have_text("Paused")


def test_off_loopback_it_asks_for_the_token(run, visit, expect):
    run.configure(host="0.0.0.0")
    page = visit(run.start().url, plotly=False)
    expect(page.locator("#state")).to_have_text("Locked")
    expect(page.locator("#main")).to_be_hidden()
    page.fill("#token", "wrong → token")
    page.press("#token", "Enter")
    expect(page.locator("#login")).to_contain_text("That token was refused")
    page.fill("#token", run.token)
    page.press("#token", "Enter")
    expect(page.locator("#state")).to_have_text("Running")
    expect(page.locator("#login")).to_be_hidden()
    page.reload()  # the token is remembered
    expect(page.locator("#state")).to_have_text("Running")


def test_a_fault_stays_on_show_and_text_stays_text(run, visit, expect):
    inputs = INPUTS.replace('"voltage"', f'"{MARKUP}"').replace('"V"', '"<b>V</b>"')
    inputs = inputs.replace("phase", "__proto__")
    running = replace(finish(run, inputs=inputs), state="running", live=True, stall_after=1e6)
    run.behave(f"error <a href='x'>y</a>{MARKUP}")
    faulted, status = finish(run, cycles=99, inputs=inputs), running
    with serve(load_config(run.config), lambda: status, print):
        page = visit(run.url)
        page.click("#pause")  # with no token
        expect(page.locator("#refusal")).to_contain_text("Pause was not done")
        expect(page.locator("#login")).to_be_visible()
        status = replace(running, link_problem=MARKUP)
        expect(page.locator("#link-problem")).to_contain_text(f"does not answer: {MARKUP}")
        status = replace(running, stall_after=0)
        expect(page.locator("#state")).to_have_text("Stalled")
        status = faulted
        expect(page.locator("#contact")).to_contain_text("The controller ended")
        assert plotted(page, "cost", "skipped")
    page.wait_for_function("() => !inContact")
    report = open_report(run, visit)
    for shown in (page, report):
        assert plotted(shown, "cost", "bad")
        expect(shown.locator("#state")).to_have_text("Faulted")
        expect(shown.locator("#reason")).to_contain_text(MARKUP)
        expect(shown.locator("#inputs .row").first).to_contain_text(MARKUP)
        expect(shown.locator("#chosen-unit")).to_have_text("<b>V</b>")
    expect(report.locator("#events")).to_contain_text(MARKUP)
    expect(report.locator("#tables")).to_contain_text(MARKUP)
    report.locator("#cost-plot .point").last.wait_for()
    report.evaluate("""() => {
        const plot = document.getElementById("cost-plot");
        const curveNumber = plot.data.findIndex((trace) => trace.name === "events");
        const pointNumber = plot.data[curveNumber].x.length - 1;
        Plotly.Fx.hover(plot, [{ curveNumber, pointNumber }], "xy2");
    }""")
    expect(report.locator("#cost-plot .hoverlayer")).to_contain_text("<a href='x'>")
    assert page.locator("img, a").count() == report.locator("img, a").count() == 0


def test_500_inputs_on_a_phone(run, visit, expect):
    starts = [6.0 if i == 321 else 3.0 for i in range(500)]
    run.configure(inputs=f'[[inputs]]\nname = "x"\ncount = 500\nstart = {starts}\nmin = 0\nmax = 6')
    run.edit("0.01", "1e-9")
    page = visit(f"{run.start().url}#token={run.token}", **PHONE)
    names = page.locator("#inputs .name")
    expect(names).to_have_text([f"x{i}" for i in range(8)])
    page.get_by_label("Next inputs").tap()
    expect(names.first).to_have_text("x8")
    page.get_by_label("Find an input").fill("X499")
    expect(names).to_have_text(["x499"])
    page.tap(".overview")
    expect(page.locator("#chosen-name")).to_have_text(re.compile("x2[45]."))
    page.get_by_text("1 flagged").tap()
    expect(names).to_have_text(["x321"])
    names.tap()
    until(lambda: plotted(page, "chosen", "estimate")[-1] > 5.5)
    expect(page.locator("#outputs + #inputs")).to_be_visible()
    page.tap("summary")
    assert fits(page)
    expect(page.locator("#state")).to_be_in_viewport()
    expect(page.locator("#safe")).to_be_in_viewport(ratio=1)
    page.tap("#safe")
    expect(page.locator("#reason")).to_contain_text("No input has a safe value")


def test_a_long_run_keeps_its_spike_and_zooms_live_and_in_a_report(run, visit, expect):
    rows = 20_000
    times, costs = time.time() - 10 - np.arange(rows)[::-1], np.ones(rows)
    costs[[rows // 2, 100]] = 77, np.nan
    finish(run)
    forge(run.journal, times, costs, [(times[9000], "paused", ""), (times[9001], "running", "")])
    with closing(sqlite3.connect(run.journal)) as db, db:
        db.execute("UPDATE checkpoint SET seq = ?", (rows,))
    run.configure()
    run.start()
    for opened in (lambda: visit(run.url), lambda: open_report(run, visit)):
        page = opened()
        until(lambda page=page: max(plotted(page, "cost", "range")) == 77)
        until(lambda page=page: page.evaluate("page.past.complete"))
        points = len(plotted(page, "cost", "cost"))
        assert 300 < points <= 3001
        assert len(plotted(page, "cost", "skipped")) == 1
        assert plotted(page, "cost", "warn")

        box = page.locator("#cost-plot .nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 0.45 * box["width"], box["y"] + 100)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.55 * box["width"], box["y"] + 100, steps=3)
        page.mouse.up()
        expect(page.locator("#spans [aria-pressed=true]")).to_have_count(0)
        view = page.evaluate("page.view")  # in a time zone that is 5:45 off UTC
        assert view["start"] < times[rows // 2] < view["end"] < view["start"] + rows / 8
        until(lambda page=page: page.evaluate("page.past.start === page.view.start"))
        assert max(plotted(page, "cost", "range")) == 77
        page.get_by_text("1 h", exact=True).click()
        until(lambda page=page: max(plotted(page, "cost", "range")) < 77)
        if page.url != run.url:
            expect(page.locator("#contact")).to_contain_text("while the run went on")
            expect(page.locator("#tables")).to_contain_text("step_size")
            expect(page.locator("#commands")).to_be_hidden()
            assert run.token not in page.content()
        page.close()


def test_the_time_that_a_killed_controller_was_down_is_shaded(run, visit, expect):
    midnight = 1_700_000_000 // 86400 * 86400 - 345 * 60  # in the browser's zone
    times = midnight + np.r_[-1000:-600, 600:1000]
    finish(run)
    starts = [(times[0], "start", "starting a new run"), (times[400], "start", "resuming")]
    forge(run.journal, times, -np.ones(800), [(float(t), *rest) for t, *rest in starts])
    page = open_report(run, visit)
    corners = plotted(page, "cost", "idle", "x")
    assert (corners[0][11:18], corners[-1][11:19]) == ("23:49:5", "00:10:00")
    expect(page.locator("#events .day")).to_have_text(["2023-11-14", "2023-11-13"])
    expect(page.locator("#log")).to_be_disabled()  # no cost is positive
