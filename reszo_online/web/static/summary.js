// The state and its reason, the tiles, the events and the settings.
"use strict";

const TONES = {
  running: "good", returning: "good", paused: "warn", safe: "info", tripped: "bad", faulted: "bad",
};
const toneOf = (state) => TONES[state] ?? "idle";

const PHASES = {
  starting: "Starting: learning how the plant responds.",
  converging: "Converging on the optimum.",
  tracking: "Tracking the optimum.",
  "no signal": "No signal: the inputs have no effect that shows above the noise.",
};

/** What the controller is doing with the plant. */
function activity(status, settings) {
  const { state, ramping } = status;
  if (!status.live) return ramping ? "Its last ramp did not finish." : "";
  if (state === "running") {
    return status.link_problem ? "Waiting for the plant." : PHASES[status.phase] ?? "Seeking the optimum.";
  }
  if (state === "returning") return "Ramping back to the estimate.";
  if (state === "stopping") return "On its last ramp.";
  if (state === "paused") return `${ramping ? "Ramping to" : "Holding"} the estimate, with no dither.`;
  if (!settings.inputs.some((input) => known(input.safe))) {
    return "No input has a safe value, so it holds the last setpoint until it is resumed.";
  }
  return ramping ? "Ramping to the safe values." : "Holding the safe values until it is resumed.";
}

function showHeadline(state, tone, reason) {
  write(byId("state"), state);
  write(byId("reason"), reason);
  tint(byId("header"), tone);
  document.title = [state, byId("name").textContent || "reszo"].join(" · ");
  const dot = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-5 -5 10 10"><circle r="4" fill="${colour(tone)}"/></svg>`;
  const icon = `data:image/svg+xml,${encodeURIComponent(dot)}`;
  if (byId("icon").href !== icon) byId("icon").href = icon;
}

function showState(status, settings) {
  // A reason may start with a name, whose case is the user's.
  const cause = sentence(status.reason.replace(/^(on request|reached|the )/, capital));
  const waiting = status.live && status.link_problem;
  const tone = toneOf(status.state);
  if (status.stalled) {
    const since = `The loop has given no sign of life since ${clock(status.time)}`;
    showHeadline("Stalled", "bad", `${since}, when it was ${status.state}.`);
  } else {
    const reason = `${cause} ${activity(status, settings)}`.trim();
    showHeadline(capital(status.state), waiting && tone === "good" ? "warn" : tone, reason);
  }
  notify("link-problem", waiting ? `The plant does not answer: ${sentence(status.link_problem)}` : "");
}

function showTiles(status, settings) {
  const tile = (name, value, note, tone) => {
    const [, figure, caption] = tint(byId(`tile-${name}`), tone).children;
    write(figure, value);
    write(caption, note);
  };
  const { unit } = settings.objective;
  const { period, timeout } = settings.loop;
  const cost = (value) => withUnit(number(value, status.noise), unit);
  const skipped = status.skipped + status.lost;
  const noise = known(status.noise) ? "σ of one reading" : "not estimated";
  const pace = period ? `one every ${duration(period)}` : "at the plant's pace";
  const late = known(status.lateness) && status.state === "running" ? `lateness ${duration(status.lateness)}` : "not cycling";
  tile("cost", cost(status.cost), known(status.start_cost) ? `from ${cost(status.start_cost)}` : "no reading yet");
  tile("noise", withUnit(rough(status.noise), unit), noise);
  tile("cycles", count(status.cycles), status.target_cycles ? `of ${count(status.target_cycles)}` : pace);
  tile("skipped", count(skipped), `${count(status.skipped)} unusable, ${count(status.lost)} lost`, skipped && "warn");
  if (status.link_problem) tile("trip", "no answer", `timeout ${duration(timeout)}`, "bad");
  else tile("trip", duration(status.round_trip), `timeout ${duration(timeout)}`);
  tile("overruns", count(status.overruns), period ? late : "no period is set", status.overruns && "warn");
}

let eventsShown = "";

function showEvents(events) {
  const dayOf = (time) => stamp(time).slice(0, 10);
  const today = dayOf(Date.now() / 1000);
  const key = JSON.stringify([today, events]);
  if (key === eventsShown) return;
  eventsShown = key;
  const items = ({ time, kind, text }, i, all) => {
    // A start's text says whether it is one, or a restart.
    const [, title, rest] = kind === "start" && text ? text.match(/^(\S*)(.*)/s) : [null, kind, text];
    const words = element("span", "", element("b", "", capital(title)), rest.trim());
    const item = tint(element("li", "", element("time", "", stamp(time).slice(11, 19)), words), toneOf(kind));
    const newDay = dayOf(time) !== (i ? dayOf(all[i - 1].time) : today);
    return newDay ? [element("li", "day", dayOf(time)), item] : [item];
  };
  byId("events").replaceChildren(...[...events].reverse().flatMap(items));
}

function showSettings(settings) {
  const shown = (value) => (typeof value === "string" ? value : JSON.stringify(value) ?? "");
  const row = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", shown(cell))));
  const single = ([name, table]) => {
    const pairs = Object.entries(table).filter(([, value]) => value !== "");
    const cells = pairs.flatMap(([key, value]) => [element("dt", "", key), element("dd", "", shown(value))]);
    return element("div", "", element("h3", "", `[${name}]`), element("dl", "", ...cells));
  };
  const listed = ([name, tables]) => {
    const keys = [...new Set(tables.flatMap(Object.keys))];
    const rows = tables.map((table) => row("td", keys.map((key) => table[key])));
    return element("div", "wide", element("h3", "", `[[${name}]]`), element("table", "", row("th", keys), ...rows));
  };
  const sections = Object.entries(settings).filter(([, value]) => typeof value === "object");
  byId("tables").replaceChildren(
    ...sections.filter(([, value]) => !Array.isArray(value)).map(single),
    ...sections.filter(([, value]) => Array.isArray(value) && value.length).map(listed),
  );
}
