// Where each cell, sensor, module and link goes. The string wraps into rows, like lines of text.
// From the top, a row has its sensors, its cells, the flowing charge, its modules and their links.

const SIZES = [
  {
    name: "large",
    mostCells: 32,
    pitch: 49,
    gap: 6,
    sensor: 20,
    cell: 124,
    flow: 52,
    module: 24,
    link: 17,
    linkWidth: 48,
    space: 7,
    margin: 10,
  },
  {
    name: "medium",
    mostCells: 128,
    pitch: 40,
    gap: 3,
    sensor: 12,
    cell: 56,
    flow: 21,
    module: 15,
    link: 13,
    linkWidth: 34,
    space: 3,
    margin: 20,
  },
  {
    name: "small",
    mostCells: Infinity,
    pitch: 17,
    gap: 2,
    sensor: 7,
    cell: 21,
    flow: 10,
    module: 8,
    link: 7,
    linkWidth: 11,
    space: 2,
    margin: 34,
  },
];
const WIDEST_PITCH = 104,
  TALL_CELL = 170,
  MOST_LINK_LEVELS = 6;

function columnCount(layout, size, room) {
  const [first, second] = layout.modules,
    each = first[1] - first[0] + 1;
  const fitsInARow = second?.[0] > first[1] && each * size.pitch <= room,
    countsByTens = size.name === "small" && !(fitsInARow && each > 2);
  const unit = countsByTens ? 10 : fitsInARow ? each : 1; // a row ends between two modules
  const fitting = Math.max(Math.floor(room / size.pitch / unit), 1) * unit;
  const even = Math.ceil(layout.cells / Math.ceil(layout.cells / fitting) / unit) * unit;
  return Math.min(even, layout.cells);
}

/** Each link's buttons, on levels chosen so that none covers another. A link between rows has one at each end. */
function placeLinks(layout, middles, size, pitch, width, overlap) {
  const taken = new Map(),
    count = middles.length,
    half = size.linkWidth / 2;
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
    const [a, b] = layout.links[link],
      [low, high] = [middles[a - 1], middles[b - 1]];
    const closesRing = count > 3 && b - a === count - 1,
      reach = (closesRing ? -1 : 1) * Math.max(pitch / 2, half + 2);
    if (low.row === high.row && !closesRing) return [place(link, low.row, (low.x + high.x) / 2, [low.x, high.x])];
    if (length([a, b]) > 2) return [place(link, high.row, high.x, [high.x])];
    if (overlap && !closesRing) return [place(link, high.row, high.x - reach, [high.x])];
    return [place(link, low.row, low.x + reach, [low.x]), place(link, high.row, high.x - reach, [high.x])];
  });
}

/** The boxes of everything in a drawing of this width. */
export function arrange(layout, width) {
  const size = { ...SIZES.find((one) => layout.cells <= one.mostCells) };
  const wraps = layout.cells * size.pitch > width - 2 * size.margin; // then links stick out at the ends of the rows
  const room = width - Math.max(2 * size.margin, wraps ? size.linkWidth : 0),
    columns = columnCount(layout, size, room);
  const overlap = layout.modules[1]?.[0] <= layout.modules[0][1]; // a converter between each two cells
  const rows = Math.ceil(layout.cells / columns),
    across = columns + (overlap && rows > 1 ? 0.5 : 0);
  const pitch = Math.min(room / columns, width / across, WIDEST_PITCH);
  const left = (width - across * pitch) / 2,
    inner = pitch - size.gap;
  size.linkWidth = Math.min(size.linkWidth, pitch - 4);
  if (rows === 1 && size.name === "large") size.cell = TALL_CELL;

  const rowOf = (cell) => Math.floor((cell - 1) / columns),
    xOf = (cell) => left + ((cell - 1) % columns) * pitch;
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
  const moduleTop = cellTop + size.cell + size.flow,
    linkTop = moduleTop + size.module + size.space;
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
