// Numbers and times in words, and the only ways in which text enters the page.
"use strict";

const UNKNOWN = "–";
const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const known = (value) => value !== null && value !== undefined;

/** Strings among the children become text, never markup. */
function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Unchanged text is left alone: it stays selected, and a screen reader does not repeat it. */
function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function tint(node, tone) {
  if (tone) node.dataset.tone = tone;
  else delete node.dataset.tone;
  return node;
}

function notify(id, text) {
  write(byId(id).querySelector("p") ?? byId(id), text);
  byId(id).hidden = !text;
}

/** Four digits, or as many more as it takes to show a change of `finest`. */
function number(value, finest = 0, least = 4) {
  if (!known(value)) return UNKNOWN;
  if (value === 0) return "0";
  const size = Math.abs(value);
  const needed = finest > 0 ? Math.ceil(Math.log10(size / finest)) + 1 : 0;
  const digits = clamp(needed, least, 9);
  const plain = size >= 1e-4 && size < 1e7;
  const decimals = Math.max(0, digits - 1 - Math.floor(Math.log10(size)));
  return (plain ? value.toFixed(decimals) : value.toExponential(digits - 1)).replace(/^-/, "−");
}

const rough = (value) => number(value, 0, 2);

/** To the second digit of its error, beyond which digits mean nothing. */
function measured(value, error) {
  if (!known(value) || !(error > 0)) return number(value);
  const decimals = Math.max(0, 1 - Math.floor(Math.log10(error)));
  return decimals <= 6 && Math.abs(value) < 1e7 ? value.toFixed(decimals).replace(/^-/, "−") : number(value, error, 2);
}

const signed = (text) => (/^[−–]|^0$/.test(text) ? text : `+${text}`);
const exact = (value) => String(Number(value.toPrecision(10))).replace(/^-/, "−");
const count = (value) => value.toLocaleString("en-US");
const withUnit = (text, unit) => (unit && text !== UNKNOWN ? `${text} ${unit}` : text);

function duration(seconds) {
  if (!known(seconds)) return UNKNOWN;
  const units = [["days", 86400, 2], ["h", 3600, 2], ["min", 60, 2], ["s", 1, 1], ["ms", 1e-3, 1]];
  const [unit, size] = units.find(([, size, least]) => seconds >= least * size) ?? ["µs", 1e-6];
  const value = seconds / size;
  return `${value < 10 ? Number(value.toFixed(1)) : Math.round(value)} ${unit}`;
}

/** "2026-01-31 23:59:59.999" in the viewer's time zone, which is also how Plotly takes times. */
function stamp(seconds) {
  const offset = new Date(1000 * seconds).getTimezoneOffset();
  return new Date(1000 * seconds - 60000 * offset).toISOString().slice(0, 23).replace("T", " ");
}

function unstamp(text) {
  const [day, time = "00"] = text.split(" ");
  return new Date(`${day}T${time.includes(":") ? time : `${time}:00`}`).getTime() / 1000;
}

/** With the date, unless that is today's. */
function clock(seconds) {
  const text = stamp(seconds).slice(0, 19);
  return text.startsWith(stamp(Date.now() / 1000).slice(0, 10)) ? text.slice(11) : text;
}

/** The first row and the first column are headings. A cell is text, or an element. */
function figures(rows) {
  const cell = (content, heading) => (content.tagName === "TD" ? content : element(heading ? "th" : "td", "", content));
  return element("table", "figures", ...rows.map((row, r) => element("tr", "", ...row.map((content, c) => cell(content, !r || !c)))));
}

function listed(names, most = 6) {
  const more = names.length > most ? ` and ${count(names.length - most)} more` : "";
  return names.slice(0, most).join(", ") + more;
}

const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
/** A message may start with a name, whose case is the user's. */
const opening = (text) => text.replace(/^(on request|reached|reverted|waiting|the|it|no|nothing|cannot|an?) ?\b/, capital);
const sentence = (text) => (!text || /[.!?]$/.test(text) ? text : `${text}.`);
