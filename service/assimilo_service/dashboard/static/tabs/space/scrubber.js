// Moving through the cycles. At the far end it follows the newest.

import { el, fill } from "../../dom.js";
import { count } from "../../format.js";
import { sleep } from "../../pacing.js";
import { moment } from "../shared/frame.js";

const FRAMES = 200;
const FRAME_MILLISECONDS = 120;

/** `query()` names the cycle to fetch. Call `showing(block, layout)` once that is drawn. */
export function scrubber(onChange, signal) {
  let cycle = null;
  let playing = false;
  const slider = el("input", { type: "range", "aria-label": "Cycle", oninput: slide });
  const play = el("button", { onclick: toggle }, "Play");
  const label = el("span.moment");
  const ends = () => [Number(slider.min), Number(slider.max)];

  function go(wanted) {
    slider.value = wanted;
    cycle = wanted < ends()[1] ? wanted : null;
    if (cycle === null) setPlaying(false);
    onChange();
  }

  function slide() {
    setPlaying(false);
    go(Number(slider.value));
  }

  function setPlaying(value) {
    playing = value;
    fill(play, playing ? "Pause" : "Play");
  }

  function toggle() {
    setPlaying(!playing);
    if (playing) go(cycle ?? ends()[0]);
  }

  let stepping = false;
  async function step() {
    stepping = true;
    await sleep(FRAME_MILLISECONDS, signal);
    stepping = false;
    const [first, last] = ends();
    if (playing && slider.isConnected) go(cycle + Math.ceil((last - first + 1) / FRAMES));
  }

  return Object.assign(el(".scrubber", play, slider, label), {
    query(layout) {
      // Retention may have dropped the cycle since it was chosen.
      if (cycle !== null) cycle = Math.max(cycle, layout.first_cycle);
      return { cycle: Math.min(cycle ?? Infinity, layout.last_cycle) };
    },
    showing(block, layout) {
      Object.assign(slider, { min: layout.first_cycle, max: layout.last_cycle });
      slider.value = cycle ?? layout.last_cycle;
      if (block.cycle.length) {
        const name = cycle === null ? "Newest: cycle" : "Cycle";
        const text = `${name} ${count(block.cycle[0])}, at ${moment(block.time[0])}`;
        slider.setAttribute("aria-valuetext", text);
        fill(label, text);
      }
      if (playing && !stepping) step();
    },
  });
}
