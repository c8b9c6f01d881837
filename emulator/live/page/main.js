// The connection to the run. The run sends its layout once, and then a picture whenever it is asked for one.

import { ignoreSecondPresses } from "./controls.js";
import { EventList } from "./events.js";
import { FaultForm } from "./faults.js";
import { Finder } from "./finder.js";
import { Header, showStatus } from "./header.js";
import { Inspector } from "./inspector.js";
import { Levels } from "./levels.js";
import { Sliders } from "./network.js";
import { Overview } from "./overview.js";
import { Pack } from "./pack.js";
import { Plots } from "./plots.js";
import { offerReport, showEnding, showState } from "./state.js";
import { byId } from "./text.js";
import { Tiles } from "./tiles.js";
import { Tooltip } from "./tooltip.js";

const CONNECTION_LOST = "The connection to the run was lost. If packemu is still running, reload this page.";
const REFUSAL_TIME = 8000; // milliseconds, which is enough to read two sentences

const socket = new WebSocket(new URL("socket", location.href).href.replace(/^http/, "ws"));
let layout = null;
let picture = null;
let views = null; // each has `show(picture)`, and `select(part)` if it depends on the selected part
let refusalTimer = null;

function send(request) {
  if (socket.readyState === WebSocket.OPEN) socket.send(JSON.stringify(request));
}

/** Select a part, or the whole pack for null. */
function select(part) {
  const main = document.querySelector("main");
  main.style.minHeight = `${main.offsetHeight}px`; // a page that got shorter would scroll under the pointer
  for (const view of Object.values(views)) view.select?.(part);
}

/** Select a part, and scroll the pack to it. */
function find(part) {
  select(part);
  views.pack.reveal(part);
}

function begin() {
  const levels = new Levels(layout, draw);
  views = {
    header: new Header(layout, send),
    levels,
    plots: new Plots(layout),
    tiles: new Tiles(layout),
    finder: new Finder(layout, levels, find),
    overview: new Overview(layout, levels, find),
    pack: new Pack(layout, levels, select),
    tooltip: new Tooltip(layout),
    inspector: new Inspector(layout),
    form: new FaultForm(layout, send),
    sliders: new Sliders(layout, send),
    events: new EventList(layout, send),
  };
  byId("unselect").onclick = () => select(null);
  addEventListener("keydown", (event) => event.key === "Escape" && select(null));
  addEventListener("resize", () => (document.querySelector("main").style.minHeight = ""));
  select(null);
}

function draw() {
  if (!picture) return;
  const focused = document.activeElement;
  if (picture.ending) showEnding(picture.ending);
  else showState(layout, picture);
  for (const view of Object.values(views)) view.show(picture);
  if (focused.matches(":disabled")) byId("state").focus({ preventScroll: true });
}

/** Say why an edit was refused, over the page, so that nothing moves. */
function showRefusal(text) {
  const refusal = byId("refusal");
  refusal.textContent = text;
  refusal.hidden = false;
  clearTimeout(refusalTimer);
  refusalTimer = setTimeout(() => (refusal.hidden = true), REFUSAL_TIME);
}

function takeAnswer({ do: request, error }) {
  if (request === "add") return views.form.takeAnswer(error);
  if (request === "slide") views.sliders.takeAnswer(error);
  if (error) showRefusal(error);
}

async function takePicture(message) {
  picture = message.picture;
  views.plots.add(message.points);
  views.tiles.first = views.plots.points[0] ?? picture.now;
  draw();
  if (picture.ending) {
    await offerReport(picture.ending);
    socket.close(); // packemu waits for this before it exits
  } else {
    requestAnimationFrame(() => send({ do: "next" })); // a hidden or busy page asks for less
  }
}

socket.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  if (message.layout) {
    layout = message.layout;
    begin();
  } else if (message.answer) {
    takeAnswer(message.answer);
  } else {
    takePicture(message);
  }
};

socket.onclose = () => {
  if (picture?.ending) return;
  const ending = { error: CONNECTION_LOST };
  if (picture) {
    picture = { ...picture, ending };
    draw();
  } else {
    showStatus("Stopped", "failed");
    showEnding(ending);
  }
};

// A page that the browser kept for its Back button has lost its connection.
addEventListener("pageshow", ({ persisted }) => persisted && !picture?.ending?.verdict && location.reload());
addEventListener("pagehide", () => socket.close());
ignoreSecondPresses();
