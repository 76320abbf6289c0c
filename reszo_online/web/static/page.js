// What the live page and the report share. Each gives it a source of history.
"use strict";

const SAMPLED = "older cycles are only sampled so far…";

class Page {
  /** `history(view, name)` resolves to an answer of /api/history, or to null if it has none. */
  constructor(history) {
    this.history = history;
    this.plots = new Plots((ends) => this.look(ends ? { start: ends[0], end: ends[1] } : {}));
    const choose = (gauge) => {
      this.choose(gauge);
      // Scrolling moves the rows from under the pointer, so it is for a plot that is out of sight.
      const { top, height } = byId("chosen").getBoundingClientRect();
      if (top > 0 && top + height / 2 < innerHeight) return;
      byId("chosen").scrollIntoView({ block: "nearest", behavior: "smooth" });
    };
    this.panels = [new Panel("inputs", "flagged", choose), new Panel("outputs", "past a limit", choose)];
    for (const button of byId("spans").children) {
      button.onclick = () => this.look(button.dataset.last ? { last: Number(button.dataset.last) } : {});
    }
    byId("log").onclick = () => {
      byId("log").setAttribute("aria-pressed", (this.logarithmic = !this.logarithmic));
      this.redraw();
    };
    // Drawing anew would cancel a drag.
    addEventListener("mousedown", (press) => (this.dragging = !!press.target.closest?.(".plot")), true);
    for (const end of ["mouseup", "blur"]) addEventListener(end, () => (this.dragging = false), true);
    new ResizeObserver(() => requestAnimationFrame(() => this.redraw())).observe(byId("chosen-plot"));
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.redraw();
    this.look({});
  }

  setUp(settings) {
    this.settings = settings;
    const inputs = settings.inputs.map((table, i) => new InputGauge(table, i));
    const outputs = settings.outputs.map((table, i) => new OutputGauge(table, i));
    this.panels[0].setUp(inputs);
    this.panels[1].setUp(outputs);
    // A long list of inputs would push the outputs, and their trips, off the screen.
    byId("inputs")[inputs.length > PAGEFUL / 2 && outputs.length < inputs.length ? "before" : "after"](byId("outputs"));
    write(byId("name"), settings.name);
    for (const heading of document.querySelectorAll(".objective")) write(heading, titleOf(settings.objective));
    const targeted = settings.outputs.some(({ target }) => target != null);
    write(byId("goal"), goalOf(settings.objective) + (targeted ? ", including the targets’ terms" : ""));
    write(byId("cost-unit"), settings.objective.unit);
    showSettings(settings);
    this.status = this.past = this.own = null;
    this.choose([...inputs, ...outputs].find(({ name }) => name === this.gauge?.name) ?? inputs[0]);
    byId("main").hidden = false;
  }

  show(status) {
    const changed = status.state !== this.status?.state;
    this.status = status;
    showState(status, this.settings);
    showTiles(status, this.settings);
    showResult(status, this.settings.objective);
    showRanking(status, this.settings.objective);
    const named = Object.fromEntries(["frozen", "at_bound", "ineffective"].map((key) => [key, new Set(status[key])]));
    for (const panel of this.panels) panel.take(status, named);
    byId("outputs").classList.toggle("outdated", !!status.link_problem);
    this.onChange?.();
    if (changed) this.refresh();
  }

  choose(gauge) {
    this.gauge = gauge;
    this.own = null;
    write(byId("chosen-name"), gauge.name);
    write(byId("chosen-unit"), gauge.table.unit);
    for (const key of document.querySelectorAll(".of-input")) key.hidden = !(gauge instanceof InputGauge);
    for (const key of document.querySelectorAll(".of-output")) key.hidden = gauge instanceof InputGauge;
    for (const panel of this.panels) {
      panel.chosen = gauge;
      if (this.status) panel.draw();
    }
    byId("target-key").hidden = !known(gauge.table.target);
    this.onChange?.();
    this.refresh();
  }

  look(view) {
    this.view = view;
    for (const button of byId("spans").children) {
      button.setAttribute("aria-pressed", !("start" in view) && button.dataset.last === String(view.last ?? ""));
    }
    this.refresh();
  }

  /** Fetch and draw. Calls that come meanwhile are served by one more round. */
  async refresh() {
    this.outdated = true;
    if (this.refreshing || !this.status) return;
    this.refreshing = true;
    while (this.outdated) {
      this.outdated = false;
      try {
        await this.fetch();
        notify("history-problem", "");
      } catch (error) {
        notify("history-problem", error.refused ? `The plots are out of date: ${error.message}` : "");
      }
      await this.draw().catch(console.error);
    }
    this.refreshing = false;
  }

  async fetch() {
    const { gauge } = this;
    const view = { ...this.view, points: clamp(byId("cost-plot").clientWidth, 200, 1200) };
    const stamped = (past) => past && { ...past, stamps: past.time.map(stamp) };
    const [past, own] = await Promise.all([this.history(view), this.history(view, gauge.name)]);
    this.past = stamped(past);
    if (gauge === this.gauge) this.own = stamped(own);
    this.absent = !own;
    // A long run comes in instalments, the newest first.
    this.outdated ||= !past.complete || own?.complete === false;
  }

  redraw() {
    if (!this.status) return;
    for (const panel of this.panels) panel.draw();
    this.draw();
  }

  async draw() {
    const { past, plots } = this;
    if (!past) return;
    showEvents(past);
    showLatest(past.latest_notice);
    const note = past.cycle.some((cycle, i) => cycle - past.cycle[i - 1] > 1) ? `${duration(past.width)} a point` : "";
    write(byId("grain"), past.complete ? note : SAMPLED);
    const hint = this.own?.complete === false ? SAMPLED : "choose an input or output to plot";
    write(byId("chosen-note"), this.absent ? "this report does not hold its history" : hint);
    const positive = past.cost.mean.some((cost) => cost > 0);
    byId("log").disabled = !positive;
    if (!window.Plotly || this.dragging) return;
    const steps = [
      () => plots.cost(past, this.settings.objective, this.logarithmic && positive),
      () => plots.chosen(past, this.own, this.gauge),
      () => plots.link(past),
    ];
    for (const step of steps) {
      await step();
      await new Promise((resolve) => setTimeout(resolve)); // lets a click on Safe through
    }
  }
}
