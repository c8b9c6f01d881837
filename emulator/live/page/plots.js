// The running plots.

import { Chart } from "./chart.js";
import { hasBegun } from "./events.js";
import { COLOURS, LEVELS, shade } from "./paint.js";
import { CHARGE_OPEN, DISCHARGE_OPEN, FIRST_CELL, HIGHEST, LOSS, LOWEST, SPREAD, TIME, USABLE } from "./points.js";
import { protectionPlots } from "./protection.js";
import { byId, element, least, most } from "./text.js";

const MOST_POINTS = 900; // a plot has fewer pixels across
const POINTS_KEPT = 540; // after thinning, so that it is not needed again at once
const TIME_AHEAD = 1.25; // the axis of time is this much longer than the run so far
const LEAST_TIME_SHOWN = 1 / 50; // of the duration, so that the axis does not race at the start
const HEADROOM = 0.08; // of the range of values, above and below it
const LEAST_HEADROOM = { share: 1e-3, amount: 1e-4 }; // so that rounding errors in a flat line are not magnified
const LINE = { main: 2, trace: 1.5, underneath: 4 }; // pixels; a line underneath still shows where another covers it
const EVENT_DASHES = [2, 3];

function plotsOf({ hasSoc, goal, cells }) {
  const [factor, unit] = hasSoc ? [100, "%"] : [1000, "mV"];
  return [
    {
      title: `Spread of ${hasSoc ? "charge" : "voltage"}`,
      unit,
      factor,
      columns: [SPREAD],
      colour: COLOURS.warn,
      goal,
      fromZero: true,
    },
    hasSoc
      ? { title: "Usable capacity", unit: "Ah", factor: 1, columns: [USABLE], colour: COLOURS.good }
      : { title: "Balancing loss", unit: "J", factor: 1, columns: [LOSS], colour: COLOURS.good, fromZero: true },
    { title: "Cells against their mean", unit, factor, columns: [LOWEST, HIGHEST], cells },
  ];
}

/** The names of a plot's traces, each in its colour. */
function legendOf({ traces = [], showsContactor }) {
  const named = [...traces, ...(showsContactor ? [[null, COLOURS.bad, "contactor open"]] : [])];
  return named
    .filter(([, , name]) => name)
    .map(([column, colour, name]) => {
      const entry = element("span", { className: "legend" }, `${column === null ? "▮" : "—"}\u00a0${name}`);
      entry.style.color = colour;
      return entry;
    });
}

/** The values that a plot's axis spans. */
function rangeOf(plot, traceOf) {
  const values = plot.columns.flatMap((column) => traceOf(column).map(([, value]) => value));
  values.push(...(plot.limits ?? []));
  if (plot.goal) values.push(plot.goal * plot.factor);
  const low = plot.fromZero ? 0 : least(values);
  const high = most(values);
  const room = Math.max(HEADROOM * (high - low), LEAST_HEADROOM.share * Math.abs(high), LEAST_HEADROOM.amount);
  return { low: plot.fromZero ? 0 : low - room, high: high + room };
}

/** The goal, the limits, the events, the first harm, and when the contactor was open. */
function drawMarks(chart, plot, points, { events, harm, cuts }) {
  for (const { at } of events.filter(hasBegun)) chart.instant(at, `${COLOURS.bad}99`, { dashes: EVENT_DASHES });
  if (plot.goal) chart.level(plot.goal * plot.factor, COLOURS.good, "goal");
  for (const limit of plot.limits ?? []) chart.level(limit, COLOURS.bad, "limit");
  if (plot.showsContactor) {
    points.slice(0, -1).forEach((point, k) => {
      const isOpen = point[CHARGE_OPEN] || point[DISCHARGE_OPEN];
      if (isOpen) chart.span(point[TIME], points[k + 1][TIME], `${COLOURS.bad}30`);
    });
    for (const time of cuts) chart.instant(time, `${COLOURS.bad}66`); // a short opening may fall between two points
  }
  if (harm.length) chart.instant(harm[0].time_s, COLOURS.bad, { lineWidth: LINE.main, name: "harm" });
}

function drawPlot(plot, points, end, picture) {
  const traceOf = (column) =>
    points.filter((point) => point[column] !== null).map((point) => [point[TIME], point[column] * plot.factor]);
  const chart = new Chart(plot.canvas, { ...rangeOf(plot, traceOf), end });
  drawMarks(chart, plot, points, picture);
  if (plot.traces) {
    for (const [column, colour] of plot.traces) {
      chart.line(traceOf(column), colour, plot.underneath?.includes(column) ? LINE.underneath : LINE.trace);
    }
  } else if (plot.cells) {
    chart.area([...traceOf(LOWEST), ...traceOf(HIGHEST).reverse()], `${COLOURS.flow}17`);
    const count = points[0].length - FIRST_CELL;
    for (let k = 0; k < count; k++) chart.line(traceOf(FIRST_CELL + k), shade(LEVELS, k / Math.max(count - 1, 1)));
  } else {
    chart.line(traceOf(plot.columns[0]), plot.colour, LINE.main);
  }
}

export class Plots {
  points = [];

  constructor(layout) {
    this.layout = layout;
    this.plots = [...plotsOf(layout), ...protectionPlots(layout)].map((plot) => ({
      ...plot,
      canvas: element("canvas", { role: "img", ariaLabel: `${plot.title} against time` }),
    }));
    for (const plot of this.plots) {
      const heading = element("h2", {}, `${plot.title} `, element("span", { className: "note" }, plot.unit));
      heading.append(...legendOf(plot));
      const place = byId(plot.place ?? "plots");
      place.append(element("section", { className: "card" }, heading, plot.canvas));
      place.hidden = false;
    }
    new ResizeObserver(() => this.picture && this.show(this.picture)).observe(byId("plots"));
  }

  /** Take more points. When there are too many, those that are close together are thinned. */
  add(points) {
    this.points.push(...points.filter((point) => !(point[TIME] <= this.points.at(-1)?.[TIME])));
    if (this.points.length < MOST_POINTS) return;
    const slot = (point) => Math.floor((POINTS_KEPT * point[TIME]) / this.points.at(-1)[TIME]);
    this.points = this.points.filter((point, k) => k === 0 || slot(point) !== slot(this.points[k - 1]));
  }

  /** Draw the points so far, up to this picture of the run. */
  show(picture) {
    this.picture = picture;
    const points = [...this.points, picture.now];
    const now = picture.now[TIME];
    const { duration, period } = this.layout;
    const end = picture.ending ? now : Math.min(Math.max(TIME_AHEAD * now, LEAST_TIME_SHOWN * duration), duration);
    for (const plot of this.plots) drawPlot(plot, points, Math.max(end, period), picture);
  }
}
