// The list of runs, with their downloads, and two of them compared.

import { OUTCOMES, bandName, byId, decibels, fill, fixed, make, table } from "./dom.js";

const PAGE = 12;
const { suffixes, takesStarts } = document.querySelector("main").dataset;

export class Runs {
  #runs = [];
  #shown = PAGE;
  #ticked = [];
  #chart = null;

  // `send` gives a command's reply, or nothing if it has failed and said so.
  constructor(send, complain) {
    Object.assign(this, { send, complain });
    byId("more").onclick = () => {
      this.#shown += PAGE;
      this.#show();
    };
  }

  async refresh() {
    this.#runs = (await this.send("runs"))?.runs.reverse() ?? this.#runs;
    this.#show();
  }

  redraw() {
    if (this.#chart) drawChart(byId("means"), this.#chart);
  }

  #show() {
    byId("more").hidden = this.#runs.length <= this.#shown;
    fill(byId("runs"), this.#runs.slice(0, this.#shown), (runs) =>
      table(["Compare", "Run", "Outcome", "N", "Uncertainty", "Labels", "Files"], runs.map((run) => this.#row(run))));
  }

  #row(run) {
    const { run_id, status, outcome } = run;
    const ended = status === "ended";
    const link = (suffix, text) => make("a", { href: `/runs/${encodeURIComponent(run_id)}${suffix}`, ariaLabel: `${text} of ${run_id}`, ...(suffix === ".html" ? { target: "_blank" } : { download: "" }) }, text);
    const button = (text, command, keys) => make("button", { ariaLabel: `${text} ${run_id}`, onclick: () => this.send(command, { run_id, ...keys?.() }) }, text);
    const tick = make("input", { type: "checkbox", value: run_id, ariaLabel: `Compare ${run_id}`, checked: this.#ticked.includes(run_id), onchange: () => this.#tick(tick) });
    const isWholeJob = run.job_id === run_id;
    const resumable = takesStarts === "true" && isWholeJob && (status === "interrupted" || (ended && ["aborted", "fault"].includes(outcome)));
    const tone = ended ? (outcome === "target_met" ? "good" : "bad") : status === "running" ? "busy" : "warn";
    return [
      ended && run.positions ? tick : "", make("td", { className: "text" }, run_id),
      make("td", { className: `text ${tone}`, title: run.reason ?? "" }, ended ? OUTCOMES[outcome] ?? "Done" : status),
      status === "running" || !run.positions ? "" : String(run.positions), fixed(ended ? run.uncertainty_db : null, 3, " dB"),
      make("td", { className: "text" }, [...(run.procedure === "measure" ? [] : [run.procedure]), ...Object.values(run.labels)].join(", ")),
      make("td", { className: "files" },
        ...(run.positions ? [link(".html", "Report"), ...suffixes.split(" ").map((suffix) => link(suffix, suffix.slice(1)))] : []),
        ...(status === "queued" && isWholeJob ? [button("Remove", "abort")] : []),
        ...(resumable ? [button("Resume", "resume", () => ({ confirm_zero: byId("zero")?.checked ?? false }))] : [])),
    ];
  }

  async #tick({ value, checked }) {
    const ticked = (this.#ticked = [...this.#ticked.filter((id) => id !== value), ...(checked ? [value] : [])].slice(-2));
    for (const box of byId("runs").querySelectorAll("input")) box.checked = ticked.includes(box.value);
    byId("comparison").hidden = true;
    if (ticked.length < 2) return;
    try {
      const both = await Promise.all(ticked.map((run_id) => this.#load(run_id)));
      if (ticked === this.#ticked) this.#compare(both);
    } catch (error) {
      this.complain(new Error(`The runs could not be compared (${error.message}).`));
    }
  }

  async #load(run_id) {
    const [reply, response] = await Promise.all([this.send("run", { run_id }), fetch(`/runs/${encodeURIComponent(run_id)}/mean`)]);
    return { ...reply.run.facts.result, mean: await response.json() };
  }

  #compare(both) {
    const name = (run) => [run.run_id, ...Object.values(run.labels ?? {}).slice(0, 1)].join(", ");
    const difference = (band, run) => {
      const other = both[0].bands.find((first) => bandName(first) === bandName(band));
      const comparable = run !== both[0] && other && ["parameter", "measurand"].every((key) => run[key] === both[0][key]);
      return fixed(comparable ? band.mean_power_db - other.mean_power_db : null, 2, " dB");
    };
    byId("comparison").hidden = false;
    byId("differences").replaceChildren(...table(
      ["Run", "Outcome", "Quantity", "Band", "N", "N_eff", "Uncertainty", "Overall K-factor", "Mean power", "Over the first"],
      both.flatMap((run) => run.bands.map((band) => [
        make("td", { className: "text" }, name(run)), OUTCOMES[run.outcome], `${run.parameter}, ${run.measurand}`, bandName(band), String(run.positions),
        fixed(band.n_eff, 1), decibels(band.uncertainty), fixed(band.k_factor, 3), fixed(band.mean_power_db, 2, " dB"), difference(band, run),
      ])),
    ));
    this.#chart = { x: { label: "frequency", unit: "Hz" }, y: { label: "mean power", unit: "dB" }, curves: both.map((run) => ({ name: name(run), ...run.mean })) };
    this.redraw();
  }
}
