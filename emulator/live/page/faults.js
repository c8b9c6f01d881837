// The faults that the selected part can have, and the form that injects one. The form stays open after it has.

import { isAvailable, setAvailable } from "./controls.js";
import { partKey } from "./parts.js";
import { byId, duration, element, setText } from "./text.js";

const SET_BY_THE_SELECTION = ["cell", "sensor", "module"];
const NAME_ONE_PART = [...SET_BY_THE_SELECTION, "lead"];
const LENGTH = "lasts for";
const INJECT_REST = 1000; // milliseconds for which an unchanged form cannot be sent again: longer than a double press

/** The ways in which an event's keys can name this part, the best first. */
function keysNaming({ kind, number }, layout) {
  if (kind === "cell") return [{ cell: number }];
  if (kind === "module") return [{ module: number }, { modules: `[${number}]` }];
  if (kind === "sensor") {
    const [first, last] = layout.sensors[number - 1];
    return [{ sensor: number }, { lead: last }, { lead: first - 1 }];
  }
  const [from, to] = layout.links[number - 1];
  const group = from + 1 === to && from > 1 ? `1-${from}` : `[${from}]`;
  return [{ from, to, both_ways: true }, { modules: group }];
}

/** The keys with which this form's event acts on the part, or on the whole pack for null. Null if it cannot. */
function keysFor(form, part, layout) {
  const has = (key) => form.fields.some(({ name }) => name === key);
  if (has("sensor") && part?.kind !== "sensor") return null;
  if (!part) return form.fields.some(({ name, required }) => required && NAME_ONE_PART.includes(name)) ? null : {};
  const fits = ([key, value]) => has(key) && !form.refusedPlaces[key]?.includes(value);
  return keysNaming(part, layout).find((keys) => Object.entries(keys).every(fits)) ?? null;
}

function fieldRow({ name, help, isFlag, unit, example, required }, value) {
  const id = `field-${name}`;
  const placeholder = example && `e.g. ${example}`;
  const input = isFlag
    ? element("input", { id, name, type: "checkbox", checked: Boolean(value) })
    : element("input", { id, name, type: "text", value, required, placeholder, autocomplete: "off" });
  const label = element("label", { htmlFor: id }, unit ? `${name} (${unit})` : name);
  return element("div", { title: help, className: isFlag ? "flag" : "" }, label, input);
}

export class FaultForm {
  #layout;
  #send;
  #selected = null;
  #type = "";
  #placeKeys = []; // those that the selection gives, and the form does not show
  #restTimer = null;

  /** `send` passes a request to the run. */
  constructor(layout, send) {
    this.#layout = layout;
    this.#send = send;
    byId("form").oninput = () => this.#allowInjecting();
    byId("form").onsubmit = (event) => {
      event.preventDefault();
      if (isAvailable(byId("inject"))) this.#inject();
    };
  }

  /** Offer the faults of this part, or of the whole pack for null. */
  select(part) {
    if (partKey(part) === this.#selected) return;
    this.#selected = partKey(part);
    const hadFocus = byId("faults").contains(document.activeElement);
    const buttons = this.#layout.forms.flatMap((form) => {
      const keys = keysFor(form, part, this.#layout);
      return keys ? [this.#button(form, keys)] : [];
    });
    byId("kinds").replaceChildren(...buttons);
    byId("form").hidden = true;
    if (hadFocus) byId("unselect").focus({ preventScroll: true });
  }

  /** Show this picture of the run. */
  show({ ending }) {
    byId("faults").disabled = Boolean(ending);
    if (ending && !byId("add-answer").matches(".error")) this.#say("");
  }

  /** Take the run's answer to Inject: null, or why it was refused. */
  takeAnswer(error) {
    this.#say(error ?? "Injected. It is listed under Events.", error ? "error" : "note");
    if (error) this.#allowInjecting();
    else this.#restTimer = setTimeout(() => this.#allowInjecting(), INJECT_REST);
  }

  #button(form, keys) {
    const button = element("button", { type: "button", className: "small", title: form.help }, form.type);
    button.ariaPressed = false;
    button.onclick = () => {
      for (const other of byId("kinds").children) other.ariaPressed = other === button;
      this.#open(form, keys);
    };
    return button;
  }

  #open(form, keys) {
    const isShown = (name) => !SET_BY_THE_SELECTION.includes(name);
    const fields = form.fields.filter(({ name }) => isShown(name));
    const rows = fields.map((field) => fieldRow(field, keys[field.name] ?? field.value));
    if (form.lasts) {
      const help = "Leave it empty for a fault that stays until you end it.";
      rows.push(fieldRow({ name: LENGTH, help, example: duration(this.#layout.duration / 10) }, ""));
    }
    this.#type = form.type;
    this.#placeKeys = Object.entries(keys).filter(([name]) => !isShown(name));
    byId("fields").replaceChildren(...rows);
    setText(byId("form-help"), form.help);
    byId("form").hidden = false;
    this.#say("");
    this.#allowInjecting();
  }

  #inject() {
    const typed = [...byId("fields").querySelectorAll("input")].map((input) => {
      return [input.name, input.type === "checkbox" ? (input.checked ? "true" : "") : input.value];
    });
    const entries = [...this.#placeKeys, ...typed].map(([name, value]) => [name, String(value)]);
    const { [LENGTH]: length = "", ...texts } = Object.fromEntries(entries);
    setAvailable(byId("inject"), false);
    this.#send({ do: "add", type: this.#type, texts, length });
  }

  #allowInjecting() {
    clearTimeout(this.#restTimer);
    setAvailable(byId("inject"), true);
  }

  #say(text, className = "note") {
    setText(byId("add-answer"), text);
    byId("add-answer").className = className;
  }
}
