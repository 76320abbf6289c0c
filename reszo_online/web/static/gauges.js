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
  take(status) {
    const { min, max, start, safe } = this.table;
    for (const key of ["estimate", "setpoint", "dither"]) this[key] = status[key][this.index];
    this.dithering = status.state === "running";
    this.see(min, max, start, safe, this.estimate, this.setpoint);
    // The estimate may keep a dither's width from a limit that it presses against.
    const near = Math.min(this.dither, 0.01 * (this.scale[1] - this.scale[0]));
    const [atMin, atMax] = [this.estimate - min <= near, max - this.estimate <= near];
    this.flag = min === max ? "" : atMin ? "at min" : atMax ? "at max" : "";
    this.tone = this.flag && "warn";
  }

  get scale() {
    const [low, high] = this.extent;
    return [this.table.min ?? low, this.table.max ?? high];
  }

  get levels() {
    return [this.table.min, this.table.max].filter(known).map((value) => [value, "warn"]);
  }

  draw() {
    const { min, max, safe, unit } = this.table;
    const { estimate, setpoint, dither, dithering } = this;
    const texts = {
      value: withUnit(number(setpoint, dither), unit),
      detail: `estimate ${number(estimate, dither)} · ${dithering ? `dither ${rough(dither)}` : "no dither"}`,
      low: known(min) ? exact(min) : "no min",
      high: known(max) ? exact(max) : "no max",
    };
    this.fill(texts, [
      dithering && this.mark("dither", estimate - dither, estimate + dither),
      known(safe) && this.mark("safe", safe),
      this.mark("estimate", estimate),
      this.mark("setpoint", setpoint),
    ]);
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
    const { min, max, trip } = table;
    this.trips = tripLevels(trip, known(min) && (!known(max) || trip <= min));
  }

  take(status) {
    const { min, max } = this.table;
    const value = (this.value = Object.hasOwn(status.outputs, this.name) ? status.outputs[this.name] : undefined);
    const [floor, ceiling] = this.trips;
    this.see(min, max, floor, ceiling, value);
    if (value < (floor ?? -Infinity) || value > (ceiling ?? Infinity)) {
      [this.flag, this.tone] = ["past trip", "bad"];
    } else {
      this.flag = value < min ? "below min" : value > max ? "above max" : "";
      this.tone = this.flag && "warn";
    }
  }

  /** However near the limit it has always been, the side that is allowed stays in sight. */
  get scale() {
    const [low, high] = this.extent;
    const [floor, ceiling] = [this.table.min ?? this.trips[0], this.table.max ?? this.trips[1]];
    if (known(floor) === known(ceiling)) return [low, high];
    return known(floor) ? [low, Math.max(high, 2 * floor - low)] : [Math.min(low, 2 * ceiling - high), high];
  }

  get levels() {
    const limits = [this.table.min, this.table.max].map((value) => [value, "warn"]);
    return [...limits, ...this.trips.map((value) => [value, "bad"])].filter(([value]) => known(value));
  }

  draw() {
    const { min, max, unit } = this.table;
    const [floor, ceiling] = this.trips;
    const words = (...pairs) =>
      pairs.filter(([, value]) => known(value)).map(([label, value]) => `${label} ${exact(value)}`).join(" · ");
    const zone = (from, to, tone) => known(from) && known(to) && tint(this.mark("zone", from, to), tone);
    const texts = {
      value: withUnit(number(this.value), unit),
      low: words(["trip", floor], ["min", min]),
      detail: this.levels.length ? "" : "no limits",
      high: words(["max", max], ["trip", ceiling]),
    };
    this.fill(texts, [
      zone(-Infinity, min, "warn"),
      zone(max, Infinity, "warn"),
      zone(-Infinity, floor, "bad"),
      zone(ceiling, Infinity, "bad"),
      known(this.value) && this.mark("estimate", this.value),
    ]);
  }
}
