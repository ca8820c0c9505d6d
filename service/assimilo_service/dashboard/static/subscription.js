// One WebSocket for an experiment, shared by its header and its tabs.
// It carries only how far the experiment has come, so its cost does not grow with the state or
// the backlog. Each view then fetches what it shows, thinned, at a pace that it can keep.

import { api, experimentPath, explain } from "./api.js";
import { apiKey } from "./key.js";
import { paced, sleep } from "./pacing.js";

const PROGRESS_SECONDS = 0.2;
const FIRST_RETRY = 500;
const SLOWEST_RETRY = 5000;
const GONE = 4404;

export class Subscription extends EventTarget {
  /** "connecting", "live", "reconnecting" or "gone". A "connection" event tells of a change. */
  connection = "connecting";
  #signal;

  /** Keeps `experiment`'s cycles, revision, status, error and backlog fresh ("progress" events). */
  constructor(experiment, signal) {
    super();
    this.experiment = experiment;
    this.#signal = signal;
    this.#stayConnected();
  }

  /**
   * Run `refresh` now and whenever the analyses change, paced, until `signal` aborts. If it throws
   * a Problem, `onError` gets the cause, and null after the next success. The function returned
   * runs it again at once, for when the user changes what is shown.
   */
  follow(refresh, { signal, pause = 1000, onError = () => {} }) {
    let shown;
    const attempt = async () => {
      shown = this.experiment.revision;
      try {
        await refresh();
        onError(null);
      } catch (error) {
        shown = undefined;
        onError(explain(error));
        const passing = error.status === 0 || error.status === 429 || error.status >= 500;
        if (passing) sleep(SLOWEST_RETRY, signal).then(request);
      }
    };
    const request = paced(attempt, pause, signal);
    const onProgress = () => this.experiment.revision !== shown && request();
    this.addEventListener("progress", onProgress, { signal });
    request();
    return ({ now = true } = {}) => request({ now });
  }

  async #stayConnected() {
    let delay = FIRST_RETRY;
    while (!this.#signal.aborted) {
      const code = await this.#listen();
      if (this.#signal.aborted) return;
      if (code === GONE) return this.#become("gone");
      delay = this.connection === "live" ? FIRST_RETRY : Math.min(2 * delay, SLOWEST_RETRY);
      this.#become("reconnecting");
      await sleep(delay, this.#signal);
      if (await this.#isGone()) return this.#become("gone");
    }
  }

  /** Resolves to the code with which the socket closed. */
  #listen() {
    const path = experimentPath(this.experiment.id, `/stream?progress=${PROGRESS_SECONDS}`);
    const url = new URL(path, document.baseURI);
    url.protocol = url.protocol.replace("http", "ws");
    const socket = new WebSocket(url, apiKey() ? ["bearer", apiKey()] : []);
    socket.onmessage = ({ data }) => {
      const { type, ...progress } = JSON.parse(data);
      if (type !== "progress") return;
      Object.assign(this.experiment, progress);
      this.#become("live");
      this.dispatchEvent(new Event("progress"));
    };
    // Closing a socket that is still connecting is logged as an error.
    const close = () => (socket.readyState ? socket.close() : (socket.onopen = close));
    this.#signal.addEventListener("abort", close);
    return new Promise((resolve) => {
      socket.onclose = ({ code }) => {
        this.#signal.removeEventListener("abort", close);
        resolve(code);
      };
    });
  }

  /** A browser hides why a socket was refused, so ask over HTTP, which also renews the key. */
  async #isGone() {
    try {
      const found = await api(experimentPath(this.experiment.id), { signal: this.#signal });
      return found.created !== this.experiment.created;
    } catch (error) {
      explain(error);
      return error.status === 404;
    }
  }

  #become(connection) {
    if (connection === this.connection) return;
    this.connection = connection;
    this.dispatchEvent(new Event("connection"));
  }
}
