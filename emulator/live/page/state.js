// The state of the pack in words, and at the end the verdict. Its box has a fixed size, so that no control moves.

import { actsNow } from "./events.js";
import { SPREAD } from "./points.js";
import { contactorSentence } from "./protection.js";
import { byId, counted, element, prefixed, rounded, setText } from "./text.js";

let shownEnding = null;

function show(tone, headline, detail) {
  byId("state").className = tone;
  setText(byId("headline"), headline);
  setText(byId("detail"), detail);
}

function harmSentences(harm) {
  const others = new Set(harm.map(({ cell }) => cell)).size - 1;
  const more = others ? ` Harm has come to ${counted(others, "more cell")}.` : "";
  return `Harmed: ${harm[0].text}.${more}`;
}

function spreadSentence({ hasSoc, goal }, spread) {
  const text = (value) => (hasSoc ? `${rounded(100 * value)} %` : prefixed(value, "V"));
  const apart = `The cells are ${text(spread)}${hasSoc ? " of charge" : ""} apart`;
  if (spread <= goal) return `${apart}, which is within the goal of ${text(goal)}.`;
  return `${apart}. The goal is ${text(goal)}.`;
}

function faultSentence(events) {
  const faults = events.filter((event) => actsNow(event) && event.type !== "load");
  if (faults.length === 1) return `One fault is active: ${faults[0].label}.`;
  return faults.length ? `${faults.length} faults are active.` : "No fault is active.";
}

/** While the run goes on: any harm, or else the spread, and then the faults and what protection has done. */
export function showState(layout, picture) {
  const { harm, now, events, lastCut, hasStarted } = picture;
  if (!hasStarted) return show("plain", "The run is waiting for its agents.", "");
  const isHarmed = harm.length > 0;
  const sentences = [
    layout.hasSoc && !isHarmed && "No cell has been harmed.",
    faultSentence(events),
    contactorSentence(picture),
    lastCut && `The load was last cut because ${lastCut}.`,
  ];
  const headline = isHarmed ? harmSentences(harm) : spreadSentence(layout, now[SPREAD]);
  show(isHarmed ? "bad" : "plain", headline, sentences.filter(Boolean).join(" "));
}

/** The rows of the whole verdict: the headline, the warnings, the answers, and where the run is saved. */
function verdictRows({ verdict, warnings, report, scenario }) {
  const row = (topic, content, className = "") => [element("dt", { className }, topic), element("dd", {}, content)];
  const code = (text) => element("code", {}, text);
  return [
    row("Result", `${verdict.headline}.`),
    ...warnings.map((warning) => row("Warning", warning, "warning")),
    ...verdict.answers.map(([topic, text]) => row(topic, text)),
    ...(report ? [row("Report", code(report)), row("Scenario", code(scenario))] : []),
  ].flat();
}

/** After the run: the verdict's headline and the first warning at the top, and all of it below the plots. */
export function showEnding(ending) {
  if (ending === shownEnding) return;
  shownEnding = ending;
  const { error, verdict, warnings } = ending;
  byId("state").role = "status";
  if (!verdict) return show("bad", error, "");
  const firstWarning = warnings.length ? `Warning: ${warnings[0]}` : "The run has finished.";
  show(error ? "bad" : verdict.tone, `${verdict.headline}.`, error ?? firstWarning);
  setText(byId("to-verdict"), warnings.length ? `Read ${counted(warnings.length, "warning")}` : "Read the verdict");
  byId("answers").replaceChildren(...verdictRows(ending));
  byId("ending-links").hidden = byId("verdict").hidden = false;
}

/** Fetch the report into the browser's cache, and then show its link. So it opens even if packemu has exited. */
export async function offerReport({ report }) {
  if (!report) return;
  try {
    const response = await fetch(byId("report").href);
    await response.blob();
    byId("report").hidden = !response.ok;
  } catch {
    // packemu has exited already. The verdict names the report's file.
  }
}
