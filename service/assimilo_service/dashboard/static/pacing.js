// Keeping repeated work from swamping the page or the server.

/** It resolves early if `signal` aborts. */
export function sleep(milliseconds, signal) {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", wake);
      resolve();
    };
    const timer = setTimeout(wake, signal?.aborted ? 0 : milliseconds);
    signal?.addEventListener("abort", wake);
  });
}

export async function whenVisible() {
  while (document.hidden) {
    await new Promise((resolve) => {
      document.addEventListener("visibilitychange", resolve, { once: true });
    });
  }
}

/**
 * A function that asks for `work` to be done. Runs never overlap, and requests made meanwhile
 * become one more run. After each it rests `pause` ms, or twice as long as the quicker of the last two
 * runs if that is more: one alone may have waited for Plotly, a key or the end of a drag.
 * `request({now: true})`, for what the user has just asked for, cuts the rest short.
 */
export function paced(work, pause, signal) {
  let wanted = false;
  let running = false;
  let tookBefore = 0;
  let hurry = new AbortController();
  return async function request({ now = false } = {}) {
    wanted = true;
    if (now) hurry.abort();
    if (running) return;
    running = true;
    try {
      while (wanted) {
        await whenVisible();
        if (signal.aborted) return;
        wanted = false;
        hurry = new AbortController();
        const began = performance.now();
        await work();
        const took = performance.now() - began;
        await sleep(Math.max(pause, 2 * Math.min(took, tookBefore)), hurry.signal);
        tookBefore = took;
      }
    } finally {
      running = false;
    }
  };
}
