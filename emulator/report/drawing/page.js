// Draws each chart once it can be seen, and fits it to the window. zoom.js comes before this in the page.

// A chart without a time axis has its tooltips in its spec.
function markTip(_handler, event, _item, fields) {
  if (fields) showTip(event, Object.values(fields));
  else hideTip();
}

async function embed(element, spec) {
  element.view?.finalize();
  const options = { mode: "vega-lite", renderer: "svg", actions: false, defaultStyle: false, tooltip: markTip };
  element.view = (await vegaEmbed(element, spec, options)).view;
}

// The outermost view that has panels side by side, if any.
function withColumns(view) {
  return view.columns > 1 ? view : (view.concat ?? []).map(withColumns).find(Boolean);
}

// Panels keep their size, so fewer of them stand side by side in a narrow window.
async function embedFitted(element, spec) {
  await embed(element, spec);
  const width = Number(element.querySelector("svg").getAttribute("width"));
  const grid = withColumns(spec);
  if (!grid || width <= element.clientWidth) return;
  grid.columns = clamp(Math.round((grid.columns * element.clientWidth) / width), 1, grid.columns - 1);
  await embedFitted(element, spec);
}

// Vega resizes a chart that fills the page by itself. Others are drawn again.
async function draw(element, source) {
  if (element.closest("details:not([open])") || element.drawnAtWidth === element.clientWidth) return;
  const spec = JSON.parse(source.textContent);
  element.drawnAtWidth = element.clientWidth;
  if (element.view && spec.width === "container") return;
  await embedFitted(element, spec);
  if (spec.usermeta?.end) await addTimeChart(element, spec);
}

async function drawVisible() {
  for (const source of document.querySelectorAll("script[data-chart]")) {
    await draw(document.getElementById(source.dataset.chart), source);
  }
}

// `drawn` settles once all the drawing that has been asked for is done.
function drawSoon() {
  window.drawn = (window.drawn ?? Promise.resolve()).then(drawVisible);
}

function clickFold(event) {
  const isSecondClick = event.detail > 1;
  if (isSecondClick) event.preventDefault();
  // If the page got shorter, it would scroll under the pointer.
  document.body.style.minHeight = `${scrollY + innerHeight}px`;
}

// A line never breaks between a number and its unit. This is done here, so that the page's text can still be searched.
function keepUnitsWithNumbers(element) {
  const pieces = element.textContent.split(/([\d.,]*\d (?:%|°C|days|years|min|[µmkM]?(?:Ah|Wh|[AJVWΩhs]))(?!\w))/);
  const unbroken = (textContent) => Object.assign(document.createElement("span"), { className: "quantity", textContent });
  element.replaceChildren(...pieces.map((piece, at) => (at % 2 ? unbroken(piece) : piece)));
}

document.querySelectorAll("strong, dd, main p:not(:has(*))").forEach(keepUnitsWithNumbers);
for (const fold of document.querySelectorAll("details")) {
  fold.querySelector("summary").addEventListener("click", clickFold);
  fold.addEventListener("toggle", () => {
    dispatchEvent(new Event("resize")); // the window may have changed while the fold's charts had no width
  });
}
addEventListener("resize", drawSoon);
addEventListener("scroll", hideTip);
drawSoon();
