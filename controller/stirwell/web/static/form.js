// The form for a new job: which of its fields show, and the command that they make.

import { byId, say } from "./dom.js";

const optionsOf = (procedure) => [...document.querySelectorAll("[data-procedure]")].find((each) => each.dataset.procedure === procedure);
const list = (text) => text.split(/\s*,\s*/);

function showOnlyIf(fieldset, isShown) {
  fieldset.hidden = fieldset.disabled = !isShown;
}

export function showProcedure() {
  const { value, dataset } = byId("procedure").selectedOptions[0];
  say(byId("procedure-summary"), dataset.summary);
  for (const fieldset of document.querySelectorAll("[data-procedure]")) showOnlyIf(fieldset, fieldset.dataset.procedure === value);
  showOnlyIf(byId("measuring"), dataset.attended !== "true");
  byId("target").required = dataset.needsTarget === "true";
}

// The keys of the command `start`.
export function startCommand(form) {
  const keys = { labels: {}, confirm_zero: byId("zero")?.checked ?? false };
  for (const [name, value] of new FormData(form)) {
    const text = value.trim();
    if (!text) continue;
    if (name.startsWith("label.")) keys.labels[name.slice("label.".length)] = text;
    else if (["max_positions", "bands"].includes(name)) keys[name] = /^\d+$/.test(text) ? Number(text) : list(text);
    else keys[name] = text;
  }
  const options = {};
  for (const { dataset, value, checked } of optionsOf(keys.procedure)?.querySelectorAll("input") ?? []) {
    if (dataset.kind === "switch") options[dataset.option] = checked;
    else if (value.trim()) options[dataset.option] = dataset.kind === "list" ? list(value.trim()) : value.trim();
  }
  return Object.keys(options).length ? { ...keys, options: { [keys.procedure]: options } } : keys;
}
