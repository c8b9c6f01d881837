// Numbers as text, and making elements. Text reaches the page only as textContent, so a name can never be markup.

export const HOUR = 3600; // seconds
const DAY = 24 * HOUR;

/** The element with this id. */
export const byId = (id) => document.getElementById(id);

/** A new element with these properties and children. Children that are strings stay text. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Set an element's text, unless it has that text already. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** A number with at most this many significant digits. */
export const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits))).replace("-", "−");

/** A number with this many decimals and its unit, or a dash if there is none. */
export function fixed(value, decimals, unit) {
  if (value === null || value === undefined) return "–";
  return `${value
    .toFixed(decimals)
    .replace(/^-(?=[0.]*$)/, "")
    .replace("-", "−")} ${unit}`;
}

/** A share, as in "61 %". */
export const percent = (share) => `${rounded(100 * share)} %`;

/** As in "1 warning" or "3 warnings". */
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

/** A value with an SI prefix, as in "20 mV". */
export function prefixed(value, unit) {
  const size = Math.abs(Number(value.toPrecision(3)));
  if (size < 1e-6) return `0 ${unit}`;
  const power = Math.min(Math.floor(Math.log10(size) / 3), 2);
  return `${rounded(value / 1000 ** power)} ${["µ", "m", "", "k", "M"][power + 2]}${unit}`;
}

/** The unit of time that suits this many seconds: its size and its name. */
export function timeUnit(seconds) {
  if (seconds >= 2 * DAY) return [DAY, "days"];
  if (seconds >= 2 * HOUR) return [HOUR, "h"];
  if (seconds >= 600) return [60, "min"];
  return seconds >= 1 || seconds === 0 ? [1, "s"] : [1e-3, "ms"];
}

/** A length of time, roughly. */
export function duration(seconds, digits = 4) {
  const [size, name] = timeUnit(seconds);
  return `${rounded(seconds / size, digits)} ${name}`;
}

/** An instant of a run, exact to the tick. A long run has days, hours, minutes and seconds. */
export function instant(seconds, { period, duration: length }) {
  const decimals = period.toFixed(6).replace(/0+$/, "").split(".")[1].length;
  if (length <= HOUR) return `${seconds.toFixed(decimals)} s`;
  const whole = Math.floor(seconds);
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  const rest = decimals ? (seconds - whole).toFixed(decimals).slice(1) : "";
  const clock = `${two((whole % DAY) / HOUR)}:${two((whole % HOUR) / 60)}:${two(whole % 60)}${rest}`;
  return seconds < DAY ? clock : `${Math.floor(seconds / DAY)} d ${clock}`;
}

// Of an array of numbers.
export const sum = (values) => values.reduce((total, value) => total + value, 0);
export const mean = (values) => sum(values) / values.length;
export const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
export const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

/** "cell 3" or "cells 3–4". */
export const cellRange = ([first, last]) => (first === last ? `cell ${first}` : `cells ${first}–${last}`);

const hasAValueForEachCell = (command, circuit) => command.startsWith("[") && circuit !== "modular-bridge";

/** A module's command in a few letters. A duty has three decimals, and a bridge's own times are in microseconds. */
export function commandSummary(command, circuit) {
  if (hasAValueForEachCell(command, circuit)) {
    const values = JSON.parse(command);
    return `${values.filter(Boolean).length} of ${values.length} on`;
  }
  if (command.startsWith("[")) {
    const [closes, opens] = JSON.parse(command).map((seconds) => rounded(seconds * 1e6));
    return `${closes}–${opens} µs`;
  }
  return Number(command) > 0 ? Number(command).toFixed(3) : command || "–";
}

/** The same, but a module of many cells names those that are on, by their numbers in the pack. */
export function commandText(command, circuit, [firstCell]) {
  const transfer = command.match(/^(\d+) to (\d+)$/);
  if (transfer) return `cell ${firstCell - 1 + Number(transfer[1])} to cell ${firstCell - 1 + Number(transfer[2])}`;
  if (!hasAValueForEachCell(command, circuit)) return commandSummary(command, circuit);
  const cells = JSON.parse(command).flatMap((value, k) => (value ? [firstCell + k] : []));
  return cells.length ? `on: ${cells.join(", ")}` : "off";
}
