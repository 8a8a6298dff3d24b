// Talks to daq. Addresses are relative, so a proxy may serve the viewer under any path.

import { remembered } from "./dom.js";
import { SECOND, queryOf } from "./format.js";

export class ServiceError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export function address(route, parameters = {}) {
  return `api/${route}${queryOf(parameters)}`;
}

export const csvAddress = (parameters) =>
  address("export", { ...parameters, decimal_comma: remembered("decimalComma") });

async function call(url, options, patience, signal) {
  const giveUp = new AbortController();
  const timer = setTimeout(() => giveUp.abort(), patience);
  signal?.addEventListener("abort", () => giveUp.abort());
  let response, body;
  try {
    response = await fetch(url, { ...options, signal: giveUp.signal });
    body = await response.json();
  } catch {
    throw new ServiceError("daq does not answer", response?.status);
  } finally {
    clearTimeout(timer);
  }
  if (!response.ok) throw new ServiceError(body.error ?? "daq does not answer", response.status);
  return body;
}

export const get = (route, parameters, { patience = 120 * SECOND, signal } = {}) =>
  call(address(route, parameters), {}, patience, signal);

export function post(route, body) {
  const headers = { "Content-Type": "application/json" };
  return call(address(route), { method: "POST", headers, body: JSON.stringify(body) }, 15 * SECOND);
}

/** Repeats a slow query, one at a time. A new question drops the answer to the old one. */
export class Refresher {
  #running = null;
  #finished = -Infinity;

  constructor(load) {
    this.load = load;
  }

  restart() {
    this.#running?.abort();
    const run = (this.#running = new AbortController());
    this.load(run.signal).finally(() => {
      if (run !== this.#running) return;
      this.#running = null;
      this.#finished = performance.now();
    });
  }

  refreshAfter(pause) {
    if (!this.#running && performance.now() - this.#finished >= pause) this.restart();
  }
}
