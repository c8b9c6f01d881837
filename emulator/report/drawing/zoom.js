// The hover and the shared zoom of charts with a time axis. A zoom draws the rows that the page holds for that range.
"use strict";

const [tip, dot, box] = ["tip", "dot", "box"].map((id) => document.getElementById(id));
const timeCharts = [];
const LEAST_DRAG = 8; // pixels; anything shorter is a click
const EDGE_ALLOWANCE = 3; // pixels outside a plotting area that still count, so that its edges can be reached
const TIP_OFFSET = 14; // pixels from the pointer, which would cover the tip
const TIME_WEIGHT = 4; // hover prefers a point at the pointer's time to one at its height
const SHORTEST_SPAN = 1e-7; // of the whole axis; the labels of a shorter one would not fit
const DIGITS = 7; // those of the 32-bit numbers in which a page holds values
const ROWS_OF_A_SLICE = 4; // as in thinning.py
const MARGIN = 0.05; // of the lines' range, above and below them
const LOG_MARGIN = 1.6; // the same on a logarithmic axis, as a factor; it keeps two labels in view
const ARRAYS = { float64: Float64Array, float32: Float32Array, int32: Int32Array, uint16: Uint16Array, uint8: Uint8Array };

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const brief = (value) => String(Number(value.toPrecision(DIGITS)));

// Undoes `pack` in packing.py.
async function unpack({ kind, bytes }) {
  const text = atob(bytes);
  const compressed = new Uint8Array(text.length).map((_, at) => text.charCodeAt(at));
  const stream = new Blob([compressed]).stream().pipeThrough(new DecompressionStream("deflate"));
  const sorted = new Uint8Array(await new Response(stream).arrayBuffer());
  const size = ARRAYS[kind].BYTES_PER_ELEMENT;
  const count = sorted.length / size;
  return new ARRAYS[kind](sorted.map((_, at) => sorted[(at % size) * count + Math.floor(at / size)]).buffer);
}

function place(element, sizes) {
  for (const [name, pixels] of Object.entries(sizes)) element.style[name] = `${pixels}px`;
  element.hidden = false;
}

function showTip(event, lines) {
  const { clientWidth, clientHeight } = document.documentElement;
  tip.textContent = lines.filter(Boolean).join("\n");
  tip.hidden = false;
  place(tip, {
    left: Math.max(0, Math.min(event.clientX + TIP_OFFSET, clientWidth - tip.offsetWidth)),
    top: Math.min(event.clientY + TIP_OFFSET, clientHeight - tip.offsetHeight),
  });
}

function hideTip() {
  tip.hidden = dot.hidden = true;
}

// The numbers of a line's rows in a span, with the row on either side that it runs to.
function rowsWithin(time, [start, end]) {
  const isInView = (row) => (time[row + 1] ?? time[row]) >= start && (time[row - 1] ?? time[row]) <= end;
  return [...time.keys()].filter(isInView);
}

// The first, lowest, highest and last of these rows in each slice of the span. For files, thinning.py does the same.
function thinned(rows, { time, value }, [start, end], sliceCount) {
  const slices = new Map();
  for (const row of rows) {
    const slice = Math.floor((sliceCount * (time[row] - start)) / (end - start));
    if (!slices.has(slice)) slices.set(slice, { first: row, low: row, high: row });
    const kept = slices.get(slice);
    if (value[row] < value[kept.low]) kept.low = row;
    if (value[row] > value[kept.high]) kept.high = row;
    kept.last = row;
  }
  return [...new Set([...slices.values()].flatMap(Object.values))].sort((one, other) => one - other);
}

// What lines and maps share. Each has `load`, `describe` for the hover, and `drawSpan`, which names its view.
class TimeChart {
  constructor(element, spec) {
    Object.assign(this, { element, spec, view: element.view, meta: spec.usermeta });
    element.addEventListener("pointerdown", (event) => this.press(event));
    element.addEventListener("pointermove", (event) => (this.anchor ? this.drag(event) : this.hover(event)));
    element.addEventListener("pointerup", (event) => this.release(event));
    element.addEventListener("pointercancel", () => this.dropBox());
    element.addEventListener("pointerleave", hideTip);
    element.addEventListener("dblclick", () => this.linked().forEach((chart) => chart.show(null)));
  }

  // The charts that have the same horizontal axis as this one, and so zoom with it.
  linked() {
    return timeCharts.filter(({ meta }) => ["end", "timeUnit", "counts"].every((key) => meta[key] === this.meta[key]));
  }

  // Zoom to a span of time. Null is the whole axis.
  show(zoom) {
    this.zoom = zoom;
    const span = zoom ?? [0, this.meta.end];
    const view = this.drawSpan(span);
    if (!zoom) this.view.signal("levels", null);
    const notes = [...this.element.nextElementSibling.children];
    const suiting = notes.find((note) => note.dataset.view === view) ?? notes[0];
    for (const note of notes) note.classList.toggle("shown", note === suiting);
    return this.view.signal("span", span).runAsync();
  }

  // The pointer's place in the plotting area, and that area's in the window.
  locate(event) {
    const { e: left, f: top } = this.element.querySelector("svg > g").getScreenCTM();
    const [rawX, rawY] = [event.clientX - left, event.clientY - top];
    const [x, y] = [clamp(rawX, 0, this.view.width()), clamp(rawY, 0, this.view.height())];
    return { left, top, x, y, inside: Math.abs(x - rawX) + Math.abs(y - rawY) < EDGE_ALLOWANCE };
  }

  hover(event) {
    const at = this.locate(event);
    hideTip();
    const text = at.inside && this.describe(at);
    if (text) showTip(event, text);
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
    if (x1 - x0 < LEAST_DRAG || span[1] - span[0] < this.meta.end * SHORTEST_SPAN) return;
    if (tall) {
      const [low, high] = [y1, y0].map(this.view.scale("y").invert);
      this.view.signal("levels", [Math.round(low) - 0.5, Math.min(Math.round(high), this.meta.tiles.rows) + 0.5]);
    }
    this.linked().forEach((chart) => chart.show(span));
  }
}

class LineChart extends TimeChart {
  // `lines` are drawn, `given` came with the spec, and `held` have the rows of a long chart.
  // Vega marks the objects that it is given, and ignores those that it has seen, so it gets only copies.
  async load() {
    this.lines = this.given = structuredClone(this.spec.datasets?.lines ?? []);
    if (!this.meta.rows) return;
    const { times, values, timeOfLine } = this.meta.rows;
    const [time, value] = await Promise.all([times, values].map((arrays) => Promise.all(arrays.map(unpack))));
    const firstEdges = this.lines.filter((line) => line.edge === 0);
    this.held = firstEdges.map((line, at) => ({ ...line, standsFor: "", time: time[timeOfLine[at]], value: value[at] }));
  }

  drawSpan(span) {
    const view = this.held ? this.chooseLines(span) : "detail";
    if (this.held) this.view.data("lines", structuredClone(this.lines));
    if (this.meta.rows?.envelopeBeyond) this.view.signal("shaded", view === "envelope");
    if (this.zoom) this.view.signal("levels", this.levelsWithin(span));
    return view;
  }

  chooseLines(span) {
    const { slices, envelopeBeyond } = this.meta.rows;
    if (envelopeBeyond && span[1] - span[0] > envelopeBeyond) {
      this.lines = this.given;
      return "envelope";
    }
    let view = "detail";
    this.lines = this.held.map((line) => {
      let rows = rowsWithin(line.time, span);
      if (rows.length > ROWS_OF_A_SLICE * slices) {
        rows = thinned(rows, line, span, slices);
        view = "overview";
      }
      const [time, value] = [line.time, line.value].map((column) => rows.map((row) => column[row]));
      return { ...line, time, value };
    });
    return view;
  }

  levelsWithin(span) {
    let [low, high] = [Infinity, -Infinity];
    for (const { time, value } of this.lines) {
      for (const row of rowsWithin(time, span)) [low, high] = [Math.min(low, value[row]), Math.max(high, value[row])];
    }
    if (!(low < high)) return null;
    const margin = MARGIN * (high - low);
    return this.meta.log ? [low / LOG_MARGIN, high * LOG_MARGIN] : [low - margin, high + margin];
  }

  describe(at) {
    const [x, y] = [this.view.scale("x"), this.view.scale("y")];
    const [start, end] = x.domain();
    let best = { distance: Infinity };
    for (const line of this.lines) {
      line.time.forEach((time, row) => {
        if (time < start || time > end) return;
        const distance = Math.hypot(TIME_WEIGHT * (x(time) - at.x), y(line.value[row]) - at.y);
        if (distance < best.distance) best = { distance, time, value: line.value[row], standsFor: line.standsFor };
      });
    }
    if (best.distance === Infinity) return null;
    place(dot, { left: at.left + x(best.time), top: at.top + y(best.value) });
    const alike = this.lines.filter((line) => line.value[line.time.indexOf(best.time)] === best.value);
    const { counts, timeUnit, unit } = this.meta;
    const lead = best.standsFor ? `${best.standsFor} near` : "at";
    const when = counts ? `${counts} ${best.time}` : `${lead} ${brief(best.time)} ${timeUnit}`;
    return [[...new Set(alike.map((line) => line.name))].join(", "), `${brief(best.value)} ${unit}`, when];
  }
}

class MapChart extends TimeChart {
  async load() {
    const { overview, detail } = this.meta.tiles;
    overview.image = this.view.data("tiles")[0];
    for (const tiles of [overview, detail].filter(Boolean)) {
      tiles.values = await unpack(tiles.values);
      tiles.cells &&= await unpack(tiles.cells);
    }
    this.tiles = overview;
  }

  // The small tiles are drawn once each gets a pixel, so that none is lost.
  drawSpan([start, end]) {
    const { overview, detail } = this.meta.tiles;
    const tiles = detail && (end - start) / detail.width <= this.view.width() ? detail : overview;
    if (tiles !== this.tiles) this.view.data("tiles", [structuredClone(tiles.image)]);
    this.tiles = tiles;
    return tiles === detail ? "detail" : "overview";
  }

  describe(at) {
    const { labels, unit, partsOfUnit, band, rows, rowTitle, moduleEnds } = this.meta.tiles;
    const { values, cells, width, columns } = this.tiles;
    const column = clamp(Math.floor(this.view.scale("x").invert(at.x) / width), 0, columns - 1);
    const row = clamp(Math.floor((this.view.scale("y").invert(at.y) - 0.5) / band), 0, values.length / columns - 1);
    const [first, last] = [row * band + 1, Math.min((row + 1) * band, rows)];
    const value = values[row * columns + column];
    const cell = cells?.[row * columns + column] ?? first;
    let name = first === last ? `${rowTitle} ${first}` : `${rowTitle}s ${first} to ${last}`;
    if (cells) name = `${rowTitle} ${cell}, the farthest of ${first} to ${last}`;
    if (moduleEnds.length > 1) name += `, in module ${moduleEnds.findIndex((end) => cell <= end) + 1}`;
    const until = Math.min((column + 1) * width, this.meta.end);
    return [
      name,
      labels ? labels[value] : `${value > 0 ? "+" : ""}${value / partsOfUnit} ${unit}`,
      `${brief(column * width)} to ${brief(until)} ${this.meta.timeUnit}`,
    ];
  }
}

// A chart that is drawn late, as in a fold, starts with the zoom that the others have.
async function addTimeChart(element, spec) {
  const chart = new (spec.usermeta.tiles ? MapChart : LineChart)(element, spec);
  await chart.load();
  const zoom = chart.linked()[0]?.zoom ?? null;
  timeCharts.push(chart);
  await chart.show(zoom);
}
