// One plot's canvas, with time across it: its axes, and the lines and marks that can be drawn between them.

import { COLOURS, cleared, roundSteps } from "./paint.js";
import { rounded, timeUnit } from "./text.js";

const MARGIN = { left: 40, right: 22, top: 8, bottom: 20 }; // pixels, for the labels of the axes
const VALUE_STEPS = 5; // about this many lines of the grid
const TIME_SPACING = 66; // pixels for each label of time
const LABEL_GAP = 6; // pixels between a label and its line
const LABEL_DIGITS = 6; // enough for a narrow range far from zero
const LEVEL_DASHES = [5, 4];

export class Chart {
  #context;
  #range;
  #right;
  #bottom;

  /** Clear the canvas and draw the axes: values from `low` to `high`, and time from 0 to `end`. */
  constructor(canvas, range) {
    const { clientWidth: width, clientHeight: height } = canvas;
    this.#context = cleared(canvas, width, height);
    this.#range = range;
    this.#right = width - MARGIN.right;
    this.#bottom = height - MARGIN.bottom;
    this.#context.textBaseline = "middle";
    for (const value of roundSteps(range.low, range.high, VALUE_STEPS)) {
      this.#across(value, COLOURS.rule);
      this.#text(rounded(value, LABEL_DIGITS), MARGIN.left - LABEL_GAP, this.#y(value), "right", COLOURS.faint);
    }
    const [size, unit] = timeUnit(range.end);
    for (const time of roundSteps(0, range.end / size, Math.max(width / TIME_SPACING, 2))) {
      const label = time ? `${rounded(time, LABEL_DIGITS)} ${unit}` : "0";
      this.#text(label, this.#x(time * size), this.#bottom + 2 * LABEL_GAP, "center", COLOURS.faint);
    }
  }

  /** A line through pairs of a time and a value. */
  line(points, colour, lineWidth = 1, dashes = []) {
    this.#trace(points);
    Object.assign(this.#context, { strokeStyle: colour, lineWidth, lineJoin: "round" }).setLineDash(dashes);
    this.#context.stroke();
  }

  /** Fill the outline through these points. */
  area(points, colour) {
    this.#trace(points);
    this.#context.fillStyle = colour;
    this.#context.fill();
  }

  /** A named, dashed line at one value. */
  level(value, colour, name) {
    this.#across(value, colour, LEVEL_DASHES);
    this.#text(name, this.#right, Math.max(this.#y(value) - LABEL_GAP - 1, LABEL_GAP), "right", colour);
  }

  /** A line at one time. Its name goes on the side that has more room. */
  instant(time, colour, { lineWidth = 1, dashes = [], name = "" } = {}) {
    const { low, high, end } = this.#range;
    this.line([low, high].map((value) => [time, value]), colour, lineWidth, dashes);
    const isLate = time > end / 2;
    const x = this.#x(time) + (isLate ? -LABEL_GAP : LABEL_GAP);
    this.#text(name, x, (MARGIN.top + this.#bottom) / 2, isLate ? "right" : "left", colour);
  }

  /** Shade the whole height between two times. */
  span(from, to, colour) {
    const left = Math.round(this.#x(from));
    this.#context.fillStyle = colour;
    this.#context.fillRect(left, MARGIN.top, Math.round(this.#x(to)) - left, this.#bottom - MARGIN.top);
  }

  #x(time) {
    return MARGIN.left + ((this.#right - MARGIN.left) * time) / this.#range.end;
  }

  #y(value) {
    const { low, high } = this.#range;
    return this.#bottom - ((this.#bottom - MARGIN.top) * (value - low)) / (high - low);
  }

  #trace(points) {
    this.#context.beginPath();
    for (const [time, value] of points) this.#context.lineTo(this.#x(time), this.#y(value));
  }

  #across(value, colour, dashes = []) {
    this.line([0, this.#range.end].map((time) => [time, value]), colour, 1, dashes);
  }

  /** A label that is wider than the left margin is squeezed. */
  #text(text, x, y, textAlign, fillStyle) {
    Object.assign(this.#context, { textAlign, fillStyle });
    this.#context.fillText(text, x, y, textAlign === "right" ? x : undefined);
  }
}
