// Addresses within the page. They live in the hash, so the gateway serves one document.

import { queryString } from "./api.js";

export const experimentLink = (id, tab = "live", query = {}) =>
  `#/experiments/${encodeURIComponent(id)}/${tab}${queryString(query)}`;

/** `{parts, params}` of the current address. */
export function currentRoute() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/s);
  return { parts: path.split("/").map(decode), params: new URLSearchParams(query) };
}

/** Keep a view's choices in the address, so that it can be reloaded or shared. Null removes one. */
export function remember(changes) {
  const query = { ...Object.fromEntries(currentRoute().params), ...changes };
  history.replaceState(null, "", (location.hash.split("?")[0] || "#/") + queryString(query));
}

function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
