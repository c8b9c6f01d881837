// The figures at the top of the page.

import { LOSS, SPREAD, USABLE } from "./points.js";
import { contactorTile } from "./protection.js";
import { HOUR, byId, element, fixed, least, most, prefixed, setText, sum } from "./text.js";

const MOST_SUSPECTS_NAMED = 3; // more do not fit into a tile

// A tile has a name, a value and a note. Its `look` is the class of its value.

function spreadTile({ hasSoc, goal }, { now, harm }, first) {
  const text = (spread) => (hasSoc ? fixed(100 * spread, 2, "%") : prefixed(spread, "V"));
  const tile = { name: `Spread of ${hasSoc ? "charge" : "voltage"}`, value: text(now[SPREAD]) };
  if (harm.length) return { ...tile, note: "cell harmed", look: "bad" };
  if (now[SPREAD] <= goal) return { ...tile, note: "within its goal", look: "good" };
  return { ...tile, note: `at first ${text(first[SPREAD])}` };
}

function capacityTile({ now }, first) {
  const text = (charge) => (charge < 1 ? prefixed(charge, "Ah") : fixed(charge, charge < 10 ? 3 : 2, "Ah"));
  return { name: "Usable capacity", value: text(now[USABLE]), note: `at first ${text(first[USABLE])}` };
}

function packTile({ voltage, load }) {
  const note = load ? `${load > 0 ? "gives" : "takes"} ${prefixed(Math.abs(load), "A")}` : "at rest";
  return { name: "Pack", value: fixed(sum(voltage), 1, "V"), note };
}

function lossTile({ hasSoc }, { now }) {
  const value = hasSoc ? prefixed(now[LOSS] / HOUR, "Wh") : prefixed(now[LOSS], "J");
  return { name: "Balancing loss", value, note: "so far" };
}

function heatTile({ temperature }) {
  const warmest = most(temperature);
  const note = warmest > least(temperature) ? `cell ${temperature.indexOf(warmest) + 1}` : "all the same";
  return { name: "Warmest cell", value: fixed(warmest, 1, "°C"), note };
}

/** The sensors that the agents distrust. While any agent falls back, the note says why. */
function suspectsTile({ sensors }, { suspect, suspectCurrent, fallbacks }) {
  const names = [...(suspectCurrent ? ["current"] : []), ...suspect.map((number) => `S${number}`)];
  const value = names.length > MOST_SUSPECTS_NAMED ? `${names[0]} and ${names.length - 1} more` : names.join(", ");
  const count = `${suspect.length} of ${sensors.length} voltage sensors`;
  const note = fallbacks.length ? `fallback: ${fallbacks.join(", ")}` : count;
  return { name: "Suspect sensors", value: value || "none", note, look: value && "suspect", isWide: true };
}

export class Tiles {
  /** The plots' first point, with which the present is compared. */
  first;
  #layout;

  constructor(layout) {
    this.#layout = layout;
  }

  /** Show the figures of this picture. */
  show(picture) {
    const layout = this.#layout;
    const tiles = [
      spreadTile(layout, picture, this.first),
      layout.hasSoc && capacityTile(picture, this.first),
      packTile(picture),
      layout.protection && contactorTile(picture),
      lossTile(layout, picture),
      heatTile(picture),
      layout.checksSensors && suspectsTile(layout, picture),
    ];
    tiles.filter(Boolean).forEach((tile, k) => {
      const box = byId("tiles").children[k] ?? this.#add(tile);
      const [figure, note] = box.lastChild.children;
      setText(figure, tile.value);
      setText(note, tile.note);
      figure.className = tile.look ?? "";
      note.title = tile.note;
    });
  }

  #add({ name, isWide }) {
    const values = element("dd", {}, element("span"), element("small"));
    const box = element("div", { className: isWide ? "wide" : "" }, element("dt", {}, name), values);
    return byId("tiles").appendChild(box);
  }
}
