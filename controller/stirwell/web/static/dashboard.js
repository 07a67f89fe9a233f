// Puts the page together: updates in, commands out.

import { byId, say } from "./dom.js";
import { showProcedure, startCommand } from "./form.js";
import { Link } from "./link.js";
import { showCharts, showText } from "./live.js";
import { Runs } from "./runs.js";

let run = null;
let heard = null;
let listed = null;
let redrawing = false;
let restUntil = 0;

const link = new Link(onUpdate, onLost);
const runs = new Runs(send, complain);

function onUpdate(update) {
  const earlier = update.fresh ? { history: [], angles_deg: [] } : run;
  run = {
    ...update,
    history: earlier.history.concat(update.history),
    angles_deg: earlier.angles_deg.concat(update.angles_deg),
    curves: update.curves ?? earlier.curves,
  };
  heard = new Date();
  setStale(null);
  showText(run);
  showButtons(run.state);
  if (update.fresh || update.history.length || update.curves || Boolean(update.result) !== Boolean(earlier.result)) redraw();
  const listing = JSON.stringify([run.state.run_id, run.state.step, run.state.queue, run.result?.run_id, run.result?.outcome]);
  if (update.fresh || listing !== listed) runs.refresh();
  listed = listing;
}

function onLost() {
  const since = heard ? `What you see is from ${heard.toLocaleTimeString()}, and the motors may still be moving.` : "";
  document.title = `No connection · ${byId("chamber").textContent}`;
  setStale(`No connection to the chamber. ${since} Trying again …`);
}

function setStale(message) {
  document.body.classList.toggle("stale", Boolean(message));
  byId("stale").hidden = !message;
  say(byId("stale"), message);
}

// Drawing takes a third of the time at most, so a slow tablet skips frames and stays quick to take a tap on Stop.
function redraw() {
  if (redrawing) return;
  redrawing = true;
  const draw = () => {
    const began = performance.now();
    redrawing = false;
    showCharts(run);
    restUntil = began + 3 * (performance.now() - began);
  };
  setTimeout(() => requestAnimationFrame(draw), restUntil - performance.now());
}

function showButtons({ state, run_id, prompt }) {
  const focused = document.activeElement;
  const shown = { pause: run_id && state !== "paused", continue: state === "paused", confirm: prompt, reset: state === "stopped" };
  for (const [id, isShown] of Object.entries(shown)) byId(id).hidden = !isShown;
  if (focused.id === "pause" && shown.continue) byId("continue").focus();
  if (focused.id === "continue" && shown.pause) byId("pause").focus();
  byId("actions").hidden = !shown.confirm && !shown.reset;
  say(byId("submit"), run_id ? "Add to the queue" : "Start");
}

function complain(error) {
  byId("refusal").hidden = !error;
  say(byId("refusal"), error?.message);
}

async function send(command, keys) {
  if (!command.startsWith("run")) complain(null);
  return link.send(command, keys).catch(complain);
}

for (const command of ["pause", "continue", "confirm"]) byId(command).onclick = () => send(command, { run_id: run.state.run_id });
byId("procedure").onchange = showProcedure;
showProcedure();
byId("reset").onclick = () => send("reset");
byId("stop").onclick = () => send("abort");
byId("refusal").onclick = () => complain(null);
byId("start").onsubmit = async (event) => {
  event.preventDefault();
  if (event.target.ariaBusy) return; // a second press would queue a second run
  event.target.ariaBusy = "true";
  const reply = await send("start", startCommand(event.target));
  event.target.ariaBusy = null;
  if (byId("zero")) byId("zero").checked = false; // a person's word holds for one start
  if (reply) scrollTo(0, 0);
};
matchMedia("(prefers-color-scheme: dark)").onchange = () => {
  if (run) redraw();
  runs.redraw();
};
