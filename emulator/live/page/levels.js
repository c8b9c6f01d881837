// The quantity by which the cells are compared: its values, its highest and lowest cell, and each cell's colour.

import { HEAT, LEVELS, shade } from "./paint.js";
import { byId, element, fixed, least, mean, most, setText } from "./text.js";

// The colours span at least this much on each side of the mean, so that noise does not look like imbalance.
const LEAST_KELVINS = 1;
const LEAST_BATTERY_VOLTS = 0.005;

/** Each has the picture's `key` for its values, and `text` to show one. */
function quantitiesOf({ hasSoc, goal }) {
  const voltage = { scale: LEVELS, text: (volts) => fixed(volts, 3, "V") };
  const temperature = {
    key: "temperature",
    name: "temperature",
    scale: HEAT,
    leastReach: LEAST_KELVINS,
    text: (degrees) => fixed(degrees, 1, "°C"),
  };
  if (!hasSoc) return [{ ...voltage, key: "rest", name: "voltage", leastReach: goal }, temperature];
  return [
    { key: "soc", name: "charge", scale: LEVELS, leastReach: goal, text: (share) => fixed(100 * share, 1, "%") },
    { ...voltage, key: "voltage", name: "voltage", leastReach: LEAST_BATTERY_VOLTS },
    temperature,
  ];
}

export class Levels {
  /** All that the user can choose from. A cell's label has a line for each. */
  quantities;
  /** The one that is chosen, and each cell's value of it. */
  quantity;
  values;
  /** The numbers of these cells, or null while all cells are the same. */
  highest;
  lowest;
  #shares; // each cell's place on the colour scale, from 0 to 1
  #widest = {}; // by quantity: the furthest that a cell has been from the mean

  /** `onChange` is called when the user chooses another quantity. */
  constructor(layout, onChange) {
    this.quantities = quantitiesOf(layout);
    byId("colour").replaceChildren(...this.quantities.map(({ name }) => element("option", {}, name)));
    byId("colour").onchange = onChange;
  }

  /** Take the values of this picture. */
  show(picture) {
    this.quantity = this.quantities[byId("colour").selectedIndex];
    this.values = picture[this.quantity.key];
    const high = most(this.values);
    const low = least(this.values);
    this.highest = high > low ? this.values.indexOf(high) + 1 : null;
    this.lowest = high > low ? this.values.indexOf(low) + 1 : null;
    this.#fitScale(low, high);
  }

  /** The colour of the cell at this index. */
  colour(index, opacity = 1) {
    return shade(this.quantity.scale, this.#shares[index], opacity);
  }

  /** The scale narrows more slowly than the spread, so that balancing shows. */
  #fitScale(low, high) {
    const { key, scale, leastReach, text } = this.quantity;
    const middle = mean(this.values);
    const furthest = Math.max(leastReach, high - middle, middle - low);
    this.#widest[key] = Math.max(this.#widest[key] ?? 0, furthest);
    const reach = Math.sqrt(furthest * this.#widest[key]);
    this.#shares = this.values.map((value) => 0.5 + (value - middle) / (2 * reach));
    setText(byId("scale-high"), `higher than the mean of ${text(middle)}`);
    const stops = scale.map((_, k) => shade(scale, k / (scale.length - 1)));
    byId("scale-bar").style.background = `linear-gradient(to right, ${stops})`;
  }
}
