// The report: the same page, on the data that is stored in it.
"use strict";

const report = JSON.parse(byId("data").textContent);
const quantities = new Map(report.quantities);

/** The part of a stored history that a view asks for. */
function cut(past, view) {
  const end = view.end ?? past.end;
  const start = view.start ?? Math.max(past.start, end - (view.last ?? Infinity));
  const inside = (_, i) => past.time[i] >= start - past.width && past.time[i] <= end + past.width;
  const part = (value) => {
    if (Array.isArray(value)) return value.filter(inside);
    if (typeof value !== "object") return value;
    return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, part(inner)]));
  };
  const { events = [], notices = [], latest_notice, ...series } = past;
  const shown = ({ time }, i) => time <= end && (events[i + 1]?.time ?? Infinity) >= start;
  return { ...part(series), start, end, events: events.filter(shown), notices: notices.filter(({ time }) => time >= start && time <= end), latest_notice };
}

const page = new Page(async (view, name) => {
  const past = name === undefined ? report.loop : quantities.get(name);
  return past ? cut(past, view) : null;
});
const [from, to, written] = [report.loop.start, report.loop.end, report.written].map((time) => stamp(time).slice(0, 19));
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;
const going = report.status.live ? ", while the run went on" : "";
page.setUp(report.settings);
page.show(report.status);
notify("contact", `Report of ${from} to ${to} (${zone}). Written ${written}${going}, by reszo-online ${report.version}.`);
byId("settings").open = true;
