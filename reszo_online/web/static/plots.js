// The three plots, from the answers of /api/history.
"use strict";

const SHADED = Object.fromEntries(Object.entries(TONES).filter(([, tone]) => tone !== "good"));

/** Runs of buckets that have a value. No line bridges a time with no readings, or a `seam`. */
function stretches(past, values, seam = () => false) {
  const found = values.flatMap((value, i) => (known(value) ? [i] : []));
  const steps = found.slice(1).map((index, i) => past.time[index] - past.time[found[i]]);
  const short = Math.max(3 * past.width, (past.end - past.start) / 200);
  // A hold's readings are stored more sparsely, so a step is judged by those around it.
  const usual = (i) => {
    const near = steps.slice(Math.max(0, i - 3), i + 4).sort((a, b) => a - b);
    return near[near.length >> 1];
  };
  const joined = (i) => (steps[i] <= short || steps[i] <= 8 * usual(i)) && !seam(found[i], found[i + 1]);
  const runs = [];
  found.forEach((index, i) => (i && joined(i - 1) ? runs.at(-1).push(index) : runs.push([index])));
  return runs;
}

function line(past, values, name, { tone = "data", factor = 1, seam } = {}) {
  const runs = stretches(past, values, seam);
  const order = runs.flatMap((run) => [...run, null]);
  const dots = order.length < 60 || runs.some((run) => run.length === 1);
  return {
    name,
    x: order.map((i) => (i === null ? null : past.stamps[i])),
    y: order.map((i) => (i === null ? null : factor * values[i])),
    mode: dots ? "lines+markers" : "lines",
    line: { color: colour(tone), width: 1.6 },
    marker: {
      size: order.length < 60 ? 4 : runs.flatMap((run) => [...run.map(() => (run.length > 1 ? 0 : 3)), 0]),
      line: { width: 0 },
    },
    hovertemplate: `${name} %{y:.6~g}<extra></extra>`,
  };
}

/** Its outline keeps a spike of one bucket in sight. */
function band(past, { low, high }, { factor = 1, seam } = {}) {
  const corners = stretches(past, low, seam).flatMap((run) => [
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

/** Dots where the plant said that it was somewhere else than it had been sent. */
function elsewhere({ applied, setpoint, stamps }, gauge) {
  const found = stamps.flatMap((x, i) => {
    const ends = [...new Set([applied.low[i], applied.high[i]])];
    return ends.filter((y) => gauge.differs(y, setpoint.low[i], setpoint.high[i])).map((y) => [x, y]);
  });
  return {
    name: "elsewhere",
    x: found.map(([x]) => x),
    y: found.map(([, y]) => y),
    mode: "markers",
    marker: { size: 6, color: colour("bad") },
    hovertemplate: "the plant reported %{y:.6~g}<extra></extra>",
  };
}

/** A process that was killed recorded no stop: it was down from its last cycle to the next start. */
function outages({ events, time: times, width, start }) {
  return events.flatMap(({ time, kind }, i) => {
    const before = events[i - 1];
    const held = SHADED[before?.kind] && !["waiting", "verifying"].includes(before.kind); // and may have no rows
    if (kind !== "start" || !before || held) return [];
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
    const notices = past.notices.map(({ time, text }) => [stamp(time), text.slice(0, 80)]);
    const traces = [
      band(past, past.cost),
      { ...line(past, past.cost.mean, "cost"), hovertemplate: "%{y:.6~g}<extra></extra>" },
      ...shades(past),
      rug("skipped", 0.025, skips, { symbol: "line-ns-open", size: 8, color: colour("warn"), line: { width: 1.5 } }),
      rug("notices", 1, notices, { symbol: "diamond", size: 7, color: colour("muted") }),
      rug("events", 1, labels, { symbol: "triangle-down", size: 10, color: events.map(({ kind }) => colour(SHADED[kind])) }),
    ];
    const trips = tripLevels(objective.trip, objective.goal === "maximize").map((value) => [value, "bad"]);
    await this.draw("cost-plot", past, traces, levelLines(trips, past.cost), { type: logarithmic ? "log" : "linear" });
  }

  async link(past) {
    const traces = [
      line(past, past.lateness.high, "lateness", { tone: "late", factor: 1000 }),
      band(past, past.round_trip, { factor: 1000 }),
      line(past, past.round_trip.mean, "round trip", { factor: 1000 }),
      ...shades(past),
    ];
    traces[0].line.width = 0.8;
    await this.draw("link-plot", past, traces, [], { rangemode: "tozero", nticks: 4 });
  }

  /** `own` is the gauge's history, or null if there is none to be had. */
  async chosen(past, own, gauge) {
    if (!own) return this.draw("chosen-plot", past, [], [], { visible: false });
    const spread = own.setpoint ?? own.value;
    const { min, max, log, wrap } = gauge.table;
    const seamOf = ({ mean }) => ({ seam: (i, j) => wrap && Math.abs(mean[i] - mean[j]) > (max - min) / 2 });
    const middle = own.estimate ?? spread;
    const traces = [band(own, spread, seamOf(spread)), line(own, middle.mean, own.estimate ? "estimate" : "value", seamOf(middle))];
    if (own.applied) traces.push(elsewhere(own, gauge));
    const yaxis = { nticks: 5, type: log ? "log" : "linear" };
    return this.draw("chosen-plot", past, [...traces, ...shades(past)], levelLines(gauge.levels, spread), yaxis);
  }

  async draw(id, past, traces, shapes, yaxis) {
    const plot = byId(id);
    for (const key of plot.parentNode.querySelectorAll("[data-trace]")) {
      key.hidden = !traces.some(({ name, x }) => name === key.dataset.trace && x.length);
    }
    const plain = plainLayout(plot);
    const layout = {
      ...plain,
      xaxis: {
        ...plain.xaxis,
        type: "date",
        range: [stamp(past.start), stamp(Math.max(past.end, past.start + 0.01))],
        hoverformat: "%Y-%m-%d %H:%M:%S",
        tickformatstops: [
          { dtickrange: [null, 999], value: "%H:%M:%S.%L" },
          { dtickrange: [1000, 59999], value: "%H:%M:%S" },
          { dtickrange: [60000, 10799999], value: "%H:%M" },
          { dtickrange: [10800000, 86399999], value: "%b %-d, %H:%M" },
          { dtickrange: [86400000, null], value: "%b %-d" },
        ],
      },
      yaxis: { ...plain.yaxis, ...yaxis },
      yaxis2: { overlaying: "y", range: [0, 1], fixedrange: true, visible: false },
      shapes,
    };
    await Plotly.react(plot, traces, layout, { ...PLAIN_CONFIG, doubleClick: false });
    if (this.watched.has(id)) return;
    this.watched.add(id);
    plot.on("plotly_doubleclick", () => this.zoom());
    plot.on("plotly_relayout", (change) => {
      const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
      if (ends.every(known)) this.zoom(ends.map(unstamp));
    });
  }
}
