// The sliders that give all links a delay or a loss. Under each, a line says what the links really have.

import { byId, duration, least, most, percent, setText } from "./text.js";

const SLIDER_REST = 300; // milliseconds that a slider must rest before its value is sent, since each becomes an event

class Slider {
  #key;
  #unit;
  #describe;
  #send;
  #input;
  #timer = null; // runs while the user is moving it
  #value = null; // what the run last said, or was last sent
  #valueOfRun = null;

  /** One step of the input is `unit` of the run's value, and `describe` gives a value's text. */
  constructor(key, unit, describe, send) {
    this.#key = key;
    this.#unit = unit;
    this.#describe = describe;
    this.#send = send;
    this.#input = byId(key);
    this.#input.oninput = () => {
      this.#label(this.#asked);
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#commit(), SLIDER_REST);
    };
    this.#input.onpointerup = this.#input.onblur = () => this.#timer !== null && this.#commit();
  }

  show({ sliders, linkConditions }) {
    const hasChanged = sliders[this.#key] !== this.#valueOfRun;
    this.#valueOfRun = sliders[this.#key];
    if (hasChanged && this.#timer === null) this.putBack();
    setText(byId(`${this.#key}-note`), this.#whatLinksHave(linkConditions.distinct));
  }

  /** Move it to where the run says that it is. */
  putBack() {
    this.#value = this.#valueOfRun;
    this.#input.value = this.#value / this.#unit;
    this.#label(this.#value);
  }

  get #asked() {
    return Number((this.#input.valueAsNumber * this.#unit).toPrecision(12)); // without the error of binary numbers
  }

  #label(value) {
    this.#input.ariaValueText = this.#describe(value);
    setText(byId(`${this.#key}-value`), this.#describe(value));
  }

  #commit() {
    clearTimeout(this.#timer);
    this.#timer = null;
    if (this.#asked === this.#value) return;
    this.#value = this.#asked;
    this.#send({ do: "slide", key: this.#key, value: this.#value });
  }

  #whatLinksHave(conditions) {
    const isLost = ({ cuts }) => this.#key === "loss" && cuts > 0; // a link that is down loses everything
    const values = conditions.map((condition) => (isLost(condition) ? 1 : condition[this.#key]));
    const [low, high] = [least(values), most(values)].map((value) => this.#describe(value));
    return low === high ? `Now every link has ${low}.` : `Now links have ${low} to ${high}.`;
  }
}

export class Sliders {
  #sliders = [];

  /** `send` passes a request to the run. */
  constructor(layout, send) {
    byId("network-card").hidden = !layout.allLinks;
    if (!layout.allLinks) return;
    byId("delay").max = Number(layout.mostDelay.toPrecision(9));
    byId("delay").step = layout.period;
    this.#sliders = [new Slider("delay", 1, duration, send), new Slider("loss", 0.01, percent, send)];
  }

  /** Show this picture of the run. */
  show(picture) {
    byId("network").disabled = Boolean(picture.ending);
    for (const slider of this.#sliders) slider.show(picture);
  }

  /** Take the run's answer to a slider: null, or why it was refused. */
  takeAnswer(error) {
    if (error) for (const slider of this.#sliders) slider.putBack();
  }
}
