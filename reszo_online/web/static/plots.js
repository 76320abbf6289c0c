// The three plots, from the answers of /api/history.
"use strict";

const SHADED = { paused: "warn", safe: "info", tripped: "bad", faulted: "bad", stopped: "idle", finished: "idle" };

/** Plotly reads text as markup of its own. */
const literal = (text) => text.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);

/** Runs of buckets that have a value. No line bridges a time in which nothing was read. */
function stretches(past, values) {
  const found = values.flatMap((value, i) => (known(value) ? [i] : []));
  const steps = found.slice(1).map((index, i) => past.time[index] - past.time[found[i]]);
  const usual = [...steps].sort((a, b) => a - b)[steps.length >> 1] ?? 0;
  const gap = Math.max(8 * usual, 3 * past.width, (past.end - past.start) / 200);
  const runs = [];
  found.forEach((index, i) => (i && steps[i - 1] <= gap ? runs.at(-1).push(index) : runs.push([index])));
  return runs;
}

function line(past, values, name, tone = "data", factor = 1) {
  // A lone point is doubled, and so drawn as a dot.
  const order = stretches(past, values).flatMap((run) => [...run, ...(run.length > 1 ? [] : run), null]);
  return {
    name,
    x: order.map((i) => (i === null ? null : past.stamps[i])),
    y: order.map((i) => (i === null ? null : factor * values[i])),
    mode: order.length < 60 ? "lines+markers" : "lines",
    line: { color: colour(tone), width: 1.6 },
    marker: { size: 4 },
    hovertemplate: `${name} %{y:.6~g}<extra></extra>`,
  };
}

/** Its outline keeps a spike of one bucket in sight. */
function band(past, { low, high }, factor = 1) {
  const corners = stretches(past, low).flatMap((run) => [
    ...run.map((i) => [past.stamps[i], factor * high[i]]),
    ...run.reverse().map((i) => [past.stamps[i], factor * low[i]]),
    [null, null],
  ]);
  return {
    name: "range",
    x: corners.map(([x]) => x),
    y: corners.map(([, y]) => y),
    mode: "lines",
    fill: "toself",
    fillcolor: colour("band"),
    line: { color: `${colour("data")}70`, width: 0.8, simplify: false },
    hoverinfo: "skip",
  };
}

/** Marks along the bottom (0) or the top (1) of a plot. */
function rug(name, height, marks, marker) {
  return {
    name,
    x: marks.map(([x]) => x),
    y: marks.map(() => height),
    text: marks.map(([, text]) => literal(text)),
    yaxis: "y2",
    mode: "markers",
    marker,
    cliponaxis: false,
    hovertemplate: "%{text}<extra></extra>",
  };
}

/** A process that was killed recorded no stop: it was down from its last cycle to the next start. */
function outages({ events, time: times, width, start }) {
  return events.flatMap(({ time, kind }, i) => {
    const before = events[i - 1];
    if (kind !== "start" || !before || SHADED[before.kind]) return [];
    const lastCycle = (times.findLast((bucket) => bucket < time) ?? -Infinity) + width / 2;
    return [["idle", Math.min(Math.max(lastCycle, before.time, start), time), time]];
  });
}

/** Shading for the times that the controller was not seeking. Its outline shows the briefest. */
function shades(past) {
  const { events, start, end } = past;
  const spans = events.map(({ time, kind }, i) => [SHADED[kind], Math.max(time, start), events[i + 1]?.time ?? end]);
  spans.push(...outages(past));
  return [...new Set(Object.values(SHADED))].flatMap((tone) => {
    const own = spans.filter((span) => span[0] === tone);
    const trace = {
      name: tone,
      x: own.flatMap(([, from, to]) => [...[from, from, to, to].map(stamp), null]),
      y: own.flatMap(() => [-1, 2, 2, -1, null]),
      yaxis: "y2",
      mode: "lines",
      fill: "toself",
      fillcolor: `${colour(tone)}22`,
      line: { color: `${colour(tone)}${tone === "bad" ? "ff" : "70"}`, width: 1 },
      hoverinfo: "skip",
    };
    return own.length ? [trace] : [];
  });
}

/** Lines for the [value, tone] levels that lie near the data. Far ones would flatten it. */
function levelLines(levels, { low, high }) {
  const [least, most] = [Math.min(...low.filter(known)), Math.max(...high.filter(known))];
  const reach = most - least;
  return levels
    .filter(([value]) => known(value) && value >= least - reach && value <= most + reach)
    .map(([value, tone]) => ({
      type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value,
      line: { color: colour(tone), width: 1.2, dash: "4px,3px" },
    }));
}

class Plots {
  /** `zoom` is given the times that were dragged over, or nothing on a double click. */
  constructor(zoom) {
    this.zoom = zoom;
    this.watched = new Set();
  }

  async cost(past, objective, logarithmic) {
    const skips = past.stamps.flatMap((x, i) => {
      const [unusable, lost] = [past.unusable[i], past.lost[i]];
      return unusable + lost ? [[x, `skipped: ${unusable} unusable, ${lost} lost`]] : [];
    });
    const events = past.events.filter(({ time, kind }) => time >= past.start && SHADED[kind]);
    const labels = events.map(({ time, kind, text }) => [stamp(time), `${kind}: ${text.slice(0, 60)}`]);
    const traces = [
      band(past, past.cost),
      line(past, past.cost.mean, "cost"),
      ...shades(past),
      rug("skipped", 0.025, skips, { symbol: "line-ns-open", size: 8, color: colour("warn"), line: { width: 1.5 } }),
      rug("events", 1, labels, { symbol: "triangle-down", size: 10, color: events.map(({ kind }) => colour(SHADED[kind])) }),
    ];
    const trips = tripLevels(objective.trip, objective.goal === "maximize").map((value) => [value, "bad"]);
    await this.draw("cost-plot", past, traces, levelLines(trips, past.cost), { type: logarithmic ? "log" : "linear" });
  }

  async link(past) {
    const traces = [
      line(past, past.lateness.high, "lateness", "late", 1000),
      band(past, past.round_trip, 1000),
      line(past, past.round_trip.mean, "round trip", "data", 1000),
      ...shades(past),
    ];
    traces[0].line.width = 0.8;
    await this.draw("link-plot", past, traces, [], { rangemode: "tozero", nticks: 4 });
  }

  /** `own` is the gauge's history, or null if there is none to be had. */
  async chosen(past, own, gauge) {
    if (!own) return this.draw("chosen-plot", past, [], [], { visible: false });
    const spread = own.setpoint ?? own.value;
    const middle = line(own, (own.estimate ?? spread).mean, own.estimate ? "estimate" : "value");
    const traces = [band(own, spread), middle, ...shades(past)];
    return this.draw("chosen-plot", past, traces, levelLines(gauge.levels, spread), { nticks: 5 });
  }

  async draw(id, past, traces, shapes, yaxis) {
    const plot = byId(id);
    const axis = { gridcolor: colour("grid"), zeroline: false, ticklabelstandoff: 4 };
    const layout = {
      width: plot.clientWidth,
      height: plot.clientHeight,
      margin: { l: 52, r: 8, t: 10, b: 24 },
      font: { family: getComputedStyle(plot).fontFamily, size: 11, color: colour("muted") },
      paper_bgcolor: "#0000",
      plot_bgcolor: "#0000",
      showlegend: false,
      hovermode: "x unified",
      hoverlabel: { bgcolor: colour("card"), bordercolor: colour("rule"), font: { color: colour("ink") } },
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls
      xaxis: {
        ...axis,
        type: "date",
        range: [stamp(past.start), stamp(Math.max(past.end, past.start + 0.01))],
        nticks: Math.max(3, Math.floor(plot.clientWidth / 80)),
        tickangle: 0,
        hoverformat: "%Y-%m-%d %H:%M:%S",
        tickformatstops: [
          { dtickrange: [null, 999], value: "%H:%M:%S.%L" },
          { dtickrange: [1000, 59999], value: "%H:%M:%S" },
          { dtickrange: [60000, 10799999], value: "%H:%M" },
          { dtickrange: [10800000, 86399999], value: "%b %-d, %H:%M" },
          { dtickrange: [86400000, null], value: "%b %-d" },
        ],
      },
      yaxis: { ...axis, fixedrange: true, automargin: true, exponentformat: "e", minexponent: 4, ...yaxis },
      yaxis2: { overlaying: "y", range: [0, 1], fixedrange: true, visible: false },
      shapes,
    };
    await Plotly.react(plot, traces, layout, { displayModeBar: false, doubleClick: false, showTips: false, showAxisDragHandles: false });
    if (this.watched.has(id)) return;
    this.watched.add(id);
    plot.on("plotly_doubleclick", () => this.zoom());
    plot.on("plotly_relayout", (change) => {
      const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (ends.every(known)) this.zoom(ends.map(unstamp));
    });
  }
}
