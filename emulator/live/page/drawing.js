// What is painted behind the pack's buttons: how full each cell is, the flowing charge, and the links.

import { COLOURS } from "./paint.js";
import { most } from "./text.js";

const VISIBLE = 0.04; // of the largest current
const OPACITY = { empty: 0.1, surface: 0.5, bottom: 0.3, outline: 0.8 }; // faint enough to read a label over it
const SMALL_OPACITY = { empty: 0.3, full: 0.95 };
const POLE_WIDTH = 0.28; // of a cell's width, for the cap that makes it look like one
// Places and sizes are shares of the height that the flow has, chosen so that an arrow never touches the band.
const BAND = { place: 0.66, widest: 0.46, thinnest: 0.3, colour: "#1b5878" };
const CHEVRON = { height: 0.62, leastPixels: 1.2, spacing: 0.3, gapPixels: 8 };
const ARROW = { place: 0.24, smallest: 0.11, growth: 0.11, flatness: 0.7, leastScale: 0.25, leastAmperes: 1e-4 };
const LINK_BEND = 12; // pixels in which a link's line turns
const STALE_DASHES = [3, 3];
const LINK_COLOURS = { fresh: "#415680", old: COLOURS.warn, stale: COLOURS.bad };

/**
 * The net current that passes from each cell to the next one, from the cells' own balancing currents.
 * What the circuit loses passes nowhere, so bleed resistors give none. In a ring it takes the shorter way.
 */
function flowsAlong(currents, isRing) {
  const total = (sign) => currents.reduce((sum, current) => sum + Math.max(sign * current, 0), 0);
  const given = total(1);
  const taken = total(-1);
  const moved = Math.min(given, taken);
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

function drawSmallCell(context, { x, y, width, height }, fill, colour) {
  context.fillStyle = colour(SMALL_OPACITY.empty);
  context.fillRect(x, y, width, height);
  context.fillStyle = colour(SMALL_OPACITY.full);
  context.fillRect(x, y + height * (1 - fill), width, height * fill);
}

function drawLabelledCell(context, { x, y, width, height }, fill, colour, radius) {
  const gradient = context.createLinearGradient(0, y, 0, y + height);
  gradient.addColorStop(1 - fill, colour(OPACITY.empty));
  gradient.addColorStop(1 - fill, colour(OPACITY.surface));
  gradient.addColorStop(1, colour(OPACITY.bottom));
  context.beginPath();
  context.roundRect(x + 0.5, y + 0.5, width - 1, height - 1, radius); // a line is sharp on a pixel's middle
  context.fillStyle = gradient;
  context.fill();
  Object.assign(context, { lineWidth: 1, strokeStyle: colour(OPACITY.outline), fillStyle: colour(OPACITY.outline) });
  context.stroke();
  context.fillRect(x + (width * (1 - POLE_WIDTH)) / 2, y - radius / 2 + 0.5, width * POLE_WIDTH, radius / 2);
}

/** Each cell as a gauge. `fills` run from 0 to 1, and `levels` gives the colours. Small cells get a number a row. */
export function drawCells(context, { cells, size, columns }, fills, levels) {
  const isSmall = size.name === "small";
  cells.forEach((box, k) => {
    const fill = Math.min(Math.max(fills[k], 0), 1);
    const colour = (opacity) => levels.colour(k, opacity);
    if (isSmall) drawSmallCell(context, box, fill, colour);
    else drawLabelledCell(context, box, fill, colour, size.radius);
  });
  if (!isSmall) return;
  Object.assign(context, { fillStyle: COLOURS.faint, textAlign: "right", textBaseline: "middle" });
  for (let k = 0; k < cells.length; k += columns) {
    context.fillText(k + 1, cells[k].x - 2 * size.gap, cells[k].y + size.cell / 2);
  }
}

/** Add the band from `from` to `to` and its chevrons. `flow` is a signed share of the full scale. */
function addBand({ bands, chevrons }, { from, to, y }, flow, { widest, spacing, phase }) {
  const share = Math.min(Math.abs(flow), 1);
  if (share < VISIBLE) return;
  const way = Math.sign(flow);
  const half = (widest * (BAND.thinnest + (1 - BAND.thinnest) * share)) / 2;
  const tip = Math.max(half * CHEVRON.height, CHEVRON.leastPixels);
  bands.rect(from, y - half, to - from, 2 * half);
  for (let x = from + (way > 0 ? phase : 1 - phase) * spacing; x < to; x += spacing) {
    chevrons.moveTo(x - (way * tip) / 2, y - tip);
    chevrons.lineTo(x + (way * tip) / 2, y);
    chevrons.lineTo(x - (way * tip) / 2, y + tip);
  }
}

/** Add a triangle that points down for a positive `half`, and otherwise up. */
function addArrow(path, x, y, half) {
  path.moveTo(x - half, y - half * ARROW.flatness);
  path.lineTo(x + half, y - half * ARROW.flatness);
  path.lineTo(x, y + half * ARROW.flatness);
}

/** A band under the cells that is as wide as the flow, and an arrow into or out of each cell. `phase` moves them. */
export function drawFlows(context, { cells, size, pitch, columns }, currents, flows, fullScale, phase) {
  const chevronsACell = Math.max(Math.round(pitch / (size.flow * CHEVRON.spacing + CHEVRON.gapPixels)), 1);
  const look = { widest: size.flow * BAND.widest, spacing: pitch / chevronsACell, phase };
  const paths = Object.fromEntries(["rail", "bands", "chevrons", "gives", "takes"].map((name) => [name, new Path2D()]));
  const largestOwn = Math.max(most(currents.map(Math.abs)), fullScale * ARROW.leastScale);
  cells.forEach((cell, k) => {
    const x = cell.x + cell.width / 2;
    const bottom = cell.y + cell.height;
    const y = bottom + size.flow * BAND.place;
    paths.rail.moveTo(x, bottom);
    paths.rail.lineTo(x, y);
    paths.rail.moveTo(x - pitch / 2, y);
    paths.rail.lineTo(x + pitch / 2, y);

    const endsRow = (k + 1) % columns === 0 || k === cells.length - 1;
    addBand(paths, { from: x, to: x + (endsRow ? pitch / 2 : pitch), y }, flows[k] / fullScale, look);
    if (k % columns === 0) addBand(paths, { from: x - pitch / 2, to: x, y }, flows.at(k - 1) / fullScale, look);

    const share = Math.abs(currents[k]) / largestOwn;
    if (share < VISIBLE || Math.abs(currents[k]) < ARROW.leastAmperes) return;
    const half = Math.sign(currents[k]) * size.flow * (ARROW.smallest + ARROW.growth * share);
    addArrow(currents[k] > 0 ? paths.gives : paths.takes, x, bottom + size.flow * ARROW.place, half);
  });
  Object.assign(context, { lineWidth: 1, strokeStyle: COLOURS.rule, fillStyle: BAND.colour });
  context.stroke(paths.rail);
  context.fill(paths.bands);
  Object.assign(context, { lineWidth: size.line, strokeStyle: COLOURS.flow, fillStyle: COLOURS.flow });
  context.stroke(paths.chevrons);
  context.fill(paths.takes);
  context.fillStyle = COLOURS.warn;
  context.fill(paths.gives);
}

/** A line from each link's button to its modules. `states` has "fresh", "old" or "stale" for each link. */
export function drawLinks(context, { links, size }, states) {
  const paths = { fresh: new Path2D(), old: new Path2D(), stale: new Path2D() };
  for (const { number, ends, x, y, width, height, endY } of links) {
    const path = paths[states[number - 1]];
    const middle = x + width / 2;
    const level = y + height / 2;
    for (const end of ends) {
      const way = Math.sign(middle - end);
      const start = end + (way * size.space) / 2; // so that two links of one module do not touch
      path.moveTo(start, endY);
      path.quadraticCurveTo(start, level, start + way * Math.min(Math.abs(middle - start), LINK_BEND), level);
      path.lineTo(middle, level);
    }
  }
  context.lineWidth = size.line;
  for (const [state, path] of Object.entries(paths)) {
    context.strokeStyle = LINK_COLOURS[state];
    context.setLineDash(state === "stale" ? STALE_DASHES : []);
    context.stroke(path);
  }
  context.setLineDash([]);
}
