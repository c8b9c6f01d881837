// Where each cell, sensor, module and link goes. The string wraps into rows, like lines of text.
// From the top, a row has its sensors, its cells, the flowing charge, its modules and their links.

// In pixels: the least `pitch` of the cells, the `gap` between them, the height of each kind of part and of the flow,
// the `space` between those, the `margin` at each side, the `radius` of a cell's corners, and a `line`'s width.
// A pack takes the first size that suits its count of cells.
const SIZES = [
  {
    name: "large",
    mostCells: 32,
    pitch: 44,
    gap: 4,
    sensor: 20,
    cell: 140,
    flow: 52,
    module: 24,
    link: 17,
    linkWidth: 48,
    space: 7,
    margin: 2,
    radius: 7,
    line: 1.5,
  },
  {
    name: "medium",
    mostCells: 128,
    pitch: 41,
    gap: 3,
    sensor: 12,
    cell: 56,
    flow: 21,
    module: 15,
    link: 13,
    linkWidth: 34,
    space: 3,
    margin: 20,
    radius: 5,
    line: 1.2,
  },
  {
    name: "small",
    mostCells: Infinity,
    pitch: 15,
    gap: 2,
    sensor: 7,
    cell: 21,
    flow: 10,
    module: 8,
    link: 7,
    linkWidth: 11,
    space: 2,
    margin: 34,
    line: 1,
  },
];
const WIDEST_PITCH = 104; // pixels; a wider cell no longer looks like one
const MOST_LINK_LEVELS = 6; // further links share the last level, so that a dense graph keeps its rows short
const DECADE = 10; // cells that show no number stand in rows of whole tens, so that they are easy to count

/** Large cells are tall, so they are used only where they fit into one row. */
function sizeFor({ cells }, width) {
  const suits = ({ name, mostCells, pitch, margin }) =>
    cells <= mostCells && (name !== "large" || cells * pitch <= width - 2 * margin);
  return { ...SIZES.find(suits) };
}

/** The count of cells of which a row has a multiple. A row ends between two modules, or divides one evenly. */
function rowUnit({ modules: [first, second] }, size, mostColumns) {
  const each = first[1] - first[0] + 1;
  const areApart = second?.[0] > first[1];
  const fitsInARow = areApart && each <= mostColumns;
  if (size.name === "small" && !(fitsInARow && each > 2)) return DECADE;
  if (fitsInARow) return each;
  const half = each / 2;
  return areApart && Number.isInteger(half) && half <= mostColumns ? half : 1;
}

function columnCount(layout, size, room) {
  const unit = rowUnit(layout, size, room / size.pitch);
  const fitting = Math.max(Math.floor(room / size.pitch / unit), 1) * unit;
  const rows = Math.ceil(layout.cells / fitting);
  const even = Math.ceil(layout.cells / rows / unit) * unit;
  return Math.min(even, layout.cells);
}

/** Each link's buttons, on levels chosen so that none covers another. A link between rows has one at each end. */
function placeLinks(layout, middles, size, pitch, width, overlap) {
  const taken = new Map();
  const count = middles.length;
  const half = size.linkWidth / 2;
  const place = (link, row, x, ends) => {
    x = Math.min(Math.max(x, half), width - half);
    const isFree = (level) =>
      (taken.get(`${row} ${level}`) ?? []).every((other) => Math.abs(other - x) > size.linkWidth + 1);
    let level = ends.length === 2 && layout.links[link][1] - layout.links[link][0] > 1 ? 1 : 0;
    while (level < MOST_LINK_LEVELS - 1 && !isFree(level)) level++;
    taken.set(`${row} ${level}`, [...(taken.get(`${row} ${level}`) ?? []), x]);
    return { link, row, x, level, ends };
  };
  const length = ([a, b]) => Math.min(b - a, count - b + a);
  const shortestFirst = [...layout.links.keys()].sort((j, k) => length(layout.links[j]) - length(layout.links[k]));
  return shortestFirst.flatMap((link) => {
    const [a, b] = layout.links[link];
    const [low, high] = [middles[a - 1], middles[b - 1]];
    const closesRing = count > 3 && b - a === count - 1;
    const reach = (closesRing ? -1 : 1) * Math.max(pitch / 2, half + 2);
    if (low.row === high.row && !closesRing) return [place(link, low.row, (low.x + high.x) / 2, [low.x, high.x])];
    if (length([a, b]) > 2) return [place(link, high.row, high.x, [high.x])];
    if (overlap && !closesRing) return [place(link, high.row, high.x - reach, [high.x])];
    return [place(link, low.row, low.x + reach, [low.x]), place(link, high.row, high.x - reach, [high.x])];
  });
}

/** The boxes of everything in a drawing of this width. */
export function arrange(layout, width) {
  const size = sizeFor(layout, width);
  const wraps = layout.cells * size.pitch > width - 2 * size.margin; // then links stick out at the ends of the rows
  const room = width - Math.max(2 * size.margin, wraps ? size.linkWidth : 0);
  const columns = columnCount(layout, size, room);
  const overlap = layout.modules[1]?.[0] <= layout.modules[0][1]; // a converter between each two cells
  const rows = Math.ceil(layout.cells / columns);
  const across = columns + (overlap && rows > 1 ? 0.5 : 0);
  const pitch = Math.min(room / columns, width / across, WIDEST_PITCH);
  const left = (width - across * pitch) / 2;
  const inner = pitch - size.gap;
  size.linkWidth = Math.min(size.linkWidth, pitch - 4);

  const rowOf = (cell) => Math.floor((cell - 1) / columns);
  const xOf = (cell) => left + ((cell - 1) % columns) * pitch;
  const segments = ([first, last]) => {
    const found = [];
    for (let row = rowOf(first); row <= rowOf(last); row++) {
      const [from, to] = [Math.max(first, row * columns + 1), Math.min(last, (row + 1) * columns)];
      found.push({ row, x: xOf(from) + size.gap / 2, width: (to - from) * pitch + inner });
    }
    return found;
  };
  const moduleSegments = layout.modules.map((cells) =>
    overlap ? [{ row: rowOf(cells[0]), x: xOf(cells[0]) + pitch - inner / 2, width: inner }] : segments(cells),
  );
  const middles = moduleSegments.map(([first]) => ({ row: first.row, x: first.x + first.width / 2 }));
  const links = placeLinks(layout, middles, size, pitch, width, overlap);
  const levels = links.reduce((count, link) => Math.max(count, link.level + 1), 0);

  const cellTop = layout.sensors.length ? size.sensor + size.space + 1 : size.space + 1;
  const moduleTop = cellTop + size.cell + size.flow;
  const linkTop = moduleTop + size.module + size.space;
  const rowHeight = linkTop + levels * (size.link + 2) + 2 * size.space + 2;
  const top = (row) => 5 + row * rowHeight;
  const boxes = (all, offset, height) =>
    all.flatMap((parts, k) => parts.map((part) => ({ ...part, number: k + 1, y: top(part.row) + offset, height })));
  return {
    size,
    width,
    columns,
    pitch,
    overlap,
    height: top(rows) - size.space,
    cells: boxes(
      Array.from({ length: layout.cells }, (_, k) => segments([k + 1, k + 1])),
      cellTop,
      size.cell,
    ),
    sensors: boxes(layout.sensors.map(segments), 0, size.sensor),
    modules: boxes(moduleSegments, moduleTop, size.module),
    links: links.map(({ link, row, x, level, ends }) => ({
      number: link + 1,
      ends,
      x: x - size.linkWidth / 2,
      y: top(row) + linkTop + level * (size.link + 2),
      width: size.linkWidth,
      height: size.link,
      endY: top(row) + moduleTop + size.module,
    })),
  };
}
