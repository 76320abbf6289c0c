// A card of gauges. Past a pageful it gets a search and pages, and inputs get an overview.
"use strict";

const PAGEFUL = 8;

class Panel {
  /** `flagged` is what to call the gauges that need a look. `choose` is given a clicked gauge. */
  constructor(id, flagged, choose) {
    const card = byId(id);
    const [search, filter, rows, overview] =
      ["input", ".flagged", ".rows", ".overview"].map((part) => card.querySelector(part));
    const [back, place, forth] = card.querySelector(".pager").children;
    Object.assign(this, { card, flagged, choose, search, filter, rows, overview, back, place, forth });
    search.oninput = () => this.turnTo(0);
    back.onclick = () => this.turnTo(this.page - 1);
    forth.onclick = () => this.turnTo(this.page + 1);
    filter.onclick = () => {
      this.onlyFlagged = !this.onlyFlagged;
      this.turnTo(0);
    };
    if (overview) overview.onclick = (click) => this.jumpTo(click.offsetX / overview.clientWidth);
  }

  setUp(gauges) {
    Object.assign(this, { gauges, page: 0, onlyFlagged: false, many: gauges.length > PAGEFUL });
    this.search.value = "";
    this.card.hidden = !gauges.length;
    this.card.querySelector(".finder").hidden = !this.many;
    if (this.overview) this.overview.hidden = !this.many;
    write(this.card.querySelector(".count"), this.many ? count(gauges.length) : "");
  }

  take(status, named) {
    for (const gauge of this.gauges) gauge.take(status, named);
    this.draw();
  }

  turnTo(page) {
    this.page = page;
    this.draw();
  }

  jumpTo(share) {
    const index = clamp(Math.floor(share * this.gauges.length), 0, this.gauges.length - 1);
    this.search.value = "";
    this.onlyFlagged = false;
    this.page = Math.floor(index / PAGEFUL);
    this.choose(this.gauges[index]);
  }

  draw() {
    const wanted = this.search.value.trim().toLowerCase();
    const matches = ({ name, flag }) => name.toLowerCase().includes(wanted) && (flag || !this.onlyFlagged);
    const found = this.gauges.filter(matches);
    const last = Math.max(0, Math.ceil(found.length / PAGEFUL) - 1);
    this.page = clamp(this.page, 0, last);
    const shown = found.slice(this.page * PAGEFUL, (this.page + 1) * PAGEFUL);
    for (const gauge of shown) {
      gauge.draw();
      gauge.row.onclick = () => this.choose(gauge);
      gauge.row.setAttribute("aria-current", gauge === this.chosen);
    }
    const before = this.rows.children; // rows that stay must keep the focus
    if (before.length !== shown.length || shown.some((gauge, i) => gauge.row !== before[i])) {
      this.rows.replaceChildren(...shown.map((gauge) => gauge.row));
    }
    write(this.place, `${this.page + 1} / ${last + 1}`);
    this.back.disabled = this.page === 0;
    this.forth.disabled = this.page === last;
    write(this.filter, `${count(this.gauges.filter((gauge) => gauge.flag).length)} ${this.flagged}`);
    this.filter.setAttribute("aria-pressed", this.onlyFlagged);
    if (this.overview && this.many) this.drawOverview(shown);
  }

  /** A dot for each input, left to right, from its min at the bottom to its max at the top. */
  drawOverview(shown) {
    const { overview: canvas, gauges } = this;
    const [width, height, margin] = [canvas.clientWidth, canvas.clientHeight, 5];
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const step = width / gauges.length;
    const radius = clamp(step, 1.3, 3.5);
    const colours = Object.fromEntries(["data", "warn", "info", "idle"].map((tone) => [tone, colour(tone)]));
    // Inputs with no limits at all share one scale, on which they can be compared.
    const open = ({ table }) => !known(table.min) && !known(table.max);
    const ends = gauges.filter(open).flatMap((gauge) => gauge.scale);
    const shared = [Math.min(...ends), Math.max(...ends)];
    pen.fillStyle = colour("page");
    pen.fillRect(0, margin, width, height - 2 * margin);
    pen.fillStyle = colour("band");
    for (const { index } of shown) pen.fillRect(index * step, margin, step, height - 2 * margin);
    pen.fillStyle = colour("rule");
    for (const y of [margin, height - margin]) pen.fillRect(0, y - 0.5, width, 1);
    for (const gauge of gauges) {
      const y = height - margin - (height - 2 * margin) * gauge.share(gauge.estimate, open(gauge) ? shared : gauge.scale);
      pen.fillStyle = colours[gauge.tone || "data"];
      pen.beginPath();
      pen.arc((gauge.index + 0.5) * step, y, gauge.flag ? radius + 1 : radius, 0, 2 * Math.PI);
      pen.fill();
    }
  }
}
