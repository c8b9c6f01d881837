// The drawing of the string: a button for each part, over a canvas.

import { drawCells, drawFlows, drawLinks, flowsBetween } from "./drawing.js";
import { arrange } from "./geometry.js";
import { HEAT, LEVELS, cleared, shade } from "./paint.js";
import { ageText, factsOf, olderAge, partName, partsHitBy } from "./parts.js";
import { byId, commandSummary, element, fixed, least, mean, most, prefixed, rounded, setText } from "./text.js";

const SMOOTHING = 0.25; // a fast run shows one tick of thousands, so its currents are averaged over a few pictures
const LEAST_KELVINS = 2;
const TALL = 360; // pixels; a taller drawing goes below the plots, so that they stay in view

export class Pack {
  #buttons = new Map(); // by "kind number"
  #canvas = element("canvas");
  #currents = null;
  #flows = null;
  #fullScale = 1e-3;
  #voltages = [Infinity, -Infinity];
  #widest = {};
  #faulty = new Set();
  #eventsKey = "";

  /** `onSelect` gets the part that was clicked. */
  constructor(layout, onSelect) {
    Object.assign(this, { layout, onSelect, root: byId("pack"), selected: "" });
    const choices = [
      ...(layout.hasSoc ? [["soc", "charge"]] : []),
      ["rest", "voltage"],
      ["temperature", "temperature"],
    ];
    byId("colour").replaceChildren(...choices.map(([value, name]) => element("option", { value }, name)));
    byId("colour").onchange = () => this.#paint();
    const some =
      layout.allLinks > layout.links.length ? ` (the shortest ${layout.links.length} of ${layout.allLinks})` : "";
    byId("link-key").append(some);
    this.#build();
    new ResizeObserver(() => {
      if (this.root.clientWidth !== this.geometry.width) requestAnimationFrame(() => this.#build());
    }).observe(this.root);
  }

  /** Mark this part as selected, or none. */
  select(part) {
    this.selected = part ? `${part.kind} ${part.number}` : "";
    for (const [key, buttons] of this.#buttons)
      for (const button of buttons) button.ariaPressed = key === this.selected;
  }

  #build() {
    const geometry = (this.geometry = arrange(this.layout, this.root.clientWidth));
    this.#buttons.clear();
    const made = ["cell", "sensor", "module", "link"].flatMap((kind) =>
      geometry[`${kind}s`].map((box) => this.#button(kind, box)),
    );
    document.body.classList.toggle("tall-pack", geometry.height > TALL);
    this.root.style.setProperty("--cell-width", `${geometry.cells[0].width}px`);
    this.root.className = geometry.size.name;
    this.root.style.height = this.#canvas.style.height = `${geometry.height}px`;
    this.#canvas.style.width = `${geometry.width}px`;
    this.root.replaceChildren(this.#canvas, ...made);
    if (this.picture) this.#paint();
  }

  #button(kind, { number, x, y, width, height }) {
    const part = { kind, number },
      key = `${kind} ${number}`,
      name = partName(part, this.layout);
    const button = element("button", {
      type: "button",
      className: kind,
      ariaLabel: name,
      ariaPressed: key === this.selected,
    });
    Object.assign(button.style, { left: `${x}px`, top: `${y}px`, width: `${width}px`, height: `${height}px` });
    if (kind === "cell" && this.geometry.size.name !== "small")
      button.append(...[number, "", "", ""].map((text) => element("span", {}, text)));
    button.onclick = () => this.onSelect(part);
    button.onpointerenter = () => {
      if (this.picture)
        button.title = [name, ...factsOf(part, this.layout, this.picture).map((fact) => fact.join(": "))].join("\n");
    };
    this.#buttons.set(key, [...(this.#buttons.get(key) ?? []), button]);
    return button;
  }

  /** Show this picture of the run. */
  show(picture) {
    const isMoving = this.#currents && !picture.isPaused && !picture.ending && picture.tick > this.picture.tick + 1;
    const smoothed = (values, before) =>
      isMoving ? values.map((now, k) => before[k] + SMOOTHING * (now - before[k])) : values;
    this.#currents = smoothed(picture.current, this.#currents);
    this.#flows = smoothed(flowsBetween(picture, this.layout, this.geometry), this.#flows);
    const active = picture.events.filter((event) => event.state === "active" || event.canEnd),
      key = JSON.stringify(active);
    if (key !== this.#eventsKey) this.#faulty = new Set(active.flatMap((event) => partsHitBy(event, this.layout)));
    [this.picture, this.#eventsKey] = [picture, key];
    this.#paint();
  }

  /** Give a part's buttons their state and their text. */
  #label(kind, number, state, text) {
    const key = `${kind} ${number}`,
      className = `${kind} ${state}${this.#faulty.has(key) ? " faulty" : ""}`;
    for (const button of this.#buttons.get(key)) {
      if (button.className !== className) button.className = className;
      if (kind === "cell") text.forEach((line, k) => button.children[k + 1] && setText(button.children[k + 1], line));
      else if (this.geometry.size.name !== "small") setText(button, text);
    }
  }

  #labelAll(linkStates) {
    const { layout, picture, geometry } = this,
      suspect = new Set(picture.suspect),
      crashed = new Set(picture.crashed),
      harmed = new Set(picture.harm.map(({ cell }) => cell));
    const isLarge = geometry.size.name === "large",
      tight = (text) => (isLarge ? text : text.replace(" ", ""));
    picture.voltage.forEach((volts, k) => {
      const [charge, heat] = [
        picture.soc ? fixed(100 * picture.soc[k], 1, "%") : "",
        fixed(picture.temperature[k], 1, "°C"),
      ];
      const voltage = fixed(volts, 3, "V"),
        lines = charge ? [charge, voltage, heat] : [voltage, heat, ""];
      this.#label("cell", k + 1, harmed.has(k + 1) ? "harmed" : "", geometry.size.name === "small" ? [] : lines.map(tight));
    });
    layout.sensors.forEach(([first], k) => {
      const isSilent = picture.reading[first - 1] === null && picture.tick > 0;
      const text = suspect.has(k + 1) ? "suspect" : isSilent ? "silent" : `S${k + 1}`;
      this.#label("sensor", k + 1, suspect.has(k + 1) ? "suspect" : "", text);
    });
    picture.commands.forEach((command, k) => {
      const state = ["off", ""].includes(command) ? "" : command === "P2" ? "back" : "on";
      const name = this.#buttons.get(`module ${k + 1}`).every((button) => parseFloat(button.style.width) > 76) ? `M${k + 1}  ` : "";
      this.#label("module", k + 1, state, name + (crashed.has(k + 1) ? "down" : commandSummary(command, layout.circuit)));
    });
    picture.ages.forEach((ages, k) =>
      this.#label("link", k + 1, linkStates[k], tight(ageText(olderAge(ages), layout))),
    );
  }

  /** Each cell's place on the colour scale. The scale narrows more slowly than the spread, so that balancing shows. */
  #colours() {
    const { layout, picture } = this,
      name = byId("colour").value,
      values = picture[name],
      middle = mean(values);
    const isHeat = name === "temperature",
      scale = isHeat ? HEAT : LEVELS;
    const floor = isHeat ? LEAST_KELVINS / 2 : name === "soc" || !layout.hasSoc ? layout.goal : 0.005;
    const furthest = Math.max(floor, most(values) - middle, middle - least(values));
    this.#widest[name] = Math.max(this.#widest[name] ?? 0, furthest);
    const reach = Math.sqrt(furthest * this.#widest[name]);
    const offset = name === "soc" ? `${rounded(100 * reach, 2)} %` : prefixed(Number(reach.toPrecision(2)), "V");
    setText(byId("scale-low"), isHeat ? fixed(middle - reach, 1, "°C") : `${offset} below the mean`);
    setText(byId("scale-high"), isHeat ? fixed(middle + reach, 1, "°C") : `${offset} above`);
    byId("scale-bar").style.background =
      `linear-gradient(to right, ${scale.map((_, k) => shade(scale, k / (scale.length - 1)))})`;
    return [values.map((value) => 0.5 + (value - middle) / (2 * reach)), scale];
  }

  /** How full each gauge is. A capacitor has no full state, so its gauge spans the voltages seen so far. */
  #fills() {
    if (this.picture.soc) return this.picture.soc;
    const rest = this.picture.rest;
    const [low, high] = (this.#voltages = [
      Math.min(this.#voltages[0], least(rest)),
      Math.max(this.#voltages[1], most(rest)),
    ]);
    return rest.map((volts) => 0.6 + (0.5 * (volts - (low + high) / 2)) / Math.max(high - low, this.layout.goal));
  }

  #paint() {
    const { layout, picture, geometry } = this,
      context = cleared(this.#canvas, geometry.width, geometry.height);
    const linkStates = picture.ages.map(olderAge).map((age) => {
      const ticks = Math.min(age, picture.tick); // a link that has carried nothing is as old as the run
      return ticks > layout.staleTicks ? "stale" : ticks > layout.staleTicks / 2 ? "old" : "fresh";
    });
    const flows = this.#flows,
      largest = most(flows.map(Math.abs));
    this.#fullScale = Math.max(0.985 * this.#fullScale, largest, 1e-3);
    setText(byId("flow-key"), `charge flowing${largest > 1e-3 ? `, up to ${prefixed(largest, "A")}` : ""}`);
    drawLinks(context, geometry, linkStates);
    drawFlows(context, geometry, this.#currents, flows, this.#fullScale, (performance.now() / 450) % 1);
    drawCells(context, geometry, this.#fills(), ...this.#colours());
    this.#labelAll(linkStates);
  }
}
