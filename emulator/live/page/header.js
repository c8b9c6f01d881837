// The page's header: the run's name, its clock, and the controls of its pace.

import { TIME } from "./points.js";
import { HOUR, byId, duration, instant, rounded, setText } from "./text.js";

/** By the key cells.model. */
const CELL_NAMES = { nmc: "NMC", lfp: "LFP", table: "battery" };

const RATE_WINDOW = 1000; // milliseconds over which the speed is measured
const ECHO_TIME = 1000; // milliseconds after the slider was moved, in which a picture may still have the speed before

/** Show a word on what the run is doing. `look` is its class. */
export function showStatus(text, look) {
  setText(byId("status"), text);
  byId("status").className = look;
}

export class Header {
  #layout;
  #isPaused = false;
  #speedMovedAt = -Infinity;
  #measuredFrom = null; // the wall time and the run's time at which the present measurement of speed began

  /** `send` passes a request to the run. */
  constructor(layout, send) {
    this.#layout = layout;
    document.title = `${layout.name} · packemu live`;
    setText(byId("name"), layout.name);
    byId("name").title = [layout.name, layout.description].filter(Boolean).join("\n");
    const about = [
      `${layout.cells} ${CELL_NAMES[layout.cellModel] ?? layout.cellModel} cells`,
      `${layout.circuit} circuit`,
      layout.controller === "none" ? "no balancing" : `${layout.controller} controller`,
      `tick ${duration(layout.period)}`,
    ];
    byId("about").title = byId("about").textContent = about.join(" · ");
    const isClockInSeconds = layout.duration <= HOUR;
    setText(byId("duration"), `of ${isClockInSeconds ? `${layout.duration} s` : duration(layout.duration)}`);
    byId("pause").onclick = () => send({ do: this.#isPaused ? "resume" : "pause" });
    byId("step").onclick = () => send({ do: "step" });
    byId("speed").oninput = ({ target }) => {
      this.#speedMovedAt = performance.now();
      const isFastest = target.value === target.max;
      send({ do: "speed", speed: isFastest ? null : 2 ** target.valueAsNumber });
    };
  }

  /** Show this picture of the run. */
  show(picture) {
    const { ending, isPaused, hasStarted, now } = picture;
    this.#isPaused = isPaused;
    setText(byId("time"), instant(now[TIME], this.#layout));
    byId("progress").value = ending && !ending.error ? 1 : now[TIME] / this.#layout.duration;
    setText(byId("pause"), isPaused && !ending ? "Resume" : "Pause");
    byId("pause").disabled = byId("step").disabled = Boolean(ending);
    byId("speed").disabled = Boolean(ending || this.#layout.realtime);
    if (ending?.error) showStatus("Stopped", "failed");
    else if (ending) showStatus("Finished", "");
    else if (!hasStarted) showStatus("Waiting", "paused");
    else if (isPaused) showStatus("Paused", "paused");
    else showStatus("Running", "running");
    this.#showSpeed(picture);
  }

  /** The speed that the run really has, which is lower than the slider asks if the machine cannot keep up. */
  #showSpeed({ now, speed, isPaused, ending, hasStarted }) {
    const slider = byId("speed");
    const isBeingMoved = performance.now() - this.#speedMovedAt < ECHO_TIME;
    if (!isBeingMoved) slider.value = speed === null ? slider.max : Math.log2(speed);
    slider.ariaValueText = speed === null ? "as fast as possible" : `${rounded(speed)} times the usual speed`;
    if (isPaused || ending || !hasStarted) {
      this.#measuredFrom = null;
      setText(byId("speed-value"), "");
      return;
    }
    const present = { wall: performance.now(), time: now[TIME] };
    const from = (this.#measuredFrom ??= present);
    if (present.wall - from.wall < RATE_WINDOW || present.time === from.time) return;
    const factor = (1000 * (present.time - from.time)) / (present.wall - from.wall);
    setText(byId("speed-value"), `${factor.toLocaleString("en", { maximumSignificantDigits: 2 })} × real time`);
    this.#measuredFrom = present;
  }
}
