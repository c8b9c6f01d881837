// Finding a cell: by its number, or as the highest, the lowest, a suspect or a harmed one.

import { isAvailable, setAvailable } from "./controls.js";
import { partKey } from "./parts.js";
import { byId, cellRange, setText } from "./text.js";

const NOT_CHECKED = "unchecked"; // where nothing in the run looks for it, "none" would be a false all-clear

export class Finder {
  #layout;
  #levels;
  #onFind;
  #selected = "";
  #parts = {}; // by the id of each button: the parts that it leads to, one after another

  /** `onFind` gets the part that the user looks for. */
  constructor(layout, levels, onFind) {
    this.#layout = layout;
    this.#levels = levels;
    this.#onFind = onFind;
    byId("find-cell").placeholder = `1–${layout.cells}`;
    byId("find-cell").oninput = () => this.#findTyped();
    byId("find").onsubmit = (event) => {
      event.preventDefault();
      if (this.#findTyped()) byId("pack").querySelector("[tabindex='0']").focus({ preventScroll: true });
    };
    for (const button of byId("notable").children) {
      button.onclick = () => isAvailable(button) && this.#findNext(this.#parts[button.id]);
    }
  }

  /** Note which part is selected. */
  select(part) {
    this.#selected = partKey(part);
  }

  /** Name the notable cells of this picture. */
  show({ suspect, harm }) {
    const { highest, lowest, values, quantity } = this.#levels;
    for (const [id, number] of Object.entries({ highest, lowest })) {
      if (number) this.#label(id, "cell", [number], `cell ${number}`, quantity.text(values[number - 1]));
      else this.#label(id, "cell", [], "none", "all equal");
    }
    const orMore = (numbers, otherwise) => (numbers.length > 1 ? `and ${numbers.length - 1} more` : otherwise);
    if (suspect.length) {
      const cells = cellRange(this.#layout.sensors[suspect[0] - 1]);
      this.#label("suspect", "sensor", suspect, cells, orMore(suspect, `sensor ${suspect[0]}`));
    } else {
      this.#label("suspect", "sensor", [], this.#layout.checksSensors ? "none" : NOT_CHECKED);
    }
    const harmed = [...new Set(harm.map(({ cell }) => cell))];
    if (harmed.length) this.#label("harmed", "cell", harmed, `cell ${harmed[0]}`, orMore(harmed, harm[0].kind));
    else this.#label("harmed", "cell", [], this.#layout.hasSoc ? "none" : NOT_CHECKED);
  }

  #label(id, kind, numbers, name, note = "") {
    const button = byId(id);
    this.#parts[id] = numbers.map((number) => ({ kind, number }));
    setAvailable(button, numbers.length > 0);
    setText(button.children[1], name);
    setText(button.children[2], note);
  }

  #findNext(parts) {
    const present = parts.findIndex((part) => partKey(part) === this.#selected);
    this.#onFind(parts[(present + 1) % parts.length]);
  }

  /** Returns whether the pack has the cell that was typed. */
  #findTyped() {
    const text = byId("find-cell").value.trim();
    const number = Number(text);
    const exists = Number.isInteger(number) && 1 <= number && number <= this.#layout.cells;
    const isWrong = !exists && text !== "";
    byId("find-cell").ariaInvalid = String(isWrong);
    setText(byId("find-error"), isWrong ? `Use 1 to ${this.#layout.cells}.` : "");
    if (exists) this.#onFind({ kind: "cell", number });
    return exists;
  }
}
