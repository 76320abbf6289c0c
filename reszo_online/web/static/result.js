// What the run has gained and how surely, and which inputs matter.
"use strict";

const RANKED = 6;

const titleOf = ({ name }) => (name && name !== "cost" ? name : "Cost");
const goalOf = ({ goal }) => (goal === "maximize" ? "higher is better" : "lower is better");
const costOf = (value, status, { unit }) => withUnit(number(value, status.noise), unit);

/** The latest verification in words. Only an interval that is clear of zero shows anything. */
function verdictOf({ gain: found }, { unit }) {
  if (!found) return { title: "Gain not verified", tone: "idle" };
  const { gain, low, high } = found;
  const amount = (value) => measured(value, (high - low) / 2);
  const [title, tone] = low > 0 ? ["Verified gain", "good"] : high < 0 ? ["Verified loss", "bad"] : ["No gain could be shown", "warn"];
  return {
    title,
    tone,
    figure: withUnit(signed(amount(gain)), unit),
    interval: `95% interval ${amount(low)} to ${withUnit(amount(high), unit)}`,
    costs: `The start gave ${withUnit(amount(found.start_cost), unit)} and the estimate ${withUnit(amount(found.estimate_cost), unit)}`,
  };
}

/** The response time as a figure and a caption. */
function response({ response_time: cycles, response_seconds: seconds }) {
  if (!known(cycles)) return [UNKNOWN, "not estimated"];
  if (cycles === 0) return ["0 cycles", "no lag was found"];
  const rounded = Number(cycles.toFixed(cycles < 10 ? 1 : 0));
  const counted = `${rounded} cycle${rounded === 1 ? "" : "s"}`;
  return known(seconds) ? [duration(seconds), counted] : [counted, ""];
}

function showResult(status, objective) {
  const { gain, verify_progress: progress } = status;
  const verifying = status.live && status.state === "verifying";
  const current = status.live && !status.link_problem && !status.reading_problem && !status.stalled;
  write(byId("cost-start"), costOf(status.start_cost, status, objective));
  write(byId("cost-now"), costOf(status.cost, status, objective));
  write(byId("cost-when"), !known(status.cost) ? "no reading" : current ? "now" : "last reading");

  const verdict = verifying ? { title: "Verifying the gain", tone: "trial" } : verdictOf(status, objective);
  const [figure, interval] = byId("gain-figure").children;
  tint(byId("gain"), verdict.tone);
  write(byId("verdict"), verdict.title);
  write(figure, verdict.figure ?? "");
  write(interval, verdict.interval ?? "");
  byId("gain-figure").hidden = !verdict.figure;
  byId("progress").hidden = !verifying;
  byId("progress").value = progress ?? 0;
  const detail =
    verifying ? `${Math.floor(100 * (progress ?? 0))}% of the readings are in.`
    : gain ? `${verdict.costs}, in ${count(gain.readings)} readings up to ${clock(gain.time)} (cycle ${count(gain.cycle)}).`
    : "These are two single readings, so noise or drift may explain the difference. A verification measures the gain with its interval.";
  write(byId("gain-detail"), detail);
}

function showRanking({ inputs, sensitivity, ineffective, frozen, at_bound: bounded }, { unit }) {
  const apart = new Set([...ineffective, ...frozen]);
  const ranked = inputs.map((name, i) => [name, sensitivity[i]]).filter(([name, cost]) => known(cost) && !apart.has(name));
  ranked.sort(([, one], [, other]) => other - one);
  const item = ([name, cost]) => {
    const bar = element("i");
    bar.style.width = `${(100 * cost) / (ranked[0][1] || 1)}%`;
    return element("li", "", element("span", "", name), bar, element("span", "", withUnit(rough(cost), unit)));
  };
  byId("ranking").replaceChildren(...ranked.slice(0, RANKED).map(item));
  const groups = [["No measurable effect", ineffective], ["At a bound", bounded], ["Frozen", frozen]];
  const lines = groups.filter(([, names]) => names.length).map(([title, names]) => `${title}: ${listed(names)}.`);
  if (ranked.length > RANKED) lines.unshift(`${count(ranked.length - RANKED)} more matter less.`);
  write(byId("unranked"), lines.join(" "));
  byId("matters").hidden = !ranked.length && !ineffective.length;
}
