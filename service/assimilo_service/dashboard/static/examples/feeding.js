// Feeding an example its readings, a cycle at a time. It goes on while the user moves about.

import { api, experimentPath, explain } from "../api.js";
import { el, fill } from "../dom.js";
import { sleep } from "../pacing.js";
import { truthSensor } from "../truths.js";
import { busyButton, notice } from "../widgets.js";
import { EXAMPLES } from "./catalogue.js";

const CYCLE_MILLISECONDS = 300;
// Sent at once, so that the first charts have something to show.
const HEAD_START = 25;

const feeds = new Map();
const changes = new EventTarget();
const announce = (detail) => changes.dispatchEvent(new CustomEvent("change", { detail }));

/** Create it if need be, and go on from where it stopped: the same seed gives the same readings. */
export async function startExample(example) {
  const { spec, records } = example.simulated ? await simulate(example) : example;
  await stopFeeding(example.id);
  const { id, cycles } = await api("v1/experiments", { json: { ...spec, id: example.id } });
  const stop = new AbortController();
  const done = feed(id, records, cycles, stop.signal)
    .catch(explain)
    .then((cause) => {
      feeds.delete(id);
      announce({ id, cause });
    });
  feeds.set(id, { stop, done });
}

export async function stopFeeding(id) {
  feeds.get(id)?.stop.abort();
  await feeds.get(id)?.done;
}

async function simulate({ spec, simulated, spikes }) {
  // Only the truth is wanted, so the filter that is scored is the cheapest.
  const filters = [{ type: "eakf", members: 2 }];
  const json = { ...spec, filter: undefined, ...simulated, filters, return_truth: true };
  const { variables, truth } = await api("v1/twins", { json });
  const truths = variables.map(truthSensor);
  const records = truth.records.map(({ time, values }, cycle) => {
    const spike = spikes && (cycle + 1) % spikes.every === 0 ? spikes.size : 0;
    const [first, ...others] = spec.sensors.map(({ id }) => values[id]);
    return { time, values: [first + spike, ...others, ...truth.states[cycle]] };
  });
  return { spec: { ...spec, sensors: [...spec.sensors, ...truths] }, records };
}

async function feed(id, records, sent, signal) {
  while (sent < records.length && !signal.aborted) {
    const json = records.slice(sent, Math.max(sent + 1, HEAD_START));
    const rest = sleep(CYCLE_MILLISECONDS, signal);
    await api(experimentPath(id, "/observations"), { json, query: { wait: 2 } });
    sent += json.length;
    await rest;
  }
}

/** For an example's page: `{button, trouble}`, to pause and resume it. Other experiments get `{}`. */
export function exampleControl(experiment, signal) {
  const example = EXAMPLES.find(({ id }) => id === experiment.id);
  if (!example) return {};
  const total = example.simulated?.cycles ?? example.records.length;
  const [button, trouble] = [el("span"), el("div")];
  const pause = el("button", { onclick: () => stopFeeding(example.id) }, "Pause readings");
  const resume = busyButton("button.primary", "Resume readings", "Simulating…", () =>
    startExample(example).catch(explain).then(render),
  );

  function render(cause) {
    const hadFocus = button.contains(document.activeElement);
    fill(button, feeds.has(example.id) ? pause : experiment.cycles < total && resume);
    if (hadFocus) button.firstChild?.focus();
    fill(trouble, cause && notice("warn", `The example's readings have stopped: ${cause}.`));
  }

  const onChange = ({ detail }) => detail.id === example.id && render(detail.cause);
  changes.addEventListener("change", onChange, { signal });
  render();
  return { button, trouble };
}
