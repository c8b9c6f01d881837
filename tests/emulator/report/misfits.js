// A sentence for each thing on the page that is too wide for its place, drawn too small, or covered.
(() => {
  const LEAST_SCALE = 0.9; // a chart's text is 12 pixels high, and less than 11 is hard to read
  const SLACK = 1.5; // pixels, for rounding and for the blank edges of letters
  const found = [];
  const page = document.documentElement;
  if (page.scrollWidth > page.clientWidth) found.push("the page scrolls sideways");
  for (const element of document.querySelectorAll("main :is(section, div, p, td, th, dt, dd, li, pre)")) {
    if (element.scrollWidth > element.clientWidth + SLACK) found.push(`too wide: ${element.textContent.slice(0, 40)}`);
  }
  const overlap = (one, other) =>
    Math.min(one.right, other.right) - Math.max(one.left, other.left) > SLACK &&
    Math.min(one.bottom, other.bottom) - Math.max(one.top, other.top) > 2 * SLACK;
  for (const chart of document.querySelectorAll(".chart")) {
    const svg = chart.querySelector("svg");
    const frame = svg.getBoundingClientRect();
    if (frame.width < LEAST_SCALE * svg.getAttribute("width")) found.push(`${chart.id} is scaled down`);
    const isSlanted = (text) => /rotate\((315|-45)\)/.test(text.getAttribute("transform"));
    const labels = [...svg.querySelectorAll(":is([class*=role-axis], [class*=role-legend]) text")]
      .filter((text) => text.textContent && text.getAttribute("opacity") !== "0")
      .map((text) => ({ name: text.textContent, box: text.getBoundingClientRect(), isSlanted: isSlanted(text) }));
    labels.forEach(({ name, box, isSlanted }, at) => {
      if (box.left < frame.left - SLACK || box.right > frame.right + SLACK) found.push(`${chart.id} clips ${name}`);
      const covering = labels.slice(at + 1).find((other) => !isSlanted && overlap(box, other.box));
      if (covering) found.push(`in ${chart.id}, ${covering.name} covers ${name}`);
    });
  }
  return found;
})();
