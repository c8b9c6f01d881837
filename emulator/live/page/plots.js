// The running plots.

import { hasBegun } from "./events.js";
import { COLOURS, LEVELS, cleared, roundSteps, shade } from "./paint.js";
import { CHARGE_OPEN, DISCHARGE_OPEN, FIRST_CELL, HIGHEST, LOSS, LOWEST, SPREAD, TIME, USABLE } from "./points.js";
import { protectionPlots } from "./protection.js";
import { byId, element, least, most, rounded, timeUnit } from "./text.js";

const MOST_POINTS = 900;
const MARGIN = { left: 40, right: 22, top: 8, bottom: 20 };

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
    const slot = (point) => Math.floor((0.6 * MOST_POINTS * point[TIME]) / this.points.at(-1)[TIME]);
    this.points = this.points.filter((point, k) => k === 0 || slot(point) !== slot(this.points[k - 1]));
  }

  /** Draw the points so far, up to this picture of the run. */
  show(picture) {
    this.picture = picture;
    const points = [...this.points, picture.now],
      now = picture.now[TIME];
    const end = picture.ending ? now : Math.min(Math.max(1.25 * now, this.layout.duration / 50), this.layout.duration);
    for (const plot of this.plots) this.#draw(plot, points, Math.max(end, this.layout.period), picture);
  }

  #draw(plot, points, end, { events, harm, cuts }) {
    const { clientWidth: width, clientHeight: height } = plot.canvas,
      context = cleared(plot.canvas, width, height);
    const known = (column) => points.filter((point) => point[column] !== null);
    const values = plot.columns.flatMap((column) => known(column).map((point) => point[column] * plot.factor));
    values.push(...(plot.limits ?? []));
    let [low, high] = [
      plot.fromZero ? 0 : least(values),
      Math.max(most(values), (plot.goal ?? -Infinity) * plot.factor),
    ];
    const room = Math.max(0.08 * (high - low), 1e-3 * Math.abs(high), 1e-4);
    [low, high] = [plot.fromZero ? 0 : low - room, high + room];
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const x = (time) => MARGIN.left + ((right - MARGIN.left) * time) / end;
    const y = (value) => bottom - ((bottom - MARGIN.top) * (value * plot.factor - low)) / (high - low);
    const line = (corners, colour, lineWidth = 1, dashes = []) => {
      context.beginPath();
      for (const corner of corners) context.lineTo(...corner);
      Object.assign(context, { strokeStyle: colour, lineWidth, lineJoin: "round" }).setLineDash(dashes);
      context.stroke();
    };
    const trace = (column) => known(column).map((point) => [x(point[TIME]), y(point[column])]);
    const area = (corners, fill) => {
      line(corners, "transparent");
      context.fillStyle = fill;
      context.fill();
    };

    Object.assign(context, { fillStyle: COLOURS.faint, textAlign: "right", textBaseline: "middle" });
    for (const value of roundSteps(low, high, 5)) {
      const height = Math.round(y(value / plot.factor)) + 0.5;
      line([MARGIN.left, right].map((place) => [place, height]), COLOURS.rule);
      context.fillText(rounded(value, 6), MARGIN.left - 6, height, MARGIN.left - 6);
    }
    const [size, unit] = timeUnit(end);
    context.textAlign = "center";
    for (const value of roundSteps(0, end / size, Math.max(width / 66, 2))) {
      context.fillText(value ? `${rounded(value, 6)} ${unit}` : "0", x(value * size), bottom + 12);
    }
    const upright = (time, ...look) => line([MARGIN.top, bottom].map((edge) => [x(time), edge]), ...look);
    const level = (value, colour, name) => {
      line([MARGIN.left, right].map((place) => [place, y(value)]), colour, 1, [5, 4]);
      Object.assign(context, { fillStyle: colour, textAlign: "left" });
      context.fillText(name, MARGIN.left + 4, Math.max(y(value) - 8, 6));
    };
    for (const { at } of events.filter(hasBegun)) upright(at, `${COLOURS.bad}99`, 1, [2, 3]);
    if (plot.goal) level(plot.goal, COLOURS.good, "goal");
    for (const limit of plot.limits ?? []) level(limit, COLOURS.bad, "limit");
    if (plot.showsContactor) {
      context.fillStyle = `${COLOURS.bad}30`;
      points.slice(0, -1).forEach((point, k) => {
        const [from, to] = [point, points[k + 1]].map((end) => Math.round(x(end[TIME])));
        const isOpen = point[CHARGE_OPEN] || point[DISCHARGE_OPEN];
        if (isOpen) context.fillRect(from, MARGIN.top, to - from, bottom - MARGIN.top);
      });
      for (const time of cuts) upright(time, `${COLOURS.bad}66`); // a short opening may fall between two points
    }
    if (harm.length) {
      const isNearTheEnd = x(harm[0].time_s) > right - 40;
      upright(harm[0].time_s, COLOURS.bad, 2);
      Object.assign(context, { fillStyle: COLOURS.bad, textAlign: isNearTheEnd ? "right" : "left" });
      context.fillText("harm", x(harm[0].time_s) + (isNearTheEnd ? -4 : 4), MARGIN.top + 6);
    }
    if (plot.traces) {
      for (const [column, colour] of plot.traces) line(trace(column), colour, 1.5);
      return;
    }
    if (plot.cells) {
      area([...trace(LOWEST), ...trace(HIGHEST).reverse()], "#8be4ff17");
      const count = points[0].length - FIRST_CELL;
      for (let k = 0; k < count; k++) line(trace(FIRST_CELL + k), shade(LEVELS, k / Math.max(count - 1, 1), 0.9));
      return;
    }
    const corners = trace(plot.columns[0]),
      fade = context.createLinearGradient(0, MARGIN.top, 0, bottom);
    fade.addColorStop(0, `${plot.colour}44`);
    fade.addColorStop(1, `${plot.colour}00`);
    area([[corners[0][0], bottom], ...corners, [corners.at(-1)[0], bottom]], fade);
    line(corners, plot.colour, 2);
    context.beginPath();
    context.arc(...corners.at(-1), 3.5, 0, 2 * Math.PI);
    context.fillStyle = plot.colour;
    context.fill();
  }
}
