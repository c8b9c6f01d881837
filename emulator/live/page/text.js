// Numbers as text, and making elements. Text reaches the page only as textContent, so a name can never be markup.

const HOUR = 3600,
  DAY = 86400;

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
export function duration(seconds) {
  const [size, name] = timeUnit(seconds);
  return `${rounded(seconds / size, 4)} ${name}`;
}

/** An instant of a run, exact to the tick. A long run has days, hours, minutes and seconds. */
export function instant(seconds, { period, duration: length }) {
  const decimals = period.toFixed(6).replace(/0+$/, "").split(".")[1].length;
  if (length <= HOUR) return `${seconds.toFixed(decimals)} s`;
  const whole = Math.floor(seconds),
    two = (value) => String(Math.floor(value)).padStart(2, "0");
  const rest = decimals ? (seconds - whole).toFixed(decimals).slice(1) : "";
  const clock = `${two((whole % DAY) / HOUR)}:${two((whole % HOUR) / 60)}:${two(whole % 60)}${rest}`;
  return seconds < DAY ? clock : `${Math.floor(seconds / DAY)} d ${clock}`;
}

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;
export const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
export const most = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);

/** "cell 3" or "cells 3–4". */
export const cellRange = ([first, last]) => (first === last ? `cell ${first}` : `cells ${first}–${last}`);

const areGateTimes = (command, circuit) => circuit === "modular-bridge" && command.startsWith("[");

/** A module's command in a few letters. A duty has three decimals, and a bridge's own times are in microseconds. */
export function commandText(command, circuit) {
  if (command && areGateTimes(command, circuit)) {
    const [closes, opens] = JSON.parse(command).map((seconds) => rounded(seconds * 1e6));
    return `${closes}–${opens} µs`;
  }
  return Number(command) > 0 ? Number(command).toFixed(3) : command || "–";
}

/** The same for a module's button. A list with a number for each cell is only counted. */
export function commandSummary(command, circuit) {
  if (!command.startsWith("[") || areGateTimes(command, circuit)) return commandText(command, circuit);
  const numbers = JSON.parse(command);
  return `${numbers.filter(Boolean).length} of ${numbers.length} on`;
}
