// The API key: asked for once, kept in this browser, and never put in a URL.

import { el } from "./dom.js";
import { ask, field } from "./widgets.js";

// Gateways behind one proxy share an origin, but not their keys.
const SLOT = `assimilo-key:${location.pathname}`;
const forgetButton = document.getElementById("forget-key");
let asking = null;

export const apiKey = () => localStorage.getItem(SLOT);

/** Requests that are refused together share one question. It resolves to whether a key came. */
export function askForKey() {
  asking ??= prompt().finally(() => (asking = null));
  return asking;
}

async function prompt() {
  const input = el("input", {
    type: "password",
    required: true,
    autocomplete: "off",
    // What a header can carry.
    pattern: "\\s*[!-~]+\\s*",
  });
  const entry = field("API key", input, "It is kept in this browser until you choose Forget key.");
  if (apiKey()) entry.showError("The server did not accept that key.");
  if (!(await ask({ title: "This server needs a key", action: "Continue" }, entry))) return false;
  localStorage.setItem(SLOT, input.value.trim());
  forgetButton.hidden = false;
  return true;
}

forgetButton.hidden = !apiKey();
forgetButton.addEventListener("click", () => {
  localStorage.removeItem(SLOT);
  location.reload();
});
