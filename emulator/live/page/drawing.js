// What is painted behind the pack's buttons: how full each cell is, the flowing charge, and the links.

import { COLOURS } from "./paint.js";
import { most } from "./text.js";

const VISIBLE = 0.04; // of the largest current
const TEXT_TOP = 22,
  TEXT_BOTTOM = 58; // pixels of a cell that hold text, which no bright line should cross
const LINK_COLOURS = { fresh: "#415680", old: COLOURS.warn, stale: COLOURS.bad };

/**
 * The net current that passes from each cell to the next one, from the cells' own balancing currents.
 * What the circuit loses passes nowhere, so bleed resistors give none. In a ring it takes the shorter way.
 */
function flowsAlong(currents, isRing) {
  const total = (sign) => currents.reduce((sum, current) => sum + Math.max(sign * current, 0), 0);
  const [given, taken] = [total(1), total(-1)],
    moved = Math.min(given, taken);
  let sum = 0;
  const flows = currents.map((current) => (sum += moved ? (current * moved) / (current > 0 ? given : taken) : 0));
  const median = isRing ? flows.toSorted((a, b) => a - b)[flows.length >> 1] : 0;
  return flows.map((flow) => flow - median);
}

/**
 * The flow from each cell to the next. Where a converter joins each two cells, one that is off divides the string.
 * So does the end of each module, if the circuit moves charge only within modules.
 */
export function flowsBetween({ current, commands }, { isRing, levelsModules, modules }, { overlap }) {
  if (levelsModules && !overlap) return flowsAlong(current, isRing);
  const ends = overlap
    ? [0, ...commands.flatMap((command, k) => (command === "off" ? [k + 1] : [])), current.length]
    : [0, ...modules.map(([, last]) => last)];
  return ends.slice(1).flatMap((end, k) => flowsAlong(current.slice(ends[k], end), false));
}

/** Each cell as a gauge. `fills` run from 0 to 1, and `levels` gives the colours. */
export function drawCells(context, { cells, size, columns }, fills, levels) {
  const isSmall = size.name === "small",
    radius = { large: 7, medium: 5, small: 2 }[size.name];
  cells.forEach(({ x, y, width, height }, k) => {
    const level = y + height * (1 - Math.min(Math.max(fills[k], 0), 1)),
      colour = (opacity) => levels.colour(k, opacity);
    context.fillStyle = colour(isSmall ? 0.3 : 0.1);
    if (isSmall) {
      context.fillRect(x, y, width, height);
      context.fillStyle = colour(0.95);
      context.fillRect(x, level, width, y + height - level);
      return;
    }
    context.beginPath();
    context.roundRect(x + 0.5, y + 0.5, width - 1, height - 1, radius);
    context.fill();
    const gradient = context.createLinearGradient(0, y, 0, y + height),
      share = (level - y) / height;
    const bright = level > y + TEXT_TOP && level < y + height - TEXT_BOTTOM ? share + 2 / height : share;
    for (const [at, opacity] of [
      [share, 0],
      [share, 1],
      [bright, 1],
      [bright, 0.62],
      [1, 0.3],
    ])
      gradient.addColorStop(at, colour(opacity));
    context.fillStyle = gradient;
    context.fill();
    context.lineWidth = 1;
    context.strokeStyle = context.fillStyle = colour(0.8);
    context.stroke();
    context.fillRect(x + width * 0.36, y - radius / 2 + 0.5, width * 0.28, radius / 2);
  });
  if (!isSmall) return;
  Object.assign(context, { fillStyle: COLOURS.faint, textAlign: "right", textBaseline: "middle" });
  for (let k = 0; k < cells.length; k += columns) context.fillText(k + 1, cells[k].x - 5, cells[k].y + size.cell / 2);
}

/** A band under the cells that is as wide as the flow, and an arrow into or out of each cell. `phase` moves them. */
export function drawFlows(context, { cells, size, pitch, columns }, currents, flows, fullScale, phase) {
  const widest = size.flow * 0.46,
    spacing = pitch / Math.max(Math.round(pitch / (size.flow * 0.3 + 8)), 1);
  const bands = new Path2D(),
    chevrons = new Path2D(),
    rail = new Path2D(),
    arrows = [new Path2D(), new Path2D()];
  const largestOwn = Math.max(most(currents.map(Math.abs)), fullScale / 4);
  const band = (from, to, y, flow) => {
    const share = Math.min(Math.abs(flow) / fullScale, 1),
      way = Math.sign(flow);
    if (share < VISIBLE) return;
    const half = (widest * (0.3 + 0.7 * share)) / 2,
      tip = Math.max(half * 0.62, 1.2);
    bands.rect(from, y - half, to - from, 2 * half);
    for (let x = from + (way > 0 ? phase : 1 - phase) * spacing; x < to; x += spacing) {
      chevrons.moveTo(x - way * tip * 0.5, y - tip);
      chevrons.lineTo(x + way * tip * 0.5, y);
      chevrons.lineTo(x - way * tip * 0.5, y + tip);
    }
  };
  cells.forEach((cell, k) => {
    const x = cell.x + cell.width / 2,
      bottom = cell.y + cell.height,
      y = bottom + size.flow * 0.66;
    const endsRow = (k + 1) % columns === 0 || k === cells.length - 1;
    rail.moveTo(x, bottom);
    rail.lineTo(x, y);
    rail.moveTo(x - pitch / 2, y);
    rail.lineTo(x + pitch / 2, y);
    band(x, x + (endsRow ? pitch / 2 : pitch), y, flows[k]);
    if (k % columns === 0) band(x - pitch / 2, x, y, flows.at(k - 1));
    const share = Math.abs(currents[k]) / largestOwn,
      gives = currents[k] > 0;
    if (share < VISIBLE || Math.abs(currents[k]) < 1e-4) return;
    const half = size.flow * (0.07 + 0.1 * share) + 0.6,
      middle = bottom + size.flow * 0.24,
      tip = gives ? half : -half;
    const arrow = arrows[Number(gives)];
    arrow.moveTo(x - half * 1.15, middle - tip * 0.8);
    arrow.lineTo(x + half * 1.15, middle - tip * 0.8);
    arrow.lineTo(x, middle + tip * 0.8);
  });
  Object.assign(context, { lineWidth: 1, strokeStyle: COLOURS.rule, fillStyle: "#1b5878" });
  context.stroke(rail);
  context.fill(bands);
  Object.assign(context, { lineWidth: size.name === "large" ? 2 : 1.2, strokeStyle: COLOURS.flow });
  context.stroke(chevrons);
  [COLOURS.flow, COLOURS.warn].forEach((colour, gives) => {
    context.fillStyle = colour;
    context.fill(arrows[gives]);
  });
}

/** A line from each link's button to its modules. `states` has "fresh", "old" or "stale" for each link. */
export function drawLinks(context, { links, size }, states) {
  const paths = { fresh: new Path2D(), old: new Path2D(), stale: new Path2D() };
  for (const { number, ends, x, y, width, height, endY } of links) {
    const path = paths[states[number - 1]],
      middle = x + width / 2,
      level = y + height / 2;
    for (const end of ends) {
      const start = end + Math.sign(middle - end) * size.space * 0.4;
      path.moveTo(start, endY);
      path.quadraticCurveTo(
        start,
        level,
        start + Math.sign(middle - end) * Math.min(Math.abs(middle - start), 12),
        level,
      );
      path.lineTo(middle, level);
    }
  }
  context.lineWidth = size.name === "large" ? 1.5 : 1;
  for (const [state, path] of Object.entries(paths)) {
    context.strokeStyle = LINK_COLOURS[state];
    context.setLineDash(state === "stale" ? [3, 3] : []);
    context.stroke(path);
  }
  context.setLineDash([]);
}
