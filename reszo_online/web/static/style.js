// The colours of the states, and the look that every plot shares.
"use strict";

const TONES = {
  running: "good", returning: "good", waiting: "warn", paused: "warn", verifying: "trial",
  safe: "info", tripped: "bad", faulted: "bad", stopped: "idle", finished: "idle",
};
const toneOf = (kind) => (kind === "notice" ? "warn" : TONES[kind] ?? "idle");

const PLAIN_CONFIG = { displayModeBar: false, showTips: false, showAxisDragHandles: false };

/** Plotly reads text as markup of its own. */
const literal = (text) => text.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);

function plainLayout(plot) {
  const axis = { gridcolor: colour("grid"), zeroline: false, ticklabelstandoff: 4 };
  return {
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
    xaxis: { ...axis, nticks: Math.max(3, Math.floor(plot.clientWidth / 80)), tickangle: 0 },
    yaxis: { ...axis, fixedrange: true, automargin: true, exponentformat: "e", minexponent: 4 },
  };
}
