// What the page shows of protection and of harm: two more plots, a tile, and a line that names the harm.

import { COLOURS } from "./paint.js";
import * as at from "./points.js";
import { byId, setText } from "./text.js";

/** The plots of protection that acts on readings. A trace is a column, its colour, and its name in the key. */
export function protectionPlots({ protection }) {
  if (!protection) return [];
  const common = { factor: 1, place: "protection-plots", showsContactor: true };
  return [
    {
      ...common,
      title: "Highest and lowest cell",
      unit: "V",
      limits: protection,
      traces: [
        [at.TRUE_HIGH, COLOURS.flow, "true"],
        [at.TRUE_LOW, COLOURS.flow],
        [at.BELIEVED_HIGH, COLOURS.warn, "believed"],
        [at.BELIEVED_LOW, COLOURS.warn],
      ],
    },
    {
      ...common,
      title: "Load current",
      unit: "A",
      traces: [
        [at.LOAD, COLOURS.flow, "load"],
        [at.CHARGE_LIMIT, COLOURS.good, "limits"],
        [at.DISCHARGE_LIMIT, COLOURS.good],
      ],
    },
  ].map((plot) => ({ ...plot, columns: plot.traces.map(([column]) => column) }));
}

/** The tile's name, value, note and class. */
export function contactorTile({ now }) {
  const stopped = [now[at.CHARGE_OPEN] && "charge", now[at.DISCHARGE_OPEN] && "discharge"].filter(Boolean);
  if (!stopped.length) return ["Contactor", "closed", "acts on readings"];
  return ["Contactor", "open", stopped.length > 1 ? "both ways" : `no ${stopped[0]}`, "bad"];
}

/** Name the first harm and the last cut of the load, in a place of fixed size so that no control moves. */
export function showAlerts({ hasSoc }, { harm, lastCut }) {
  byId("harm").hidden = !hasSoc;
  const others = new Set(harm.map(({ cell }) => cell)).size - 1,
    more = others > 0 ? ` Harm has come to ${others} more cell${others > 1 ? "s" : ""}.` : "";
  setText(byId("harm"), harm.length ? `Harm: ${harm[0].text}.${more}` : "No cell has been harmed.");
  byId("harm").className = harm.length ? "bad" : "";
  setText(byId("last-cut"), lastCut ? `The load was last cut because ${lastCut}.` : "The load has not been cut.");
  byId("alerts").title = byId("alerts").innerText;
}
