// The live page: follow the controller, and notice when it is lost.
"use strict";

const STATUS_EVERY = 500; // milliseconds
const HISTORY_EVERY = 1000;
const LOST_AFTER = 3000;
const HISTORY_PATIENCE = 20000;

const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
const ticker = new Worker("static/ticker.js");
const page = new Page(pastOf);
let token = "";
let settingsSeen = null; // differs after a restart or a reload
let heardAt = null;
let inContact = false;

function useToken(given) {
  token = given.trim().replace(/[^\x21-\x7e]/g, "?"); // a header takes nothing else
  try {
    if (token) localStorage.setItem("reszo-token", token);
    else token = localStorage.getItem("reszo-token") ?? "";
  } catch {
    // The browser stores nothing, so the token lasts as long as the page.
  }
  byId("login").hidden = true;
}

/** The token leaves the address bar, where a screenshot or a shared link would give it away. */
function takeTokenFromAddress() {
  useToken(new URLSearchParams(location.hash.slice(1)).get("token") ?? "");
  history.replaceState(null, "", location.pathname);
}

function askForToken(purpose) {
  write(byId("login-reason"), token ? "That token was refused." : `${purpose} needs the token.`);
  byId("login").hidden = false;
}

/** An error has `refused`, the HTTP status, if the server answered. */
async function call(path, patience = LOST_AFTER, request = {}) {
  const headers = { ...request.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`api/${path}`, { ...request, headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
  const body = await response.json();
  if (!response.ok) throw Object.assign(new Error(body.error), { refused: response.status });
  return { body, response };
}

async function pastOf(view, name) {
  const query = new URLSearchParams(name === undefined ? view : { ...view, name });
  return (await call(`history?${query}`, HISTORY_PATIENCE)).body;
}

function show(status) {
  [heardAt, inContact] = [Date.now() / 1000, true];
  page.show(status);
  document.body.classList.toggle("stale", status.stalled);
  const ended = `The controller ended at ${clock(status.time)}. This page carries on when it runs again.`;
  notify("contact", status.live ? "" : ended);
}

function showLoss(error) {
  inContact = false;
  enableCommands();
  if (error.refused === 401) {
    askForToken("Reading");
    showHeadline("Locked", "idle", "This controller shows nothing without its token.");
  } else if (page.status && !page.status.live) {
    return; // it said goodbye, and how it ended stays on show
  } else {
    const last = page.status
      ? `Nothing heard since ${clock(heardAt)}, when it was ${page.status.state}. What is shown is out of date.`
      : "The controller does not answer.";
    showHeadline("No contact", "bad", `${last} ${error.refused ? capital(error.message) : "Trying again…"}`);
    notify("link-problem", "");
  }
  document.body.classList.add("stale");
}

async function poll() {
  const { body: status, response } = await call("status");
  const start = response.headers.get("Reszo-Start");
  if (`${start} ${status.revision}` !== settingsSeen) {
    const { body: settings } = await call("settings");
    page.setUp(settings);
    settingsSeen = `${start} ${settings.revision}`;
  }
  show(status);
}

function tick() {
  ticker.postMessage(STATUS_EVERY);
  const ticked = new Promise((resolve) => (ticker.onmessage = resolve));
  return Promise.race([ticked, sleep(1.2 * STATUS_EVERY)]); // the worker may have failed to load
}

async function followStatus() {
  for (let misses = 0; ; await tick()) {
    try {
      await poll();
      misses = 0;
    } catch (error) {
      // One miss may be this browser's own hiccup.
      if (++misses > 1 || error.refused) showLoss(error);
    }
  }
}

async function followHistory() {
  for (let took = 0; ; await sleep(Math.max(HISTORY_EVERY, 3 * took))) {
    const began = performance.now();
    if (inContact && !document.hidden) await page.refresh();
    took = Math.min(performance.now() - began, LOST_AFTER); // a slow device draws less often
  }
}

/** If the controller was lost while Plotly loaded, no later plot would ever be drawn. */
async function awaitPlotly() {
  if (window.Plotly) return page.draw();
  await sleep(LOST_AFTER);
  const { id, src } = byId("plotly");
  const again = Object.assign(document.createElement("script"), { id, src, onload: awaitPlotly, onerror: awaitPlotly });
  byId("plotly").replaceWith(again);
}

page.onChange = enableCommands;
document.body.classList.add("live");
byId("login").onsubmit = (submit) => {
  submit.preventDefault();
  useToken(byId("token").value);
  byId("token").value = "";
  notify("refusal", "");
};
addEventListener("hashchange", takeTokenFromAddress);
takeTokenFromAddress();
addEventListener("load", awaitPlotly);
followStatus();
followHistory();
