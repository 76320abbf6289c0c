// One input or output: where it stands between its limits, and the row that shows it.
"use strict";

class Gauge {
  constructor(table, index) {
    Object.assign(this, { table, index, name: table.name, flag: "", tone: "" });
    this.least = Infinity; // of all that was seen, so that an open end's scale holds still
    this.most = -Infinity;
  }

  see(...values) {
    for (const value of values.filter(known)) {
      this.least = Math.min(this.least, value);
      this.most = Math.max(this.most, value);
    }
  }

  /** What was seen, with a margin. */
  get extent() {
    if (this.least > this.most) return [0, 1];
    const margin = 0.15 * (this.most - this.least || Math.abs(this.most) || 1);
    return [this.least - margin, this.most + margin];
  }

  share(value, [low, high] = this.scale) {
    return high > low ? clamp((value - low) / (high - low), 0, 1) : 0.5;
  }

  /** Made when first shown: most of 500 never are. */
  get row() {
    if (!this.parts) {
      const part = (name) => [name, element("span", name)];
      const p = Object.fromEntries(["flag", "value", "track", "low", "detail", "high"].map(part));
      const above = element("span", "above", element("span", "name", this.name), p.flag, p.value);
      const below = element("span", "below", p.low, p.detail, p.high);
      this.parts = { ...p, row: element("button", "row", above, p.track, below) };
    }
    return this.parts.row;
  }

  /** A mark on the track, at one value or from one to another. */
  mark(className, from, to) {
    const mark = element("i", className);
    mark.style.left = `${100 * this.share(from)}%`;
    if (known(to)) mark.style.width = `${100 * (this.share(to) - this.share(from))}%`;
    return mark;
  }

  fill(texts, marks) {
    tint(this.row, this.tone);
    for (const [name, text] of Object.entries({ flag: this.flag, ...texts })) write(this.parts[name], text);
    this.parts.track.replaceChildren(...marks.filter(Boolean));
  }
}

class InputGauge extends Gauge {
  /** `named` has the status's lists of names as sets. */
  take(status, named) {
    const { min, max, safe, wrap } = this.table;
    for (const key of ["estimate", "setpoint", "dither", "position"]) this[key] = status[key][this.index];
    const deviation = status.uncertainty[this.index];
    this.start = status.start[this.index];
    this.frozen = named.frozen.has(this.name);
    this.error = known(deviation) && !this.frozen ? 2 * deviation : null;
    this.dithering = status.live && status.state === "running" && status.phase !== "sleeping" && !this.frozen;
    this.unconfirmed = unconfirmed(status);
    this.see(min, max, this.start ?? this.table.start, safe, this.estimate, this.setpoint, this.position);
    // The journal of an early release has no `at_bound`.
    const reached = status.position.length ? named.at_bound.has(this.name) : [min, max].includes(this.estimate);
    const nearer = this.share(this.estimate) < 0.5 ? "min" : "max";
    [this.flag, this.tone] =
      this.frozen ? ["frozen", "info"]
      : reached && !wrap && min !== max ? [`at ${known(min) === known(max) ? nearer : known(min) ? "min" : "max"}`, "warn"]
      : named.ineffective.has(this.name) ? ["no measurable effect", "idle"]
      : ["", ""];
  }

  get scale() {
    const [low, high] = this.extent;
    return [this.table.min ?? (this.table.log ? this.least / 2 : low), this.table.max ?? high];
  }

  share(value, ends = this.scale) {
    return this.table.log ? super.share(Math.log(Math.max(value, ends[0])), ends.map(Math.log)) : super.share(value, ends);
  }

  get levels() {
    return this.table.wrap ? [] : [this.table.min, this.table.max].filter(known).map((value) => [value, "warn"]);
  }

  /** Whether the plant at `place` counts as somewhere else than `low` to `high`. */
  differs(place, low, high = low) {
    const { min, max, log, wrap, tolerance, resolution } = this.table;
    const size = log || !known(min) || !known(max) ? Math.abs(low) : max - min;
    const shifts = wrap ? [0, size, -size] : [0];
    const slack = tolerance ?? resolution ?? 1e-3 * size;
    return known(place) && known(low) && shifts.every((shift) => place + shift < low - slack || place + shift > high + slack);
  }

  /** Marks around the estimate. On a wrapping input they go on at the other end. */
  around(className, reach) {
    const { min, max, wrap } = this.table;
    const middles = (wrap ? [0, max - min, min - max] : [0]).map((shift) => this.estimate + shift);
    const seen = (middle) => !wrap || (middle + reach > min && middle - reach < max);
    return middles.filter(seen).map((middle) => this.mark(className, middle - reach, middle + reach));
  }

  draw() {
    const { min, max, safe, unit, log, wrap } = this.table;
    const { estimate, setpoint, position, start, dither, dithering, error } = this;
    const elsewhere = !this.unconfirmed && !dithering && this.differs(position, setpoint);
    const value = elsewhere ? position : setpoint;
    const detail = [
      `estimate ${error > 0 ? `${measured(estimate, error)} ± ${rough(error)}` : number(estimate, dither)}`,
      dithering ? `dither ${rough(dither)}` : "no dither",
      log && "log scale",
      wrap && "wraps",
    ];
    const texts = {
      value: withUnit(number(value, dither), unit),
      detail: detail.filter(Boolean).join(" · "),
      low: known(min) ? exact(min) : "no min",
      high: known(max) ? exact(max) : "no max",
    };
    this.fill(texts, [
      ...(dithering ? this.around("dither", dither) : []),
      known(start) && this.mark("start", start),
      known(safe) && this.mark("safe", safe),
      ...(error > 0 ? this.around("error", error) : []),
      known(estimate) && this.mark("estimate", estimate),
      known(value) && this.mark("setpoint", value),
    ]);
    this.parts.value.dataset.label = elsewhere ? "plant is at" : "setpoint";
  }
}

/** [low, high], where null is an open end. One number is a ceiling, unless it is a `floor`. */
function tripLevels(trip, floor) {
  if (typeof trip === "number") return floor ? [trip, null] : [null, trip];
  return trip ?? [null, null];
}

class OutputGauge extends Gauge {
  constructor(table, index) {
    super(table, index);
    const { min, max, trip, require } = table;
    this.trips = tripLevels(trip, known(min) && (!known(max) || trip <= min));
    this.gate = require ?? [null, null];
  }

  take(status) {
    const { min, max, target, scale = 1 } = this.table;
    const value = (this.value = Object.hasOwn(status.outputs, this.name) ? status.outputs[this.name] : undefined);
    const outside = ([low, high]) => value < (low ?? -Infinity) || value > (high ?? Infinity);
    this.see(min, max, ...this.trips, ...this.gate, value);
    if (known(target)) this.see(target - scale, target + scale);
    [this.flag, this.tone] =
      outside(this.trips) ? ["past trip", "bad"]
      : outside(this.gate) ? ["not as required", "warn"]
      : outside([min, max]) ? [value < min ? "below min" : "above max", "warn"]
      : ["", ""];
  }

  /** However near the limit it has always been, the side that is allowed stays in sight. */
  get scale() {
    const [low, high] = this.extent;
    const [floor, ceiling] = ["min", "max"].map((key, end) => this.table[key] ?? this.gate[end] ?? this.trips[end]);
    if (known(floor) === known(ceiling)) return [low, high];
    return known(floor) ? [low, Math.max(high, 2 * floor - low)] : [Math.min(low, 2 * ceiling - high), high];
  }

  get levels() {
    const limits = [this.table.min, this.table.max, ...this.gate].map((value) => [value, "warn"]);
    return [...limits, ...this.trips.map((value) => [value, "bad"]), [this.table.target, "good"]].filter(([value]) => known(value));
  }

  draw() {
    const { min, max, unit, target } = this.table;
    const { value, gate, trips: [floor, ceiling] } = this;
    const words = (...pairs) =>
      pairs.filter(([, level]) => known(level)).map(([label, level]) => `${label} ${exact(level)}`).join(" · ");
    const zone = (from, to, tone) => known(from) && known(to) && tint(this.mark("zone", from, to), tone);
    const miss = known(value) && known(target) ? ` · off by ${signed(rough(value - target))}` : "";
    const detail = words(["target", target]) + miss;
    const required = words(["require ≥", gate[0]], [known(gate[0]) ? "≤" : "require ≤", gate[1]]).replace(" · ", " and ");
    const texts = {
      value: withUnit(number(value), unit),
      low: words(["trip", floor], ["min", min]),
      detail: this.levels.length ? [detail, required].filter(Boolean).join(" · ") : "no limits",
      high: words(["max", max], ["trip", ceiling]),
    };
    this.fill(texts, [
      ...[min, gate[0]].map((level) => zone(-Infinity, level, "warn")),
      ...[max, gate[1]].map((level) => zone(level, Infinity, "warn")),
      zone(-Infinity, floor, "bad"),
      zone(ceiling, Infinity, "bad"),
      known(target) && this.mark("target", target),
      known(value) && this.mark("estimate", value),
    ]);
  }
}
