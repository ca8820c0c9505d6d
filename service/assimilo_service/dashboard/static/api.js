// Requests to the gateway. Paths are relative, so that the page works behind a path prefix.

import { apiKey, askForKey } from "./key.js";

/** A refusal. `status` is 0 if the server was not reached; `errors` are `{field, cause}`. */
export class Problem extends Error {
  constructor(status, { detail, errors = [] }) {
    super(detail);
    Object.assign(this, { status, errors });
  }
}

export const experimentPath = (id, route = "") =>
  `v1/experiments/${encodeURIComponent(id)}${route}`;

/** A list in `query` repeats its key. Null, undefined and "" are left out. */
export function queryString(query = {}) {
  const pairs = Object.entries(query)
    .flatMap(([key, values]) => [values].flat().map((value) => [key, value]))
    .filter(([, value]) => (value ?? "") !== "");
  return pairs.length ? `?${new URLSearchParams(pairs)}` : "";
}

/**
 * `api(path, {query, json, body, method, signal})` resolves to the answer, or throws a Problem.
 * The method is POST if there is something to send, and GET otherwise.
 */
export async function api(path, options = {}) {
  const { query, json, signal, body = JSON.stringify(json) } = options;
  const { method = body === undefined ? "GET" : "POST" } = options;
  const key = apiKey();
  const headers = { Accept: "application/json", ...options.headers };
  if (key) headers.Authorization = `Bearer ${key}`;
  if (json !== undefined) headers["Content-Type"] = "application/json";
  let response, text;
  try {
    response = await fetch(path + queryString(query), { method, headers, body, signal });
    text = await response.text();
  } catch {
    signal?.throwIfAborted();
    throw new Problem(0, { detail: "the server cannot be reached" });
  }
  if (response.ok) return text ? JSON.parse(text) : null;
  if (response.status === 401 && (apiKey() !== key || (await askForKey()))) {
    return api(path, options);
  }
  const isProblem = response.headers.get("Content-Type") === "application/problem+json";
  const detail = `the server answered ${response.status} ${response.statusText}`;
  throw new Problem(response.status, isProblem ? JSON.parse(text) : { detail });
}

/**
 * `rows` has a line for every experiment, without the specs, which may be large.
 * `unavailable` tells of the Redis servers whose experiments are left out.
 */
export async function overview(signal) {
  const [rows, unavailable] = [[], new Set()];
  for (let after = ""; after !== null; ) {
    const page = await api("v1/overview", { query: { after, partial: true }, signal });
    rows.push(...page.experiments);
    page.unavailable?.forEach((cause) => unavailable.add(cause));
    after = page.next;
  }
  return { rows, unavailable: [...unavailable] };
}

/** Errors of the page's own making are thrown on, and a request that was called off is silent. */
export function explain(error) {
  if (error.name === "AbortError") return null;
  if (!(error instanceof Problem)) throw error;
  return error.message;
}
