// Every cell of a long string on one line: its value against its number, with the notable cells marked.

import { COLOURS, cleared, roundSteps } from "./paint.js";
import { byId, mean } from "./text.js";

const FEWEST_CELLS = 33; // the drawing of a shorter string can be seen whole
const MARGIN = { left: 52, right: 16, top: 8, bottom: 20 }; // pixels, for the labels of the axes
const LABEL_SPACING = 70; // pixels for each cell number on the axis
const MARK_RADIUS = 3.5; // pixels
const BAR_SHARE = 0.8; // of a cell's width, which leaves a gap between two bars

export class Overview {
  #layout;
  #levels;
  #canvas = byId("overview");
  #picture = null;
  #selected = null;

  /** `onFind` gets the cell that was clicked. */
  constructor(layout, levels, onFind) {
    this.#layout = layout;
    this.#levels = levels;
    this.#canvas.hidden = layout.cells < FEWEST_CELLS;
    this.#canvas.onclick = ({ offsetX }) => {
      const number = Math.ceil((offsetX - MARGIN.left) / this.#pitch);
      onFind({ kind: "cell", number: Math.min(Math.max(number, 1), layout.cells) });
    };
    new ResizeObserver(() => this.#paint()).observe(this.#canvas);
  }

  /** Mark this part, if it is a cell. */
  select(part) {
    this.#selected = part?.kind === "cell" ? part.number : null;
    this.#paint();
  }

  /** Show this picture of the run. */
  show(picture) {
    this.#picture = picture;
    this.#paint();
  }

  get #pitch() {
    return (this.#canvas.clientWidth - MARGIN.left - MARGIN.right) / this.#layout.cells;
  }

  #paint() {
    if (this.#canvas.hidden || !this.#picture) return;
    const { values, highest, lowest, quantity } = this.#levels;
    const { clientWidth: width, clientHeight: height } = this.#canvas;
    const context = cleared(this.#canvas, width, height);
    const pitch = this.#pitch;
    const bottom = height - MARGIN.bottom;
    const high = values[(highest ?? 1) - 1];
    const low = values[(lowest ?? 1) - 1];
    const x = (number) => MARGIN.left + (number - 0.5) * pitch;
    const y = (value) => bottom - (bottom - MARGIN.top) * (highest ? (value - low) / (high - low) : 0.5);
    const stripe = (number, colour) => {
      context.fillStyle = colour;
      context.fillRect(x(number) - Math.max(pitch / 2, 1), 0, Math.max(pitch, 2), bottom + MARGIN.top / 2);
    };

    const level = y(mean(values));
    const barWidth = BAR_SHARE * pitch;
    values.forEach((value, k) => {
      context.fillStyle = this.#levels.colour(k);
      context.fillRect(x(k + 1) - barWidth / 2, level, Math.max(barWidth, 0.5), y(value) - level || 1);
    });
    for (const sensor of this.#picture.suspect) stripe(this.#layout.sensors[sensor - 1][0], `${COLOURS.suspect}aa`);
    for (const { cell } of this.#picture.harm) stripe(cell, `${COLOURS.bad}aa`);
    if (this.#selected) stripe(this.#selected, `${COLOURS.ink}88`);

    context.fillStyle = COLOURS.ink;
    for (const number of [highest, lowest].filter(Boolean)) {
      context.beginPath();
      context.arc(x(number), y(values[number - 1]), MARK_RADIUS, 0, 2 * Math.PI);
      context.fill();
    }
    Object.assign(context, { fillStyle: COLOURS.faint, textAlign: "left", textBaseline: "middle" });
    for (const value of new Set([high, low])) context.fillText(quantity.text(value), 0, y(value), MARGIN.left - 6);
    context.textAlign = "center";
    for (const number of roundSteps(0, values.length, width / LABEL_SPACING)) {
      context.fillText(number || "cell 1", x(number || 1), height - MARGIN.bottom / 3);
    }
  }
}
