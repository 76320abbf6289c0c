// The state and its reason, the tiles, the events and the settings.
"use strict";

const PHASES = {
  starting: "Starting: learning how the plant responds.",
  converging: "Converging on the optimum.",
  tracking: "Tracking the optimum.",
  "no signal": "No signal: the inputs have no effect that shows above the noise.",
  sleeping: "Asleep: it has converged, and holds still until the readings change.",
};

/** The journal of an early release has no position, which is not the same as one in doubt. */
const unconfirmed = (status) => status.position.length > 0 && !status.confirmed;

/** What the controller is doing with the plant. It claims no arrival that the plant has not shown. */
function activity(status, settings) {
  const { state, ramping } = status;
  const verb = ramping ? "Ramping to" : unconfirmed(status) ? "Asking for" : "Holding";
  if (!status.live) return ramping ? "Its last ramp did not finish." : "";
  if (state === "running") {
    return status.link_problem ? "Waiting for the plant." : PHASES[status.phase] ?? "Seeking the optimum.";
  }
  if (state === "returning") return "Ramping back to the estimate.";
  if (state === "stopping") return "On its last ramp.";
  if (state === "waiting") return `${verb} the estimate. It goes on by itself.`;
  if (state === "verifying") return "Alternating between the start and the estimate.";
  if (state === "paused") return `${verb} ${/^revert/.test(status.reason) ? "that place" : "the estimate"}, with no dither.`;
  if (!settings.inputs.some((input) => known(input.safe))) {
    return "No input has a safe value, so it holds the last setpoint until it is resumed.";
  }
  return `${verb} the safe values${ramping ? "" : " until it is resumed"}.`;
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
  const cause = sentence(opening(status.reason));
  const waiting = status.live && status.link_problem;
  const tone = toneOf(status.state);
  if (status.stalled) {
    const since = `The loop has given no sign of life since ${clock(status.time)}`;
    showHeadline("Stalled", "bad", `${since}, when it was ${status.state}.`);
  } else {
    const reason = `${cause} ${activity(status, settings)}`.trim();
    showHeadline(capital(status.state), (waiting || status.phase === "no signal") && tone === "good" ? "warn" : tone, reason);
  }
  notify("link-problem", waiting ? `The plant does not answer: ${sentence(status.link_problem)}` : "");
  const unusable = status.live && !waiting && status.reading_problem;
  notify("reading-problem", lasts("reading", unusable, status) ? `The readings are unusable: ${sentence(unusable)}` : "");
  const doubt = "The position is unconfirmed: the plant has not shown that it is at the setpoints below.";
  notify("unconfirmed", lasts("doubt", unconfirmed(status), status) ? doubt : "");
  notify("note", sentence(opening(status.note)));
}

const PASSING = 1.5; // seconds
const began = {};

/** A banner for the trouble of one cycle would only make the page jump. */
function lasts(name, trouble, { time, live, state }) {
  began[name] = trouble ? began[name] ?? time : null;
  const held = !["running", "returning", "verifying"].includes(state);
  return trouble && (!live || held || time - began[name] >= PASSING);
}

let dismissed = -Infinity;

/** The controller's latest notice since it was started, such as a move from outside. */
function showLatest(notice) {
  notify("latest", notice?.time > dismissed ? `At ${clock(notice.time)}: ${sentence(notice.text)}` : "");
  byId("latest").querySelector("button").onclick = () => {
    dismissed = notice.time;
    showLatest(notice);
  };
}

function showTiles(status, settings) {
  const tile = (name, value, note, tone) => {
    const [, figure, caption] = tint(byId(`tile-${name}`), tone).children;
    write(figure, value);
    write(caption, note);
  };
  const { unit } = settings.objective;
  const { period, timeout } = settings.loop;
  const skipped = status.skipped + status.lost;
  const noise = known(status.noise) ? "σ of one reading" : "not estimated";
  const pace = period ? `one every ${duration(period)}` : "at the plant's pace";
  const overruns = `${count(status.overruns)} outlasted the period`;
  tile("noise", withUnit(rough(status.noise), unit), noise);
  tile("dither", withUnit(rough(status.dither_cost), unit), known(status.dither_cost) ? "on average" : "not estimated");
  tile("response", ...response(status));
  tile("cycles", count(status.cycles), status.target_cycles ? `of ${count(status.target_cycles)}` : pace);
  tile("skipped", count(skipped), `${count(status.skipped)} unusable, ${count(status.lost)} lost`, skipped && "warn");
  if (status.link_problem) tile("trip", "no answer", `timeout ${duration(timeout)}`, "bad");
  else tile("trip", duration(status.round_trip), status.overruns ? overruns : `timeout ${duration(timeout)}`, status.overruns && "warn");
}

let eventsShown = "";

function showEvents(past) {
  const events = [...past.events, ...past.notices].sort((a, b) => a.time - b.time);
  const dayOf = (time) => stamp(time).slice(0, 10);
  const today = dayOf(Date.now() / 1000);
  const key = JSON.stringify([today, events]);
  if (key === eventsShown) return;
  eventsShown = key;
  const items = ({ time, kind, text }, i, all) => {
    // These say in their first word what they are, such as a start or a restart.
    const titled = text && (["start", "answer"].includes(kind) || /^verified:/.test(text));
    const [, title, rest] = titled ? text.match(/^([^\s:]*):?(.*)/s) : [null, kind, text];
    const words = element("span", "", element("b", "", capital(title)), rest.trim());
    const item = tint(element("li", "", element("time", "", stamp(time).slice(11, 19)), words), titled ? "idle" : toneOf(kind));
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
  const several = ([name, tables]) => {
    const keys = [...new Set(tables.flatMap(Object.keys))];
    const rows = tables.map((table) => row("td", keys.map((key) => table[key])));
    return element("div", "wide", element("h3", "", `[[${name}]]`), element("table", "", row("th", keys), ...rows));
  };
  const sections = Object.entries(settings).filter(([, value]) => typeof value === "object");
  byId("tables").replaceChildren(
    ...sections.filter(([, value]) => !Array.isArray(value)).map(single),
    ...sections.filter(([, value]) => Array.isArray(value) && value.length).map(several),
  );
}
