// What the page shows of protection that acts on readings: two more plots, a tile and a sentence.

import { COLOURS } from "./paint.js";
import * as at from "./points.js";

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
      underneath: [at.TRUE_HIGH, at.TRUE_LOW],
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

/** The directions of current that the contactor blocks now. */
function blocked({ now, isWelded }) {
  if (isWelded) return [];
  return [now[at.CHARGE_OPEN] && "charge", now[at.DISCHARGE_OPEN] && "discharge"].filter(Boolean);
}

/** A tile, as tiles.js describes them. */
export function contactorTile(picture) {
  if (picture.isWelded) return { name: "Contactor", value: "welded", note: "cannot open", look: "bad" };
  const ways = blocked(picture);
  if (!ways.length) return { name: "Contactor", value: "closed", note: "acts on readings" };
  return { name: "Contactor", value: "open", note: ways.length > 1 ? "both ways" : `no ${ways[0]}`, look: "bad" };
}

/** A sentence while the contactor is open, and otherwise nothing. */
export function contactorSentence(picture) {
  const ways = blocked(picture);
  return ways.length ? `The contactor is open, so the pack cannot ${ways.join(" or ")}.` : "";
}
