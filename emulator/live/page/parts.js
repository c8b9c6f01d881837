// The parts that can be clicked: what each is called, and what is known of it.
// A part is {kind, number}. Its kind is "cell", "sensor", "module" or "link", and its number counts from 1.

import { actsNow } from "./events.js";
import { cellRange, commandText, duration, fixed, percent, prefixed, sum } from "./text.js";

/** A part as a key, such as "cell 3". The whole pack, which is null, has the empty key. */
export const partKey = (part) => (part ? `${part.kind} ${part.number}` : "");

/** The part whose button this element is, or is in. Null if there is none. */
export function partOf(target) {
  const { kind, number } = target.closest("[data-kind]")?.dataset ?? {};
  return kind ? { kind, number: Number(number) } : null;
}

/** A part's name, to head its values. */
export function partName({ kind, number }, layout) {
  if (kind === "link") return `Link ${layout.links[number - 1].join("–")}`;
  return `${kind[0].toUpperCase()}${kind.slice(1)} ${number}`;
}

/** The age of the older direction of a link in ticks; Infinity if one of them has carried nothing. */
export const olderAge = (ages) => (ages.includes(-1) ? Infinity : Math.max(...ages));

/** An age in ticks as a length of time. */
export const ageText = (ticks, { period }) => (ticks < 0 || ticks === Infinity ? "none" : duration(ticks * period, 3));

const charge = (share) => (share === null || share === undefined ? "none" : fixed(100 * share, 2, "%"));

function cellFacts(number, layout, picture) {
  const k = number - 1;
  const current = picture.current[k];
  const modules = layout.modules.flatMap(([first, last], m) => (first <= number && number <= last ? [m + 1] : []));
  const harm = picture.harm.filter(({ cell }) => cell === number).map(({ kind }) => kind);
  return [
    layout.hasSoc && ["State of charge", charge(picture.soc[k])],
    layout.hasSoc && ["The agents' estimate", charge(picture.estimate?.[k])],
    ["Terminal voltage", fixed(picture.voltage[k], 4, "V")],
    ["Rest voltage", fixed(picture.rest[k], 4, "V")],
    ["Temperature", fixed(picture.temperature[k], 1, "°C")],
    ["Balancing current", current ? `${prefixed(Math.abs(current), "A")} ${current > 0 ? "out" : "in"}` : "0 A"],
    [modules.length > 1 ? "Modules" : "Module", modules.join(" and ")],
    layout.hasSoc && ["Harm", harm.join(", ") || "none"],
  ];
}

function sensorFacts(number, layout, picture) {
  const [first, last] = layout.sensors[number - 1];
  const across = (values) => fixed(sum(values.slice(first - 1, last)), 4, "V");
  const trust = picture.suspect.includes(number) ? "suspect it" : "do not suspect it";
  return [
    ["Measures", cellRange([first, last])],
    ["Reading", picture.reading[first - 1] === null ? "none" : across(picture.reading)],
    ["True voltage", across(picture.voltage)],
    ["The agents", layout.checksSensors ? trust : "do not check it"],
  ];
}

function moduleFacts(number, layout, picture) {
  const cells = layout.modules[number - 1];
  return [
    ["Serves", cellRange(cells)],
    ["Its agent is", picture.crashed.includes(number) ? "down" : "running"],
    ["It commands", commandText(picture.asked[number - 1], layout.circuit, cells)],
    ["The circuit does", commandText(picture.commands[number - 1], layout.circuit, cells)],
  ];
}

function lossText({ cuts, loss, burst_loss: bursts }) {
  if (cuts) return "down";
  return bursts ? `${percent(loss)}, ${percent(bursts)} in bursts` : percent(loss);
}

function linkFacts(number, layout, picture) {
  const [low, high] = layout.links[number - 1];
  const { distinct, ofLink } = picture.linkConditions;
  const directions = [`${low} → ${high}`, `${high} → ${low}`].flatMap((direction, way) => {
    const condition = distinct[ofLink[number - 1][way]];
    if (!condition) return [];
    const jitter = condition.jitter ? ` ± ${duration(condition.jitter)}` : "";
    return [
      [`Last packet's age, ${direction}`, ageText(picture.ages[number - 1][way], layout)],
      [`Delay, ${direction}`, duration(condition.delay) + jitter],
      [`Loss, ${direction}`, lossText(condition)],
    ];
  });
  return [...directions, ["Stale after", ageText(layout.staleTicks, layout)]];
}

const FACTS = { cell: cellFacts, sensor: sensorFacts, module: moduleFacts, link: linkFacts };

/** What is known of a part now, as pairs of a name and a value. The names stay the same over the run. */
export function factsOf(part, layout, picture) {
  const faults = picture.events.filter((event) => actsNow(event) && event.parts.includes(partKey(part)));
  const facts = FACTS[part.kind](part.number, layout, picture).filter(Boolean);
  return [...facts, ["Faults", faults.map(({ type }) => type).join(", ") || "none"]];
}
