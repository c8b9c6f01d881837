// The parts that can be clicked: what each is called, what is known of it, and which events concern it.
// A part is {kind, number}. Its kind is "cell", "sensor", "module" or "link", and its number counts from 1.

import { cellRange, commandText, duration, fixed, mean, prefixed } from "./text.js";

export function partName({ kind, number }, layout) {
  if (kind === "link") return `Link between modules ${layout.links[number - 1].join(" and ")}`;
  return `${kind[0].toUpperCase()}${kind.slice(1)} ${number}`;
}

const sensorOver = (cell, layout) => layout.sensors.findIndex(([first, last]) => first <= cell && cell <= last) + 1;

function modulesOver(cell, layout) {
  const numbers = layout.modules.flatMap(([first, last], k) => (first <= cell && cell <= last ? [k + 1] : []));
  return `module${numbers.length > 1 ? "s" : ""} ${numbers.join(" and ")}`;
}

/** The ways in which an event's keys can name this part. An event fits the part if it has all the keys of one. */
export function keysNaming({ kind, number }, layout) {
  if (kind === "cell") return [{ cell: number }];
  if (kind === "sensor") return [{ sensor: number }, { lead: layout.sensors[number - 1][1] }];
  if (kind === "module") return [{ module: number }, { modules: `[${number}]` }];
  const [from, to] = layout.links[number - 1];
  return [{ from, to, both_ways: true }, { modules: `${from + 1 === to ? 1 : from}-${from}` }];
}

/** The parts that an event acts on, as "kind number". One that acts on all parts of a kind marks none. */
export function partsHitBy({ type, keys }, layout) {
  const links = (isHit) => layout.links.flatMap(([a, b], k) => (isHit(a, b) ? [`link ${k + 1}`] : []));
  if (keys.modules) {
    const group = new Set(keys.modules);
    return links((a, b) => group.has(a) !== group.has(b));
  }
  if (keys.from || keys.to) return links((...ends) => [keys.from, keys.to].every((end) => !end || ends.includes(end)));
  if (keys.lead !== undefined) {
    return layout.sensors.flatMap(([first, last], k) =>
      keys.lead === last || keys.lead === first - 1 ? [`sensor ${k + 1}`] : [],
    );
  }
  const namesSensors = layout.forms.find((form) => form.type === type).fields.some((field) => field.name === "sensor");
  if (namesSensors && keys.cell) return [`sensor ${sensorOver(keys.cell, layout)}`, `cell ${keys.cell}`];
  return ["cell", "sensor", "module"].filter((kind) => keys[kind]).map((kind) => `${kind} ${keys[kind]}`);
}

/** The age of the older direction of a link in ticks; Infinity if one of them has carried nothing. */
export const olderAge = (ages) => (ages.includes(-1) ? Infinity : Math.max(...ages));

export const ageText = (ticks, layout) => (ticks < 0 || ticks === Infinity ? "none" : duration(ticks * layout.period));

const percent = (share) => fixed(share === null ? null : 100 * share, 2, "%");

function cellFacts(number, layout, picture) {
  const k = number - 1,
    current = picture.current[k];
  return [
    ["Served by", modulesOver(number, layout)],
    ...picture.harm.filter(({ cell }) => cell === number).map(({ text }) => ["Harm", text]),
    picture.soc && ["State of charge", percent(picture.soc[k])],
    picture.estimate && ["The agents' estimate", percent(picture.estimate[k])],
    ["Terminal voltage", fixed(picture.voltage[k], 4, "V")],
    picture.soc && ["Rest voltage", fixed(picture.rest[k], 4, "V")],
    ["Temperature", fixed(picture.temperature[k], 1, "°C")],
    ["Balancing current", current ? `${prefixed(Math.abs(current), "A")} ${current > 0 ? "out" : "in"}` : "0 A"],
  ];
}

function sensorFacts(number, layout, picture) {
  const [first, last] = layout.sensors[number - 1],
    sum = (values) => mean(values.slice(first - 1, last)) * (last - first + 1);
  return [
    ["Measures", cellRange([first, last])],
    ["Reading", picture.reading[first - 1] === null ? "none" : fixed(sum(picture.reading), 4, "V")],
    ["True voltage", fixed(sum(picture.voltage), 4, "V")],
    ["The agents", picture.suspect.includes(number) ? "suspect it" : "do not suspect it"],
  ];
}

function moduleFacts(number, layout, picture) {
  return [
    ["Serves", cellRange(layout.modules[number - 1])],
    ["Its agent commands", commandText(picture.asked[number - 1], layout.circuit)],
    ["The circuit does", commandText(picture.commands[number - 1], layout.circuit)],
    ["Its agent is", picture.crashed.includes(number) ? "down" : "running"],
  ];
}

function linkFacts(number, layout, picture) {
  const [a, b] = layout.links[number - 1],
    [forth, back] = picture.ages[number - 1];
  return [
    [`Age of the last packet, ${a} → ${b}`, ageText(forth, layout)],
    [`Age of the last packet, ${b} → ${a}`, ageText(back, layout)],
    ["Stale after", ageText(layout.staleTicks, layout)],
  ];
}

/** What is known of a part now, as pairs of a name and a value. */
export function factsOf({ kind, number }, layout, picture) {
  return { cell: cellFacts, sensor: sensorFacts, module: moduleFacts, link: linkFacts }
    [kind](number, layout, picture)
    .filter(Boolean);
}
