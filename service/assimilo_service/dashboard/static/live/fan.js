// The forecast fan. It is fetched at its own pace, so that a slow model never holds up the chart.

import { api, experimentPath } from "../api.js";
import { toNumber, toTime, usualGap } from "../timeline.js";

const MOST_STEPS = 30;
const SHARE_OF_CHART = 1 / 6;
// Asked for besides, as the experiment may move on before a worker answers.
const SPARE_STEPS = 4;
const FRESH_MILLISECONDS = 3000;

export class Fan {
  #series = null;
  #latest = null;
  #overtaken = 0;
  #refresh;

  constructor(live, { signal, onChange, onError }) {
    const fetchNext = async () => {
      let answer = null;
      try {
        answer = await this.#fetch(live.experiment, signal);
      } finally {
        this.#latest = answer;
        onChange();
      }
    };
    this.#refresh = live.follow(fetchNext, { signal, pause: 200, onError });
  }

  /** Continue `series` from now on; null for no fan. */
  extend(series) {
    const isNew = series?.variables[0].name !== this.#series?.variables[0].name;
    this.#series = series;
    if (isNew) this.#refresh();
  }

  /** Where a fan that has just arrived starts. The chart ends there, so that the two join. */
  get joint() {
    const isFresh = this.#series && performance.now() - this.#latest?.arrived < FRESH_MILLISECONDS;
    const isOvertaken = isFresh && toNumber(this.#latest.from) < toNumber(this.#series.time.at(-1));
    return isFresh && !isOvertaken ? this.#latest.from : null;
  }

  /** The forecast that continues `series`, if it has arrived. */
  after({ time, variables: [{ name }] }) {
    const latest = this.#series && this.#latest;
    return latest && latest.from === time.at(-1) && latest.variables[0] === name ? latest : null;
  }

  async #fetch({ id, cycles, backlog, status, spec }, signal) {
    // A forecast would take a worker from the backlog, and be stale on arrival.
    const isBehind = backlog > SPARE_STEPS * Math.max(spec.sensors.length, 1);
    if (!this.#series || isBehind || status === "failed") return null;
    const { time, cycle, variables } = this.#series;
    const steps = Math.min(Math.ceil(time.length * SHARE_OF_CHART), MOST_STEPS);
    const [gap, last] = [usualGap(time), time.at(-1)];
    const passed = Math.max(cycles - cycle.at(-1), 0);
    const times = Array.from({ length: steps + this.#overtaken + SPARE_STEPS + 1 }, (_, step) =>
      toTime(toNumber(last) + (passed + step) * gap, last),
    );
    const json = { times, variables: [variables[0].index], skip_past: true };
    const answer = await api(experimentPath(id, "/forecasts"), { json, signal });
    this.#overtaken = Math.min(times.length - answer.forecasts.length, MOST_STEPS);
    const forecasts = answer.forecasts.slice(0, steps + 1);
    return { ...answer, forecasts, arrived: performance.now() };
  }
}
