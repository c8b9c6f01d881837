// The values of the selected part. A part keeps its count of rows, each of one line, so the form below never moves.

import { factsOf, partName } from "./parts.js";
import { byId, element, setText } from "./text.js";

export class Inspector {
  #layout;
  #part = null;
  #picture = null;

  constructor(layout) {
    this.#layout = layout;
  }

  /** Show this part, or the whole pack for null. */
  select(part) {
    this.#part = part;
    setText(byId("selected"), part ? partName(part, this.#layout) : "The whole pack");
    byId("unselect").ariaPressed = !part;
    byId("hint").hidden = Boolean(part);
    if (this.#picture) this.show(this.#picture);
  }

  /** Show this picture of the run. */
  show(picture) {
    this.#picture = picture;
    const facts = this.#part ? factsOf(this.#part, this.#layout, picture) : [];
    const list = byId("facts");
    if (list.children.length !== facts.length) {
      list.replaceChildren(...facts.map(() => element("div", {}, element("dt"), element("dd"))));
    }
    facts.forEach(([name, value], k) => {
      const row = list.children[k];
      setText(row.firstChild, name);
      setText(row.lastChild, value);
      row.title = value;
    });
  }
}
