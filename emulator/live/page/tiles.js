// The figures at the top of the page.

import { LOSS, SPREAD, USABLE } from "./points.js";
import { contactorTile } from "./protection.js";
import { byId, element, fixed, least, most, prefixed, setText } from "./text.js";

/** The sensors that the agents distrust. While any agent falls back, the note says why. */
function suspectsTile(layout, { suspect, suspectCurrent, fallbacks }) {
  const names = [...(suspectCurrent ? ["current"] : []), ...suspect.map((number) => `S${number}`)];
  const note = fallbacks.length ? `fallback: ${fallbacks.join(", ")}` : `${suspect.length} of ${layout.sensors.length}`;
  return ["Suspect sensors", names.join(", ") || "none", note, names.length ? "suspect" : ""];
}

/** For each tile: its name, its value, a note, and the class of its value. */
function tilesOf(layout, picture, first) {
  const { now, load, temperature } = picture,
    isHarmed = picture.harm.length > 0,
    hasSoc = layout.hasSoc;
  const spread = (value) => (hasSoc ? fixed(100 * value, 2, "%") : prefixed(value, "V"));
  const capacity = (value) => (value < 1 ? prefixed(value, "Ah") : fixed(value, value < 10 ? 3 : 2, "Ah")),
    isWithinGoal = now[SPREAD] <= layout.goal;
  const packVoltage = picture.voltage.reduce((sum, volts) => sum + volts, 0),
    warmest = most(temperature);
  return [
    [
      `Spread of ${hasSoc ? "charge" : "voltage"}`,
      spread(now[SPREAD]),
      isHarmed ? "cell harmed" : isWithinGoal ? "within its goal" : `at first ${spread(first[SPREAD])}`,
      isHarmed ? "bad" : isWithinGoal ? "good" : "",
    ],
    hasSoc && ["Usable capacity", capacity(now[USABLE]), `at first ${capacity(first[USABLE])}`],
    [
      "Pack",
      fixed(packVoltage, 1, "V"),
      load ? `${load > 0 ? "gives" : "takes"} ${prefixed(Math.abs(load), "A")}` : "at rest",
    ],
    layout.protection && contactorTile(picture),
    ["Balancing loss", hasSoc ? prefixed(now[LOSS] / 3600, "Wh") : prefixed(now[LOSS], "J"), "so far"],
    [
      "Warmest cell",
      fixed(warmest, 1, "°C"),
      warmest > least(temperature) ? `cell ${temperature.indexOf(warmest) + 1}` : "all the same",
    ],
    suspectsTile(layout, picture),
  ].filter(Boolean);
}

/** Show the figures of this picture. `first` is the plots' first point. */
export function showTiles(layout, picture, first) {
  const tiles = tilesOf(layout, picture, first),
    list = byId("tiles");
  if (!list.children.length) {
    list.append(
      ...tiles.map(([name]) =>
        element("div", {}, element("dt", {}, name), element("dd", {}, element("span"), element("small"))),
      ),
    );
  }
  tiles.forEach(([, value, note, className = ""], k) => {
    const [figure, small] = list.children[k].lastChild.children;
    setText(figure, value);
    setText(small, note);
    figure.className = className;
  });
}
