// The live page's commands: when each is of use, the question before it, and its answer.
"use strict";

const ANSWER_WAIT = 30; // seconds
const ANSWER_SHOWN = 8000; // milliseconds, for an answer of one line
const MOVES_SHOWN = 50;

const SEEKING = ["running", "returning", "waiting"];
const AT_SAFE = ["safe", "tripped", "faulted"];
const LIVE = [...SEEKING, ...AT_SAFE, "paused", "verifying"];
const USEFUL_IN = {
  pause: [...SEEKING, "verifying"],
  resume: [...AT_SAFE, "paused", "verifying"],
  safe: [...SEEKING, "paused", "verifying", "stopping", "tripped", "faulted"],
  verify: [...SEEKING, "paused"],
  revert: [...SEEKING, "paused", "verifying"],
  reload: LIVE,
  freeze: LIVE,
  release: LIVE,
  set: [...SEEKING, "paused", "verifying"],
};

let question = null; // the open one: its command's `name`, and a `body` that gives the arguments
let sent = 0; // counts commands, so that a slow answer does not cover a later one's

function enableCommands() {
  const { status, gauge } = page;
  for (const [name, states] of Object.entries(USEFUL_IN)) {
    byId(name).disabled = !(inContact && status?.live && states.includes(status.state));
  }
  if (gauge instanceof InputGauge) [byId("freeze").hidden, byId("release").hidden] = [gauge.frozen, !gauge.frozen];
  if (!question || !status) return;
  // The operator has not agreed to clear a trip that came after the question.
  const overtaken = AT_SAFE.includes(status.state) && status.state !== question.state;
  if (overtaken || !inContact || byId(question.name).disabled) {
    if (!question.sending) tell("refusal", `${capital(question.name)} was not sent, because the controller's state changed.`);
    closeQuestion();
  }
}

function tell(id, text) {
  for (const other of ["answer", "refusal"]) notify(other, other === id ? text : "");
}

/** Resolves to the cause if the controller refuses, and `explains` that the caller will show it. */
async function command(name, body, explains = false) {
  const number = ++sent;
  const say = (id, text) => (number === sent || id === "refusal") && tell(id, text);
  say("answer", `${capital(name)} was sent, and waits for the controller…`);
  try {
    const request = { method: "POST", headers: { Prefer: `wait=${ANSWER_WAIT}` }, body: JSON.stringify(body) };
    const { body: status, response } = await call(name, 1000 * ANSWER_WAIT + LOST_AFTER, request);
    if (response.status === 202) {
      say("refusal", `The controller has not answered ${name} in ${ANSWER_WAIT} s. Watch its state before you try again.`);
    } else {
      say("answer", status.answer ? `${capital(name)}: ${status.answer}` : `${capital(name)} was accepted.`);
      if (!status.answer.includes("\n")) setTimeout(() => number === sent && notify("answer", ""), ANSWER_SHOWN);
    }
    await poll().catch(() => {}); // the page's own polling tells of a lost controller
  } catch (error) {
    if (error.refused === 401) {
      say("refusal", `${capital(name)} was not done. Give the token, and press it again.`);
      askForToken("A command");
      scrollTo(0, 0);
    } else if (error.refused && explains) {
      say("answer", "");
      return opening(error.message);
    } else {
      say("refusal", error.refused ? opening(error.message) : `No answer to ${name}: it may not have reached the controller.`);
    }
  }
}

function ask(name, title, text, body = () => undefined) {
  question = { name, body, state: page.status.state };
  tell("answer", "");
  write(byId("question-title"), title);
  write(byId("question-text"), text);
  write(byId("confirm"), capital(name));
  notify("question-problem", "");
  byId("value-field").hidden = name !== "set";
  byId("place-field").hidden = name !== "revert";
  byId("confirm").disabled = false;
  byId("moves").replaceChildren();
  byId("main").inert = true;
  byId("question").show();
  byId(name === "set" ? "value" : "cancel").focus(); // a second Enter must not move the plant
}

function closeQuestion() {
  byId("main").inert = false;
  byId("question").close();
  if (question) byId(question.name).focus({ preventScroll: true });
  question = null;
}

async function confirmQuestion(submit) {
  submit.preventDefault();
  const asked = question;
  if (!asked || byId("confirm").disabled) return;
  let problem;
  try {
    const body = asked.body();
    byId("confirm").disabled = asked.sending = true;
    problem = await command(asked.name, body, true);
  } catch (error) {
    problem = error.message;
  }
  if (asked !== question) return problem && tell("refusal", problem);
  if (!problem) return closeQuestion();
  notify("question-problem", problem);
  byId("confirm").disabled = asked.sending = false;
}

/** A table of where each input is, and where it would go. */
function showMoves(place, heading) {
  const { position, setpoint, frozen } = page.status;
  const rows = page.settings.inputs.slice(0, MOVES_SHOWN).map(({ name, unit, min, max }, i) => {
    const within = clamp(place[i], min ?? -Infinity, max ?? Infinity); // a reload may have narrowed them
    const to = frozen.includes(name) ? "stays frozen" : withUnit(number(within), unit);
    return [name, withUnit(number(position[i] ?? setpoint[i]), unit), to];
  });
  const more = place.length > MOVES_SHOWN ? [element("p", "legend", `and ${count(place.length - MOVES_SHOWN)} more`)] : [];
  byId("moves").replaceChildren(figures([["Input", "Now", heading], ...rows]), ...more);
}

/** The place is looked up first, so that the plant goes to the very one that was shown. */
async function previewRevert() {
  const asked = question;
  const choice = byId("question-form").elements.to.value;
  const when = new Date(byId("when").value);
  const look = (asked.look = {});
  asked.found = null;
  byId("confirm").disabled = true;
  byId("moves").replaceChildren();
  notify("question-problem", "");
  try {
    if (choice === "time" && isNaN(when)) throw new Error("give a date and a time.");
    const { body } = await call(`place?${new URLSearchParams({ to: choice === "time" ? when.toISOString() : choice })}`, HISTORY_PATIENCE);
    if (asked !== question || look !== asked.look) return;
    asked.found = choice === "start" ? {} : body;
    showMoves(body.place, "Goes to");
    byId("confirm").disabled = false;
  } catch (error) {
    if (asked === question && look === asked.look) notify("question-problem", capital(error.message));
  }
}

function typedValue() {
  const text = byId("value").value.trim().replace("−", "-");
  // Number() also takes "" and "0x10", and a comma may mean decimals or thousands.
  if (/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i.test(text) && isFinite(text)) return Number(text);
  throw new Error("Give a number, with a point before any decimals, such as 3.5.");
}

const PRESSES = {
  pause: () => command("pause"),
  safe: () => command("safe"),
  freeze: () => command("freeze", { input: page.gauge.name }),
  resume() {
    const { state, reason, estimate } = page.status;
    const clears = { tripped: `This clears the trip: ${sentence(reason)} `, faulted: `This clears the fault: ${sentence(reason)} ` };
    ask("resume", "Resume seeking?", `${clears[state] ?? ""}The plant ramps to the estimate, and the dither starts again.`);
    showMoves(estimate, "Goes to");
  },
  release() {
    const { name } = page.gauge;
    ask("release", `Release ${name}?`, "The method will dither this input and move it again.", () => ({ input: name }));
  },
  set() {
    const { name, table: { min, max, unit }, setpoint } = page.gauge;
    const range = [known(min) && `at least ${withUnit(exact(min), unit)}`, known(max) && `at most ${withUnit(exact(max), unit)}`];
    const allowed = range.some(Boolean) ? ` The value must be ${range.filter(Boolean).join(" and ")}.` : "";
    const text = `It ramps from ${withUnit(number(setpoint), unit)} to this value, and stays frozen there until you release it.${allowed}`;
    byId("value").value = "";
    write(byId("value-unit"), unit);
    ask("set", `Set ${name}?`, text, () => ({ input: name, value: typedValue() }));
  },
  revert() {
    ask("revert", "Revert the plant?", "It ramps to the place that you choose, and holds there until you resume.", () => question.found);
    byId("question-form").reset();
    byId("when").value = stamp(page.status.time).slice(0, 19).replace(" ", "T");
    previewRevert();
  },
  verify() {
    const text = "The plant alternates many times between where the run began and the estimate, within its limits. " +
      "It spends half of that time at the start, and the method learns nothing meanwhile.";
    ask("verify", "Verify the gain?", text);
    showMoves(page.status.start, "Start");
  },
  reload() {
    const text = "The controller reads its config file again, and says what changed. New bounds or targets may move the plant.";
    ask("reload", "Reload the config?", text);
  },
};

for (const [name, press] of Object.entries(PRESSES)) {
  byId(name).onclick = () => {
    closeQuestion();
    press();
  };
}
for (const id of ["answer", "refusal"]) byId(id).querySelector("button").onclick = () => notify(id, "");
byId("question-form").onsubmit = confirmQuestion;
byId("cancel").onclick = closeQuestion;
byId("place-field").oninput = ({ target }) => {
  if (target.id === "when") byId("question-form").elements.to.value = "time";
  previewRevert();
};
addEventListener("keydown", ({ key }) => key === "Escape" && question && closeQuestion());
