// The side panel: the selected part and its faults, the network's sliders, and the list of events.

import { factsOf, keysNaming, partName, partsHitBy } from "./parts.js";
import { byId, duration, element, instant, prefixed, rounded, setText } from "./text.js";

const PLACES = ["cell", "sensor", "module", "modules", "lead", "from", "to"];
const SLIDER_PAUSE = 300; // milliseconds that a dragged slider must rest before its value is sent

export class Panel {
  #listed = "";
  #isSent = false; // whether the open form waits for its answer

  /** `send` passes a request to the run, and `onSelect` is called to select the whole pack. */
  constructor(layout, send, onSelect) {
    Object.assign(this, { layout, send });
    byId("unselect").onclick = () => onSelect(null);
    byId("form").onsubmit = (event) => {
      event.preventDefault();
      this.#inject();
    };
    Object.assign(byId("delay"), { max: Number(layout.mostDelay.toPrecision(9)), step: layout.period });
    this.sliders = [
      this.#slider("delay", 1, duration),
      this.#slider("loss", 0.01, (share) => `${rounded(100 * share)} %`),
    ];
    const stale = `A reading is stale after ${duration(layout.staleTicks * layout.period)}.`;
    setText(
      byId("network-note"),
      layout.allLinks ? `These act on every link. ${stale}` : "The agents of this run have no links.",
    );
    this.select(null);
  }

  /** Connect a slider. Returns the function that moves it to where a picture says that it is. */
  #slider(key, factor, describe) {
    const input = byId(key),
      value = () => Number((input.valueAsNumber * factor).toPrecision(12));
    let timer = null,
      shown = null;
    const commit = () => {
      clearTimeout(timer);
      timer = null;
      if (value() !== shown) this.send({ do: "slide", key, value: (shown = value()) });
    };
    input.onchange = commit;
    input.oninput = () => {
      setText(byId(`${key}-value`), describe(value()));
      clearTimeout(timer);
      timer = setTimeout(commit, SLIDER_PAUSE);
    };
    let last = null;
    return (picture, always) => {
      const now = picture.sliders[key];
      if (timer !== null || (now === last && !always)) return;
      input.value = (shown = last = now) / factor;
      setText(byId(`${key}-value`), describe(now));
    };
  }

  /** Show this part, or the whole pack for null, with the faults that it can have. */
  select(part) {
    [this.part, this.#isSent] = [part, false];
    setText(byId("selected"), part ? partName(part, this.layout) : "Whole pack");
    [byId("unselect").hidden, byId("hint").hidden] = [!part, Boolean(part)];
    byId("form").hidden = byId("add-error").hidden = true;
    const buttons = this.layout.forms.flatMap((form) => {
      const has = (name) => form.fields.some((field) => field.name === name);
      const keys = part ? keysNaming(part, this.layout).find((way) => Object.keys(way).every(has)) : {};
      if (!keys) return [];
      const button = element(
        "button",
        { type: "button", className: "small", title: form.help, ariaPressed: false },
        form.type,
      );
      button.onclick = () => {
        for (const other of buttons) other.ariaPressed = other === button;
        this.#open(form, keys);
      };
      return [button];
    });
    byId("kinds").replaceChildren(...buttons);
    byId("facts").replaceChildren();
    this.#listed = "";
    if (this.picture) this.show(this.picture);
  }

  #open(form, keys) {
    const row = ({ name, help, isFlag, unit, example, value, required }) => {
      const given = keys[name] ?? value,
        id = `field-${name}`;
      const input = isFlag
        ? element("input", { id, name, type: "checkbox", checked: Boolean(given) })
        : element("input", {
            id,
            name,
            type: "text",
            value: given,
            required,
            placeholder: example && `e.g. ${example}`,
            autocomplete: "off",
          });
      const label = element("label", { htmlFor: id }, unit ? `${name} (${unit})` : name);
      return element("div", { title: help, className: isFlag ? "flag" : "" }, label, input);
    };
    const fields = form.fields.filter(({ name }) => !this.part || name in keys || !PLACES.includes(name));
    const length = {
      name: "lasts for",
      help: "Leave it empty for a fault that stays until you end it.",
      example: duration(this.layout.duration / 10),
      value: "",
    };
    byId("fields").replaceChildren(...[...fields, ...(form.lasts ? [length] : [])].map(row));
    setText(byId("form-help"), form.help);
    [this.form, this.#isSent, byId("form").hidden, byId("add-error").hidden] = [form, false, false, true];
  }

  #inject() {
    const texts = {};
    for (const input of byId("fields").querySelectorAll("input")) {
      texts[input.name] = input.type === "checkbox" ? (input.checked ? "true" : "") : input.value;
    }
    const { "lasts for": length = "", ...keys } = texts;
    this.#isSent = true;
    this.send({ do: "add", type: this.form.type, texts: keys, length });
  }

  /** Take the run's answer to a request: nothing, or why it was refused. */
  answer({ do: request, error }) {
    Object.assign(byId(`${request}-error`), { hidden: !error, textContent: error ?? "" });
    if (error && request === "slide") for (const move of this.sliders) move(this.picture, true);
    if (!error && request === "add" && this.#isSent) this.select(this.part);
  }

  /** Show this picture of the run. */
  show(picture) {
    this.picture = picture;
    byId("faults").disabled = Boolean(picture.ending);
    byId("network").disabled = Boolean(picture.ending) || !this.layout.allLinks;
    for (const move of this.sliders) move(picture);
    const facts = this.part ? factsOf(this.part, this.layout, picture).flat() : [],
      list = byId("facts");
    if (list.children.length !== facts.length)
      list.replaceChildren(...facts.map((_, k) => element(k % 2 ? "dd" : "dt")));
    facts.forEach((text, k) => setText(list.children[k], text));
    const listed = JSON.stringify([picture.events, picture.ending]);
    if (listed === this.#listed) return; // new buttons at every picture could not be clicked
    this.#listed = listed;
    const key = this.part && `${this.part.kind} ${this.part.number}`;
    const own = picture.events.filter((event) => key && event.canEnd && partsHitBy(event, this.layout).includes(key));
    byId("own-events").replaceChildren(...own.map((event) => this.#eventRow(event)));
    byId("events").replaceChildren(...picture.events.toReversed().map((event) => this.#eventRow(event)));
    byId("no-events").hidden = picture.events.length > 0;
  }

  #eventRow(event) {
    const { fields, lasts } = this.layout.forms.find((form) => form.type === event.type),
      at = (time) => instant(time, this.layout);
    const values = fields.flatMap(({ name, unit }) => {
      const value = event.keys[name];
      if (PLACES.includes(name) || value === undefined || value === false || name === "both_ways") return [];
      return value === true
        ? name
        : `${name} ${typeof value !== "number" ? value : unit ? prefixed(value, unit) : rounded(value)}`;
    });
    const when = !lasts
      ? `at ${at(event.at)}`
      : `from ${at(event.at)}${event.until === null ? "" : ` to ${at(event.until)}`}`;
    const text = element("div", {}, event.label, element("small", {}, [...values, when].join(", ")));
    const row = element("li", { className: event.state }, text);
    if (event.canEnd && !this.picture.ending) {
      const onclick = () => this.send({ do: "end", place: event.place });
      row.append(
        element("button", { type: "button", className: "small", ariaLabel: `End ${event.label}`, onclick }, "End"),
      );
    }
    return row;
  }
}
