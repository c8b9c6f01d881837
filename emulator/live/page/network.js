// The sliders that give all links a delay or a loss. Under each, a line says what the links really have.

import { byId, duration, least, most, percent, setText } from "./text.js";

const SLIDER_REST = 300; // milliseconds that a slider must rest before its value is sent, since each becomes an event

// One step of a slider is `unit` of the run's value. `ofLink` gives what a link in some condition really has.
const DELAY = { key: "delay", unit: 1, describe: duration, verb: "add", ofLink: ({ delay }) => delay };
const LOSS = {
  key: "loss",
  unit: 0.01,
  describe: percent,
  verb: "lose",
  ofLink: ({ cuts, loss, burst_loss: bursts }) => (cuts ? 1 : 1 - (1 - loss) * (1 - bursts)),
};

class Slider {
  #quality;
  #key;
  #send;
  #input;
  #timer = null; // runs while the user is moving it
  #value = null; // what the run last said, or was last sent
  #valueOfRun = null;

  constructor(quality, send) {
    this.#quality = quality;
    this.#key = quality.key;
    this.#send = send;
    this.#input = byId(quality.key);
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
    this.#input.value = this.#value / this.#quality.unit;
    this.#label(this.#value);
  }

  get #asked() {
    const value = this.#input.valueAsNumber * this.#quality.unit;
    return Number(value.toPrecision(12)); // without the error of binary numbers
  }

  #label(value) {
    this.#input.ariaValueText = this.#quality.describe(value);
    setText(byId(`${this.#key}-value`), this.#quality.describe(value));
  }

  #commit() {
    clearTimeout(this.#timer);
    this.#timer = null;
    if (this.#asked === this.#value) return;
    this.#value = this.#asked;
    this.#send({ do: "slide", key: this.#key, value: this.#value });
  }

  #whatLinksHave(conditions) {
    const { ofLink, verb, describe } = this.#quality;
    const values = conditions.map(ofLink);
    const low = describe(least(values));
    const high = describe(most(values));
    return low === high ? `Now every link ${verb}s ${low}.` : `Now links ${verb} ${low} to ${high}.`;
  }
}

export class Sliders {
  #sliders = [];

  /** `send` passes a request to the run. */
  constructor(layout, send) {
    byId("network-card").hidden = !layout.allLinks;
    if (!layout.allLinks) return;
    setText(byId("stale-note"), `A reading is stale after ${duration(layout.staleTicks * layout.period)}.`);
    byId("delay").max = Number(layout.mostDelay.toPrecision(9));
    byId("delay").step = layout.period;
    this.#sliders = [new Slider(DELAY, send), new Slider(LOSS, send)];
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
