// The list of events. A row keeps its place, its height and its button, and new rows go last. So no button moves.

import { isAvailable, setAvailable } from "./controls.js";
import { byId, counted, element, instant, setText } from "./text.js";

/** Whether the plant has this event now. */
export const actsNow = ({ state }) => state === "active" || state === "partly";

/** Whether this event has begun. */
export const hasBegun = ({ state }) => !["coming", "next", "withdrawn"].includes(state);

function stateText({ state, lasts, canEnd }, isRunOver) {
  if (isRunOver && (state === "coming" || state === "next")) return "Never began";
  if (isRunOver && state === "active") return "Active at the end";
  return {
    coming: "Still to come",
    next: "Starts at the next tick",
    active: canEnd ? "Active" : "Active until the next tick",
    partly: "Partly overridden",
    overridden: "Overridden",
    over: lasts ? "Ended" : "Done",
    withdrawn: "Ended before it began",
  }[state];
}

function timesText({ state, lasts, at, until }, layout) {
  if (state === "withdrawn") return "";
  if (!lasts) return `at ${instant(at, layout)}`;
  return until === null ? `from ${instant(at, layout)}` : `${instant(at, layout)} to ${instant(until, layout)}`;
}

export class EventList {
  #layout;
  #send;
  #rows = new Map(); // by the event's place

  /** `send` passes a request to the run. */
  constructor(layout, send) {
    this.#layout = layout;
    this.#send = send;
  }

  /** Show this picture of the run. */
  show({ events, eventCount, ending }) {
    for (const event of events) {
      const { item, button, state, note } = this.#rows.get(event.place) ?? this.#addRow(event);
      const times = timesText(event, this.#layout);
      const reason = event.overriddenBy && `by ${event.overriddenBy}`;
      const text = stateText(event, Boolean(ending?.verdict));
      item.className = event.state;
      item.title = reason ? `${text} ${reason}. It is in force ${times}.` : "";
      setText(state, text);
      setText(note, reason ?? times);
      setAvailable(button, event.canEnd && !ending);
    }
    const unlisted = eventCount - events.length;
    const rest = unlisted ? `The scenario has ${counted(unlisted, "more event")}.` : "";
    const none = "There are none so far. What you inject is saved with the run.";
    setText(byId("events-note"), events.length ? rest : none);
  }

  #addRow({ place, label, values }) {
    const button = element("button", { type: "button", className: "small", ariaLabel: `End ${label}` }, "End");
    button.onclick = () => {
      if (!isAvailable(button)) return;
      setAvailable(button, false);
      this.#send({ do: "end", place });
    };
    const state = element("strong");
    const note = element("small");
    const name = element("div", {}, label, " ", element("span", {}, values.join(", ")));
    const item = element("li", {}, name, button, state, note);
    byId("events").append(item);
    this.#rows.set(place, { item, button, state, note });
    return this.#rows.get(place);
  }
}
