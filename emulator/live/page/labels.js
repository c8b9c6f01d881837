// The text and the classes of each part's button in the drawing of the string.

import { actsNow } from "./events.js";
import { ageText, olderAge } from "./parts.js";
import { commandSummary } from "./text.js";

const LETTER_WIDTH = 7; // pixels that a letter of a module's label takes at most

const tight = (text) => text.replace(" days", "d").replace(" ", "");

/** "fresh", "old" or "stale" for each link. One is old at half the age at which it is stale. */
export function linkStates({ staleTicks }, { ages, tick }) {
  return ages.map(olderAge).map((age) => {
    const ticks = Math.min(age, tick); // a link that has carried nothing is as old as the run
    return ticks > staleTicks ? "stale" : ticks > staleTicks / 2 ? "old" : "fresh";
  });
}

// Each of the next four gives the states of a part, and a function for its lines. Small buttons have no lines.

function cellLabels(layout, picture, levels) {
  const harmed = new Set(picture.harm.map(({ cell }) => cell));
  return picture.voltage.map((_, k) => ({
    states: [harmed.has(k + 1) && "harmed", levels.highest === k + 1 && "highest", levels.lowest === k + 1 && "lowest"],
    lines: () => [`${k + 1}`, ...levels.quantities.map(({ key, text }) => tight(text(picture[key][k])))],
  }));
}

function sensorLabels(layout, picture) {
  const suspect = new Set(picture.suspect);
  return layout.sensors.map(([first], k) => {
    const isSilent = picture.reading[first - 1] === null && picture.tick > 0;
    return { states: [suspect.has(k + 1) && "suspect"], lines: () => [isSilent ? "silent" : `S${k + 1}`] };
  });
}

function moduleLabels(layout, picture, geometry) {
  const crashed = new Set(picture.crashed);
  return picture.commands.map((command, k) => ({
    states: [!["off", ""].includes(command) && (command === "P2" ? "back" : "on")],
    lines() {
      const text = crashed.has(k + 1) ? "down" : commandSummary(command, layout.circuit);
      const width = Math.min(...geometry.modules.filter(({ number }) => number === k + 1).map((box) => box.width));
      const named = `M${k + 1}: ${text}`;
      return [named.length * LETTER_WIDTH < width ? named : text];
    },
  }));
}

function linkLabels(layout, picture) {
  return linkStates(layout, picture).map((state, k) => ({
    states: [state],
    lines: () => [tight(ageText(olderAge(picture.ages[k]), layout))],
  }));
}

/** For each part: its key, its button's classes, and its lines of text. */
export function labelsOf(layout, picture, levels, geometry) {
  const partsOf = (events) => new Set(events.flatMap(({ parts }) => parts));
  const faulty = partsOf(picture.events.filter(actsNow));
  const nextFaulty = partsOf(picture.events.filter(({ state }) => state === "next"));
  const isSmall = geometry.size.name === "small";
  const byKind = {
    cell: cellLabels(layout, picture, levels),
    sensor: sensorLabels(layout, picture),
    module: moduleLabels(layout, picture, geometry),
    link: linkLabels(layout, picture),
  };
  return Object.entries(byKind).flatMap(([kind, labels]) =>
    labels.map(({ states, lines }, k) => {
      const key = `${kind} ${k + 1}`;
      const classes = [kind, ...states, faulty.has(key) && "faulty", nextFaulty.has(key) && "next"];
      return { key, className: classes.filter(Boolean).join(" "), lines: isSmall ? [] : lines() };
    }),
  );
}
