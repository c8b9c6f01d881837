// Where a key leads from one part of the pack. The kinds of part are rows, in the order in which they are drawn.

const KINDS = ["sensor", "cell", "module", "link"];
const PAGE = 10; // parts that Page Up and Page Down skip

/** For each kind: the first and the last cell of each part. A link has the first cell of its lower module. */
function spansOf({ cells, sensors, modules, links }) {
  return {
    sensor: sensors,
    cell: Array.from({ length: cells }, (_, k) => [k + 1, k + 1]),
    module: modules,
    link: links.map(([low]) => modules[low - 1]),
  };
}

/** The number of the part that has this cell, or else of the nearest one. */
function nearest(spans, cell) {
  const distances = spans.map(([first, last]) => Math.max(first - cell, cell - last, 0));
  return distances.lastIndexOf(Math.min(...distances)) + 1;
}

/** The part that this key leads to, or null for a key that leads nowhere. */
export function partAfterKey(key, { kind, number }, layout) {
  const spans = spansOf(layout);
  const count = spans[kind].length;
  const along = { ArrowLeft: -1, ArrowRight: 1, PageUp: -PAGE, PageDown: PAGE, Home: -count, End: count }[key];
  if (along) return { kind, number: Math.min(Math.max(number + along, 1), count) };
  const across = { ArrowUp: -1, ArrowDown: 1 }[key];
  if (!across) return null;
  const kinds = KINDS.filter((one) => spans[one].length > 0);
  const next = kinds[kinds.indexOf(kind) + across];
  if (!next) return { kind, number };
  const [firstCell] = spans[kind][number - 1];
  return { kind: next, number: nearest(spans[next], firstCell) };
}
