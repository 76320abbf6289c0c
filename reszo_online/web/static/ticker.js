// A worker. A hidden tab's own timers slow to one a minute, and it would miss how the run ended.
"use strict";

onmessage = ({ data: milliseconds }) => setTimeout(() => postMessage(null), milliseconds);
