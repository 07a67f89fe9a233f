// The present run, or the last: its verdict, figures, warnings and charts.

import { OUTCOMES, bandName, byId, decibels, duration, fill, fixed, make, say, table } from "./dom.js";

const ROUTINE = ["started", "plan", "check_ok"];
const BEFORE_SAMPLING = { preparing: "Preparing", homing: "Homing the axes" };

// Gives the headline, its tone, and the reason.
function verdict({ state, started, progress, result }) {
  if (state.state === "offline" && !result) return ["The daemon has shut down", "warn", ""];
  if (state.state === "stopped") return ["Emergency stop", "bad", `${state.detail} Release it, and then reset.`];
  if (state.state === "disconnected") return ["A controller does not answer", "bad", state.detail];
  if (state.prompt) return ["Waiting for you", "warn", state.prompt];
  if (state.state === "paused") return ["Paused", "warn", `${state.detail ?? "An operator paused the run."}${state.door_open ? " Shut it, and then continue." : ""}`];
  if (result && !result.outcome) return [`Done: ${result.procedure}`, "", ""];
  if (result && !result.bands.length) return [`Not done: ${result.procedure}`, "bad", result.reason ?? "It was stopped."];
  if (result) return [OUTCOMES[result.outcome], result.outcome === "target_met" ? "good" : "bad", result.reason ?? ""];
  if (!state.run_id) return ["Idle", "", state.detail ?? "No run is under way."];
  if (["stopping", "analysing", "finished"].includes(state.state)) return ["Finishing", "busy", "The sweeps are done. Axes with cables return to zero, and the result is worked out."];
  if (state.state in BEFORE_SAMPLING) return [BEFORE_SAMPLING[state.state], "busy", ""];
  if (!started) return [`Under way: ${state.procedure}`, "busy", ""];
  if (!progress) return ["Checking the chamber", "busy", "Measuring the noise, and whether each stirrer changes the field."];
  const lagging = progress.bands.filter((band) => !band.met).map(bandName).join(", ");
  if (!lagging) return ["Checking the result", "busy", "An early position is repeated, to see that the chamber has not changed."];
  const why = `The uncertainty is not yet surely within the target in ${lagging}.`;
  if (progress.remaining_s == null) return ["Measuring: the target is not in sight yet", "busy", why];
  return [`Measuring: about ${duration(progress.remaining_s)} left`, "busy", why];
}

export function showText(run) {
  const { state, started, progress, result } = run;
  const [headline, tone, why] = verdict(run);
  const figures = result?.bands.length ? result : progress;
  byId("verdict").className = `card verdict wide ${tone}`;
  document.title = `${headline} · ${byId("chamber").textContent}`;
  say(byId("headline"), headline);
  say(byId("why"), why);
  byId("share").hidden = !progress || Boolean(result);
  byId("share").value = progress?.positions_needed ? progress.positions / progress.positions_needed : 0;
  const pairs = (rows) => rows.map(([name, value]) => make("div", {}, make("dt", {}, name), make("dd", {}, value)));
  fill(byId("answer"), run.answer, pairs);
  fill(byId("figures"), figures ? keyFigures(figures, progress, result) : [], pairs);
  const about = result ?? started;
  const step = state.run_id && state.procedure !== "measure" ? [[state.procedure, state.step].filter(Boolean).join(": ")] : [];
  const labels = Object.entries(about?.labels ?? {}).map(([key, value]) => `${key}: ${value}`);
  say(byId("run"), about && [`Run ${about.run_id}`, ...step, ...labels, ...(state.queue.length ? [`${state.queue.length} queued`] : [])].join(" · "));

  const warnings = [...run.events.filter((event) => !ROUTINE.includes(event.code)), ...(result?.warnings ?? [])];
  const notices = new Map([...warnings.map(({ message }) => [message, "notice"]), ...(result?.advice ?? []).map(({ message }) => [message, "notice advice"])]);
  notices.delete(result?.reason);
  byId("notices").hidden = !notices.size;
  fill(byId("warnings"), [...notices], (items) => items.map(([message, className]) => make("li", { className }, message)));
  fill(byId("devices"), run.devices, (devices) =>
    devices.map(({ name, text, health }) => make("div", { className: health }, make("dt", {}, name), make("dd", {}, text))));
  fill(byId("bands"), figures?.bands ?? [], (bands) => table(
    ["Band", "N_eff", "Uncertainty", "90% interval", "Target", "Overall K-factor", "Mean power"],
    bands.map((band) => [
      bandName(band), fixed(band.n_eff, 1), decibels(band.uncertainty),
      band.uncertainty_interval?.map(decibels).join(" – ").replace(" dB", "") ?? "–",
      decibels(band.target), fixed(band.k_factor, 3), fixed(band.mean_power_db, 1, " dB"),
    ]),
  ));
  for (const card of document.querySelectorAll(".of-run")) card.hidden = !progress;
  document.querySelector("main").classList.toggle("with-run", Boolean(progress));
}

function keyFigures({ bands, positions }, progress, result) {
  const excess = (band) => (band.uncertainty ?? 1) / band.target;
  const worst = bands.reduce((a, b) => (excess(b) > excess(a) ? b : a));
  return [
    [bands.length > 1 ? "Uncertainty, worst band" : "Uncertainty", decibels(worst.uncertainty)],
    ["Target", decibels(worst.target)],
    ["N_eff", fixed(worst.n_eff, 1)],
    ["Positions", !result && progress.positions_needed ? `${positions} of about ${progress.positions_needed}` : String(positions)],
    ...(progress ? [["Measuring time", duration(progress.elapsed_s)]] : []),
  ];
}

export function showCharts(run) {
  const { started, progress, result, history, angles_deg, curves } = run;
  if (!progress) return;
  const revision = started.run_id;
  const positions = history.map((_, index) => index + 1);
  drawChart(byId("convergence"), {
    kind: "convergence", revision, forecast: !result, needed: result ? null : progress.positions_needed,
    bands: progress.bands.map((band, index) => (
      { name: bandName(band), target: band.target, floor: band.uncertainty_floor, positions, values: history.map((row) => row[index]) })),
  });
  drawChart(byId("autocovariance"), {
    revision, x: { label: "lag", unit: "positions" }, y: { label: "autocovariance" },
    curves: progress.bands.map((band) => ({ name: bandName(band), x: band.autocovariance.map((_, lag) => lag), y: band.autocovariance })),
  });
  if (!curves) return;
  drawChart(byId("sweep"), {
    revision, x: { label: "frequency", unit: "Hz" }, y: { label: `|${started.parameter.toUpperCase()}|²`, unit: "dB" },
    curves: [{ name: "latest", ...curves.latest, faint: true }, { name: `mean, ${started.measurand}`, ...curves.mean, series: 0 }],
  });
  drawChart(byId("angles"), { revision, ...angleSpace(started.axes, angles_deg) });
}

// The first axis against each of the others; a single one against the position.
function angleSpace(axes, angles_deg) {
  const column = (axis) => angles_deg.map((angles) => angles[axis]);
  const [x, others] = axes.length > 1 ? [column(0), axes.slice(1)] : [angles_deg.map((_, index) => index + 1), axes];
  const curves = others.map((name) => ({ name, x, y: column(axes.indexOf(name)), dots: 4 }));
  const latest = { name: "latest", x: curves.map(() => x.at(-1)), y: curves.map(({ y }) => y.at(-1)), dots: 10 };
  const turn = (values) => (values.some((angle) => angle < 0) ? {} : { range: [-12, values.reduce((a, b) => Math.max(a, b), 360) + 12], dtick: 90 });
  return {
    x: axes.length > 1 ? { label: axes[0], unit: "°", layout: turn(x) } : { label: "position" },
    y: { label: others.length > 1 ? "angle" : others[0], unit: "°", layout: turn(curves.flatMap(({ y }) => y)) },
    curves: [...curves, latest],
  };
}
