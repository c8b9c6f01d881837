// Draws each chart, and gives those with a time axis their hover and their shared zoom.
"use strict";

const [tip, dot, box] = ["tip", "dot", "box"].map((id) => document.getElementById(id));
const timeCharts = [];
const LEAST_DRAG = 8;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const brief = (value) => String(Number(value.toPrecision(7)));

function place(element, sizes) {
  for (const [name, pixels] of Object.entries(sizes)) element.style[name] = `${pixels}px`;
  element.hidden = false;
}

function showTip(event, lines) {
  tip.textContent = lines.filter(Boolean).join("\n");
  tip.hidden = false;
  place(tip, {
    left: Math.max(0, Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)),
    top: Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 4),
  });
}

function hideTip() {
  tip.hidden = dot.hidden = true;
}

class TimeChart {
  constructor(element, view, spec) {
    Object.assign(this, { element, view, meta: spec.usermeta, lines: spec.datasets?.lines });
    element.addEventListener("pointerdown", (event) => this.press(event));
    element.addEventListener("pointermove", (event) => (this.anchor ? this.drag(event) : this.hover(event)));
    element.addEventListener("pointerup", (event) => this.release(event));
    element.addEventListener("pointercancel", () => this.dropBox());
    element.addEventListener("pointerleave", hideTip);
    element.addEventListener("dblclick", () => this.linked().forEach((chart) => chart.reset()));
  }

  // The charts that have the same horizontal axis as this one, and so zoom with it.
  linked() {
    return timeCharts.filter(({ meta }) => ["end", "timeUnit", "counts"].every((key) => meta[key] === this.meta[key]));
  }

  // The pointer's place in the plotting area, and that area's in the window.
  locate(event) {
    const { e: left, f: top } = this.element.querySelector("svg > g").getScreenCTM();
    const [rawX, rawY] = [event.clientX - left, event.clientY - top];
    const [x, y] = [clamp(rawX, 0, this.view.width()), clamp(rawY, 0, this.view.height())];
    return { left, top, x, y, inside: Math.abs(x - rawX) + Math.abs(y - rawY) < 3 };
  }

  hover(event) {
    const at = this.locate(event);
    hideTip();
    const text = at.inside && (this.lines ? this.nearestPoint(at) : this.meta.tiles && this.tileAt(at));
    if (text) showTip(event, text);
  }

  nearestPoint(at) {
    const [x, y] = [this.view.scale("x"), this.view.scale("y")];
    const [start, end] = x.domain();
    let best = { distance: Infinity };
    for (const line of this.lines) {
      line.time.forEach((time, index) => {
        if (time < start || time > end) return;
        const distance = Math.hypot(4 * (x(time) - at.x), y(line.value[index]) - at.y);
        if (distance < best.distance) best = { distance, time, value: line.value[index] };
      });
    }
    if (best.distance === Infinity) return null;
    place(dot, { left: at.left + x(best.time), top: at.top + y(best.value) });
    const alike = this.lines.filter((line) => line.value[line.time.indexOf(best.time)] === best.value);
    const where = this.meta.counts ? `${this.meta.counts} ${best.time}` : `at ${brief(best.time)} ${this.meta.timeUnit}`;
    return [alike.map((line) => line.name).join(", "), `${brief(best.value)} ${this.meta.unit}`, where];
  }

  tileAt(at) {
    const { values, texts, cells, unit, width, band, rows, rowTitle, rowNames, moduleEnds } = this.meta.tiles;
    const column = clamp(Math.floor(this.view.scale("x").invert(at.x) / width), 0, values[0].length - 1);
    const row = clamp(Math.floor((this.view.scale("y").invert(at.y) - 0.5) / band), 0, values.length - 1);
    const [first, last] = [row * band + 1, Math.min((row + 1) * band, rows)];
    const value = values[row][column];
    let name = first === last ? `${rowTitle} ${first}` : `${rowTitle}s ${first} to ${last}`;
    if (cells) name = `${rowTitle} ${cells[row][column]}, the farthest of ${first} to ${last}`;
    if (rowNames.length) name = rowNames[row];
    if (moduleEnds.length > 1) {
      const cell = cells ? cells[row][column] : first;
      name += `, in module ${moduleEnds.findIndex((end) => cell <= end) + 1}`;
    }
    const until = Math.min((column + 1) * width, this.meta.end);
    return [
      name,
      texts ? texts[value] : `${value > 0 ? "+" : ""}${value} ${unit}`,
      `${brief(column * width)} to ${brief(until)} ${this.meta.timeUnit}`,
    ];
  }

  press(event) {
    const at = this.locate(event);
    if (event.button !== 0 || !at.inside) return;
    this.anchor = at;
    this.element.setPointerCapture(event.pointerId);
  }

  // The dragged area in pixels. Only on a map does its height count.
  area(event) {
    const [from, to] = [this.anchor, this.locate(event)];
    const tall = Boolean(this.meta.tiles) && Math.abs(to.y - from.y) > 2 * LEAST_DRAG;
    const [y0, y1] = tall ? [Math.min(from.y, to.y), Math.max(from.y, to.y)] : [0, this.view.height()];
    return { left: to.left, top: to.top, x0: Math.min(from.x, to.x), x1: Math.max(from.x, to.x), y0, y1, tall };
  }

  drag(event) {
    const { left, top, x0, x1, y0, y1 } = this.area(event);
    hideTip();
    place(box, { left: left + x0, top: top + y0, width: x1 - x0, height: y1 - y0 });
  }

  dropBox() {
    this.anchor = null;
    box.hidden = true;
  }

  release(event) {
    if (!this.anchor) return;
    const { x0, x1, y0, y1, tall } = this.area(event);
    this.dropBox();
    const span = [x0, x1].map(this.view.scale("x").invert);
    if (x1 - x0 < LEAST_DRAG || span[1] - span[0] < this.meta.end * 1e-6) return;
    if (tall) {
      const [low, high] = [y1, y0].map(this.view.scale("y").invert);
      this.view.signal("levels", [Math.round(low) - 0.5, Math.min(Math.round(high), this.meta.tiles.rows) + 0.5]);
    }
    this.linked().forEach((chart) => chart.zoom(span));
  }

  zoom(span) {
    if (this.lines) this.view.signal("levels", this.levelsWithin(span));
    this.view.signal("span", span).runAsync();
  }

  reset() {
    this.view.signal("levels", null).signal("span", [0, this.meta.end]).runAsync();
  }

  // The range of the lines in view, with the points just outside that they run to.
  levelsWithin([start, end]) {
    let [low, high] = [Infinity, -Infinity];
    for (const { time, value } of this.lines) {
      value.forEach((level, index) => {
        if ((time[index + 1] ?? time[index]) < start || (time[index - 1] ?? time[index]) > end) return;
        [low, high] = [Math.min(low, level), Math.max(high, level)];
      });
    }
    if (!(low < high)) return null;
    return this.meta.log ? [low / 1.6, high * 1.6] : [low - (high - low) / 20, high + (high - low) / 20];
  }
}

function markTip(_handler, event, _item, fields) {
  if (fields) showTip(event, Object.values(fields));
  else hideTip();
}

async function drawAll() {
  for (const source of document.querySelectorAll("script[data-chart]")) {
    const element = document.getElementById(source.dataset.chart);
    const spec = JSON.parse(source.textContent);
    const options = { mode: "vega-lite", renderer: "svg", actions: false, defaultStyle: false, tooltip: markTip };
    const { view } = await vegaEmbed(element, spec, options);
    element.view = view;
    if (spec.usermeta?.end) timeCharts.push(new TimeChart(element, view, spec));
  }
}

addEventListener("scroll", hideTip);
window.drawn = drawAll();
