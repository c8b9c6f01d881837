// The drawing of the string: a button for each part, over a canvas. The whole drawing is one stop for the Tab key.

import { partAfterKey } from "./arrows.js";
import { drawCells, drawFlows, drawLinks, flowsBetween } from "./drawing.js";
import { arrange } from "./geometry.js";
import { labelsOf, linkStates } from "./labels.js";
import { cleared } from "./paint.js";
import { partKey, partName, partOf } from "./parts.js";
import { byId, element, least, most, prefixed, setText } from "./text.js";

const SMOOTHING = 0.25; // a fast run shows one tick of thousands, so its currents are averaged over a few pictures
const LEAST_FLOW = 1e-3; // amperes; less is not drawn
const SCALE_DECAY = 0.985; // for each picture, so that the band's scale follows a falling current within seconds
const CHEVRON_PERIOD = 450; // milliseconds in which a chevron moves to the place of the next
const CAPACITOR_FILL = { middle: 0.6, span: 0.5 }; // of a gauge, which so never looks full or empty
const FIRST_PART = { kind: "cell", number: 1 };

export class Pack {
  #layout;
  #levels;
  #root = byId("pack");
  #canvas = element("canvas");
  #geometry;
  #buttons = new Map(); // by the part's key. A part that spans two rows has two.
  #picture = null;
  #selected = null;
  #tabStop = FIRST_PART;
  #currents = null;
  #flows = null;
  #fullScale = LEAST_FLOW;
  #lowestVoltage = Infinity;
  #highestVoltage = -Infinity;

  /** `onSelect` gets the part that was clicked, or reached by a key. */
  constructor(layout, levels, onSelect) {
    this.#layout = layout;
    this.#levels = levels;
    byId("sensor-key").hidden = !layout.sensors.length;
    byId("link-key").hidden = !layout.allLinks;
    if (layout.allLinks > layout.links.length) {
      byId("link-key").append(` (the shortest ${layout.links.length} of ${layout.allLinks})`);
    }
    this.#root.onclick = ({ target }) => partOf(target) && onSelect(partOf(target));
    this.#root.onkeydown = (event) => {
      const part = event.altKey ? null : partAfterKey(event.key, partOf(event.target), layout);
      if (!part) return;
      event.preventDefault();
      onSelect(part);
      this.#buttonsOf(part)[0].focus();
    };
    this.#build();
    new ResizeObserver(() => {
      if (this.#root.clientWidth !== this.#geometry.width) requestAnimationFrame(() => this.#build());
    }).observe(this.#root);
  }

  /** Mark this part as selected, or none for null. */
  select(part) {
    for (const button of this.#buttonsOf(this.#selected)) button.ariaPressed = false;
    for (const button of this.#buttonsOf(part)) button.ariaPressed = true;
    this.#selected = part;
    this.#buttonsOf(this.#tabStop)[0].tabIndex = -1;
    this.#tabStop = part ?? this.#tabStop;
    this.#buttonsOf(this.#tabStop)[0].tabIndex = 0;
  }

  /** Scroll the drawing, and not the page, until this part is in its middle. */
  reveal(part) {
    const [button] = this.#buttonsOf(part);
    const frame = byId("pack-window");
    frame.scrollTop = button.offsetTop - (frame.clientHeight - button.offsetHeight) / 2;
  }

  /** Show this picture of the run. */
  show(picture) {
    const isMoving = this.#picture && !picture.isPaused && !picture.ending && picture.tick > this.#picture.tick + 1;
    const smoothed = (values, before) =>
      isMoving ? values.map((now, k) => before[k] + SMOOTHING * (now - before[k])) : values;
    this.#currents = smoothed(picture.current, this.#currents);
    this.#flows = smoothed(flowsBetween(picture, this.#layout, this.#geometry), this.#flows);
    this.#picture = picture;
    this.#paint();
  }

  #buttonsOf(part) {
    return this.#buttons.get(partKey(part)) ?? [];
  }

  #build() {
    const geometry = arrange(this.#layout, this.#root.clientWidth);
    const hadFocus = this.#root.contains(document.activeElement);
    this.#geometry = geometry;
    this.#buttons.clear();
    const buttons = ["cell", "sensor", "module", "link"].flatMap((kind) =>
      geometry[`${kind}s`].map((box) => this.#newButton(kind, box)),
    );
    this.#root.className = geometry.size.name;
    this.#root.style.setProperty("--cell-width", `${geometry.cells[0].width}px`);
    this.#root.style.height = this.#canvas.style.height = `${geometry.height}px`;
    this.#canvas.style.width = `${geometry.width}px`;
    this.#root.replaceChildren(this.#canvas, ...buttons);
    this.select(this.#selected);
    if (this.#selected) this.reveal(this.#selected);
    if (hadFocus) this.#buttonsOf(this.#tabStop)[0].focus({ preventScroll: true });
    if (this.#picture) this.#paint();
  }

  #newButton(kind, { number, x, y, width, height }) {
    const part = { kind, number };
    const ariaLabel = partName(part, this.#layout);
    const button = element("button", { type: "button", className: kind, ariaLabel, ariaPressed: false, tabIndex: -1 });
    Object.assign(button.dataset, part);
    Object.assign(button.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
    this.#buttons.set(partKey(part), [...this.#buttonsOf(part), button]);
    return button;
  }

  #paint() {
    const geometry = this.#geometry;
    const context = cleared(this.#canvas, geometry.width, geometry.height);
    const largest = most(this.#flows.map(Math.abs));
    const phase = (performance.now() / CHEVRON_PERIOD) % 1;
    this.#fullScale = Math.max(SCALE_DECAY * this.#fullScale, largest, LEAST_FLOW);
    setText(byId("flow-key"), `charge flowing${largest > LEAST_FLOW ? `, up to ${prefixed(largest, "A")}` : ""}`);
    drawLinks(context, geometry, linkStates(this.#layout, this.#picture));
    drawFlows(context, geometry, this.#currents, this.#flows, this.#fullScale, phase);
    drawCells(context, geometry, this.#fills(), this.#levels);
    for (const label of labelsOf(this.#layout, this.#picture, this.#levels, geometry)) this.#label(label);
  }

  #label({ key, className, lines }) {
    for (const button of this.#buttons.get(key)) {
      if (button.className !== className) button.className = className;
      lines.forEach((line, k) => setText(button.children[k] ?? button.appendChild(element("span")), line));
    }
  }

  /** How full each gauge is. A capacitor has no full state, so its gauge spans the voltages seen so far. */
  #fills() {
    const { soc, rest } = this.#picture;
    if (soc) return soc;
    this.#lowestVoltage = Math.min(this.#lowestVoltage, least(rest));
    this.#highestVoltage = Math.max(this.#highestVoltage, most(rest));
    const middle = (this.#lowestVoltage + this.#highestVoltage) / 2;
    const span = Math.max(this.#highestVoltage - this.#lowestVoltage, this.#layout.goal);
    return rest.map((volts) => CAPACITOR_FILL.middle + (CAPACITOR_FILL.span * (volts - middle)) / span);
  }
}
