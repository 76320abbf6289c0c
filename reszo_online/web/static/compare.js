// The comparison of runs: their results, costs, estimates and settings side by side.
"use strict";

const { runs, written, version } = JSON.parse(byId("data").textContent);
const COLOURS = ["#2f7ae5", "#e07b00", "#14a06b", "#cc5fa0", "#8a63d2", "#19a7c4", "#d64541", "#8a8f2a"];
const ABSENT = "not in this run";

function label(run) {
  const key = element("i", "key line");
  key.style.background = COLOURS[runs.indexOf(run)];
  return element("span", "", key, run.settings.name);
}

function fill(id, rows, otherwise) {
  const content = rows.length ? figures([["", ...runs.map(label)], ...rows]) : otherwise;
  if (content) byId(id).querySelector(".scrolls").append(content);
  else byId(id).hidden = true;
}

function gainCell({ status, settings }) {
  const { title, tone, figure, interval } = verdictOf(status, settings.objective);
  const lines = figure ? [element("strong", "", `${title}: ${figure}`), element("br"), interval] : ["not verified"];
  return tint(element("td", "", ...lines), tone);
}

function showResults() {
  const inUnit = (key) => ({ status, settings }) => withUnit(rough(status[key]), settings.objective.unit);
  const rows = {
    Objective: ({ settings: { objective } }) => `${titleOf(objective)}, ${goalOf(objective)}`,
    "First reading": ({ status, settings }) => costOf(status.start_cost, status, settings.objective),
    "Last reading": ({ status, settings }) => costOf(status.cost, status, settings.objective),
    Gain: gainCell,
    State: ({ status: { state, reason } }) => tint(element("td", "", [state, reason].filter(Boolean).join(": ")), toneOf(state)),
    Method: ({ settings }) => settings.method.name,
    "Journal begins": ({ loop }) => (loop.time.length ? stamp(loop.start).slice(0, 19) : UNKNOWN),
    "Time running": ({ status }) => duration(status.elapsed || null),
    Cycles: ({ status }) => `${count(status.cycles)}, and ${count(status.skipped + status.lost)} skipped`,
    "Noise level": inUnit("noise"),
    "Dither costs": inUnit("dither_cost"),
    "Response time": ({ status }) => (known(status.response_time) ? response(status).filter(Boolean).join(", ") : UNKNOWN),
  };
  fill("results", Object.entries(rows).map(([title, cell]) => [title, ...runs.map(cell)]));
}

/** A row for each key of any of these maps, one to a run. */
function joined(maps, absent = ABSENT) {
  const keys = new Set(maps.flatMap((map) => [...map.keys()]));
  return [...keys].map((key) => [key, ...maps.map((map) => map.get(key) ?? absent)]);
}

function estimates({ status, settings }) {
  const flags = [["frozen", "frozen"], ["at_bound", "at a bound"], ["ineffective", "no measurable effect"]];
  const cell = ({ name, unit }, i) => {
    const [estimate, error] = [status.estimate[i], 2 * status.uncertainty[i]];
    const figure = withUnit(error > 0 ? `${measured(estimate, error)} ± ${rough(error)}` : number(estimate), unit);
    return [name, [figure, ...flags.filter(([key]) => status[key].includes(name)).map(([, words]) => words)].join(", ")];
  };
  return new Map(settings.inputs.map(cell));
}

function readings({ status, settings }) {
  const values = new Map(Object.entries(status.outputs));
  const cell = ({ name, unit, target }) => [name, withUnit(number(values.get(name)), unit) + (known(target) ? `, target ${exact(target)}` : "")];
  return new Map(settings.outputs.map(cell));
}

function flattened({ settings }) {
  const keys = (title, table) => Object.entries(table).map(([key, value]) => [`${title} ${key}`, typeof value === "string" ? value : JSON.stringify(value)]);
  const tables = Object.entries(settings).filter(([, value]) => typeof value === "object");
  const each = (tables) => tables.flatMap(({ name, ...table }) => keys(`${name}:`, table));
  // An empty or false setting is the default of a key that an earlier release did not store.
  return new Map(tables.flatMap(([title, value]) => (Array.isArray(value) ? each(value) : keys(`[${title}]`, value))).filter(([, value]) => !["", "false"].includes(value)));
}

/** One plot for runs that share an objective. */
function addPlot(alike) {
  const card = byId("plot-card").content.firstElementChild.cloneNode(true);
  const { objective } = alike[0].settings;
  const [plot, log] = [".plot", ".log"].map((part) => card.querySelector(part));
  const axes = [...card.querySelector(".switch").children];
  const longest = Math.max(...alike.map(({ loop }) => loop.end - loop.start));
  const [unit, size] = longest > 7200 ? ["hours", 3600] : longest > 120 ? ["minutes", 60] : ["seconds", 1];
  let [byTime, logarithmic] = [false, false];
  const trace = (run) => {
    const { time, cycle, cost, start } = run.loop;
    // A hold or a verification adds readings, and no cycles.
    const points = time.flatMap((_, i) => (known(cost.mean[i]) && (byTime || cycle[i] > (cycle[i - 1] ?? 0)) ? [i] : []));
    return {
      name: literal(run.settings.name),
      x: points.map((i) => (byTime ? (time[i] - start) / size : cycle[i])),
      y: points.map((i) => cost.mean[i]),
      mode: points.length < 60 ? "lines+markers" : "lines",
      line: { color: COLOURS[runs.indexOf(run)], width: 1.5 },
    };
  };
  const draw = () => {
    axes.forEach((button, i) => button.setAttribute("aria-pressed", byTime === Boolean(i)));
    log.setAttribute("aria-pressed", logarithmic);
    const layout = plainLayout(plot);
    layout.margin.b = 42;
    layout.xaxis.title = { text: byTime ? `${unit} since the journal begins` : "cycle" };
    layout.yaxis.type = logarithmic ? "log" : "linear";
    Plotly.react(plot, alike.map(trace), layout, PLAIN_CONFIG);
  };
  axes.forEach((button, i) => (button.onclick = () => draw((byTime = Boolean(i)))));
  log.onclick = () => draw((logarithmic = !logarithmic));
  log.disabled = !alike.some(({ loop }) => loop.cost.mean.some((cost) => cost > 0));
  card.querySelector("h2").append(titleOf(objective), " ", element("small", "", [objective.unit, goalOf(objective)].filter(Boolean).join(" · ")));
  card.querySelector(".legend").append(...alike.map(label));
  byId("estimates").before(card);
  new ResizeObserver(() => requestAnimationFrame(draw)).observe(plot);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
}

const kindOf = ({ settings: { objective: { name, unit, goal } } }) => JSON.stringify([name, unit, goal]);
const kinds = [...new Set(runs.map(kindOf))];
write(byId("reason"), `Written ${stamp(written).slice(0, 19)} by reszo-online ${version}.`);
notify("unlike", kinds.length > 1 ? "These runs have different objectives, so their costs are plotted apart." : "");
showResults();
fill("estimates", joined(runs.map(estimates)));
fill("readings", joined(runs.map(readings)));
fill("differences", joined(runs.map(flattened), "not set").filter(([, ...values]) => new Set(values).size > 1), "The runs have the same settings.");
for (const kind of kinds) addPlot(runs.filter((run) => kindOf(run) === kind));
