// Sending a file: choose it, see how it will be read, adjust that, and send it.

import { api, experimentPath, explain } from "../api.js";
import { el, fill } from "../dom.js";
import { takeOfferedFile } from "../drops.js";
import { count, plural, sentence } from "../format.js";
import { experimentLink } from "../routes.js";
import { readingOptions } from "../upload/options.js";
import { badRecords, preview } from "../upload/preview.js";
import { busyButton, card, notice } from "../widgets.js";

export function show(view, { experiment, signal }) {
  const holder = el("div");
  let leavingFile = null;

  function choose(file) {
    leavingFile?.abort();
    leavingFile = new AbortController();
    fill(holder, filePanel(experiment, file, AbortSignal.any([signal, leavingFile.signal])));
  }

  const input = el("input", {
    type: "file",
    onchange: () => {
      if (input.files.length) choose(input.files[0]);
      // So that the same file can be chosen again, once it is mended.
      input.value = "";
    },
  });
  const zone = el(
    "label.dropzone",
    input,
    el("strong", "Drop a file here, or ", el("u", "choose one")),
    el("span.hint", "CSV, a logger's own text, .xlsx or JSON. Nothing is stored until you send it."),
  );
  fill(view, zone, holder);
  const dropped = takeOfferedFile();
  if (dropped) choose(dropped);
}

function filePanel({ id, spec }, file, signal) {
  const sensorIds = spec.sensors.map((sensor) => sensor.id);
  const [outcome, sending] = [el(".stack.preview"), el(".stack")];
  const options = readingOptions(rehearse);
  const panel = card(file.name, outcome, options, sending);
  let rehearsal = null;

  function post(query, signal) {
    const body = new FormData();
    body.append("file", file);
    const path = experimentPath(id, "/observations");
    return api(path, { body, query: { ...options.query(), ...query }, signal });
  }

  async function rehearse() {
    rehearsal?.abort();
    rehearsal = new AbortController();
    // What is sent must be what was shown.
    fill(sending, el("p.hint", { role: "status" }, "Reading the file…"));
    try {
      const receipt = await post({ dry_run: true }, AbortSignal.any([signal, rehearsal.signal]));
      options.showProblem(null);
      fill(outcome, preview(receipt, sensorIds, options.mapColumn));
      fill(sending, sendButton(receipt));
    } catch (error) {
      const cause = explain(error);
      if (!cause) return;
      options.showProblem(error.status === 422 ? error : null);
      fill(outcome, notice("bad", sentence(cause)));
      fill(sending);
    }
  }

  function sendButton(rehearsed) {
    const bad = badRecords(rehearsed);
    if (!rehearsed.readings.length) return notice("plain", "There is nothing to send.");
    const trouble = el("div");
    const label = `Send ${plural(rehearsed.accepted, "reading")}${bad ? `, skip ${count(bad)} bad` : ""}`;
    const button = busyButton("button.primary", label, "Sending…", async () => {
      try {
        // With no signal: leaving the tab must not cut an upload short.
        showReceipt(await post({ on_error: bad ? "skip" : "refuse" }));
      } catch (error) {
        fill(trouble, notice("bad", `${sentence(explain(error))}. Sending it again is safe.`));
      }
    });
    return [trouble, el(".row", button)];
  }

  function showReceipt(receipt) {
    const { accepted, duplicate, corrected } = receipt;
    const parts = [
      `${plural(accepted, "reading")} stored.`,
      corrected && `${count(corrected)} replaced an earlier value.`,
      duplicate && `${count(duplicate)} already known.`,
      badRecords(receipt) && `${plural(badRecords(receipt), "bad record")} skipped.`,
    ];
    const watch = el("a.button.primary", { href: experimentLink(id) }, "See the estimate");
    fill(panel, el("h2", file.name), notice("good", parts.filter(Boolean).join(" ")), el(".row", watch));
    watch.focus();
  }

  rehearse();
  return panel;
}
