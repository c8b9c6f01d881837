// The values of the part under the pointer. They follow the run, which a browser's own tooltip cannot.

import { factsOf, partName, partOf } from "./parts.js";
import { byId, setText } from "./text.js";

const GAP = 14; // pixels between the pointer and the tooltip

export class Tooltip {
  #layout;
  #picture = null;
  #part = null;

  constructor(layout) {
    this.#layout = layout;
    byId("pack").onpointermove = (event) => {
      this.#part = partOf(event.target);
      this.#write();
      this.#place(event);
    };
    byId("pack").onpointerleave = byId("pack-window").onscroll = () => {
      this.#part = null;
      this.#write();
    };
  }

  /** Show this picture of the run. */
  show(picture) {
    this.#picture = picture;
    this.#write();
  }

  #write() {
    const tooltip = byId("tooltip");
    tooltip.hidden = !(this.#part && this.#picture);
    if (tooltip.hidden) return;
    const facts = factsOf(this.#part, this.#layout, this.#picture).map((fact) => fact.join(": "));
    setText(tooltip, [partName(this.#part, this.#layout), ...facts].join("\n"));
  }

  #place({ clientX, clientY }) {
    const tooltip = byId("tooltip");
    const { clientWidth, clientHeight } = document.documentElement;
    const fitsBelow = clientY + GAP + tooltip.offsetHeight < clientHeight;
    tooltip.style.left = `${Math.max(Math.min(clientX + GAP, clientWidth - tooltip.offsetWidth), 0)}px`;
    tooltip.style.top = `${fitsBelow ? clientY + GAP : clientY - GAP - tooltip.offsetHeight}px`;
  }
}
