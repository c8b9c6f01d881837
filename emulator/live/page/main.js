// The connection to the run, and the page's header. The run sends its layout once, and then a picture whenever asked.

import { Pack } from "./pack.js";
import { Panel } from "./panel.js";
import { Plots } from "./plots.js";
import { TIME } from "./points.js";
import { showAlerts } from "./protection.js";
import { byId, duration, element, instant, rounded, setText } from "./text.js";
import { showTiles } from "./tiles.js";

const RATE_WINDOW = 1000; // milliseconds over which the speed is measured

const socket = new WebSocket(new URL("socket", location.href).href.replace(/^http/, "ws"));
const send = (request) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(request));
let layout,
  pack,
  panel,
  plots,
  picture,
  measured = null;

function select(part) {
  pack.select(part);
  panel.select(part);
  if (part) byId("inspector").scrollIntoView({ block: "nearest" });
}

function begin() {
  document.title = `${layout.name} · packemu live`;
  setText(byId("name"), layout.name);
  const about = `${layout.cells} ${layout.cellModel} cells · ${layout.circuit} circuit · ${layout.controller} controller`;
  setText(byId("about"), `${about} · tick ${duration(layout.period)}`);
  byId("name").title = layout.description;
  setText(byId("duration"), `of ${duration(layout.duration)}`);
  [pack, panel, plots] = [new Pack(layout, select), new Panel(layout, send, select), new Plots(layout)];
  byId("pause").onclick = () => send({ do: picture.isPaused ? "resume" : "pause" });
  byId("step").onclick = () => send({ do: "step" });
  byId("speed").oninput = ({ target }) =>
    send({ do: "speed", speed: target.value === target.max ? null : 2 ** target.valueAsNumber });
  addEventListener("keydown", (event) => event.key === "Escape" && select(null));
}

function showStatus(text, className) {
  setText(byId("status"), text);
  byId("status").className = className;
}

/** The speed that the run really has, which is lower than the slider asks if the machine cannot keep up. */
function showSpeed() {
  const [wall, time] = [performance.now(), picture.now[TIME]],
    slider = byId("speed");
  if (document.activeElement !== slider) slider.value = picture.speed === null ? slider.max : Math.log2(picture.speed);
  if (picture.isPaused || picture.ending || !picture.hasStarted) measured = null;
  else if (!measured) measured = [wall, time];
  else if (wall - measured[0] > RATE_WINDOW && time > measured[1]) {
    const factor = Number(((1000 * (time - measured[1])) / (wall - measured[0])).toPrecision(2));
    setText(byId("speed-value"), `${factor < 1000 ? rounded(factor) : factor.toLocaleString("en")} × real time`);
    measured = [wall, time];
  }
}

function showEnding({ error, verdict, report, scenario }) {
  const look = error || verdict?.tone === "bad" ? "failed" : verdict?.tone === "good" ? "" : "doubtful";
  showStatus(error ? "Stopped" : "Finished", look === "failed" ? look : "");
  const line = (...parts) => element("p", {}, ...parts),
    code = (text) => element("code", {}, text);
  Object.assign(byId("ending"), { hidden: false, className: look }).replaceChildren(
    ...(verdict ? [line(element("strong", {}, `${verdict.headline}.`))] : []),
    line(error ?? "The run has finished.", ...(report ? [" Its report is ", code(report)] : [])),
    ...(scenario ? [line("To run it again with the same events: ", code(`packemu run "${scenario}"`))] : []),
  );
}

function draw() {
  const { ending, isPaused, hasStarted, now } = picture;
  setText(byId("time"), instant(now[TIME], layout));
  byId("progress").value = ending && !ending.error ? 1 : now[TIME] / layout.duration;
  setText(byId("pause"), isPaused && !ending ? "Resume" : "Pause");
  byId("pause").disabled = byId("step").disabled = Boolean(ending);
  byId("speed").disabled = Boolean(ending || layout.realtime);
  if (ending) showEnding(ending);
  else if (!hasStarted) showStatus("Waiting for the agents", "paused");
  else showStatus(isPaused ? "Paused" : "Running", isPaused ? "paused" : "running");
  showSpeed();
  plots.show(picture);
  showTiles(layout, picture, plots.points[0] ?? now);
  showAlerts(layout, picture);
  pack.show(picture);
  panel.show(picture);
}

socket.onmessage = ({ data }) => {
  const message = JSON.parse(data);
  if (message.layout) {
    layout = message.layout;
    begin();
  } else if (message.answer) {
    panel.answer(message.answer);
  } else {
    picture = message.picture;
    plots.add(message.points);
    draw();
    requestAnimationFrame(() => send({ do: "next" })); // a hidden or busy page asks for less
  }
};

socket.onclose = () => {
  if (picture?.ending) return;
  const ending = { error: "The connection to the run was lost. If packemu is still running, reload this page." };
  if (!picture) return showEnding(ending);
  picture = { ...picture, ending };
  draw();
};
