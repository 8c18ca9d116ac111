// The gateway's JSON API, and what the console last heard of the gateway.

import { language, t } from "./language.js";

const READ_TIMEOUT = 4000;
const CHANGE_TIMEOUT = 120_000;
/** For a check of a file or of a large site. */
export const CHECK_TIMEOUT = 60_000;

export const gateway = {
  /** The latest answer to `status`; null while a login is needed. */
  status: null,
  lost: false,
  /** Counted up to have the view made anew. */
  renewals: 0,
  /** Update the page now. */
  refresh() {},
};

export class ApiError extends Error {
  constructor(status, answer) {
    const { outcome, message, problems = [] } = answer;
    super(message);
    Object.assign(this, { status, outcome, problems, answer });
  }
}

export const path = (...parts) => parts.map(encodeURIComponent).join("/");
export const may = (role) => [role, "service"].includes(gateway.status?.role);

export function get(where, query = {}, timeout = READ_TIMEOUT) {
  return request(`${where}?${new URLSearchParams(query)}`, {}, timeout);
}

/** A POST that changes nothing. */
export function ask(where, body, timeout = READ_TIMEOUT) {
  const headers = { "Content-Type": "application/json" };
  return request(where, { method: "POST", headers, body: JSON.stringify(body) }, timeout);
}

/** Throws only ApiError, which says whether anything may have happened. */
export async function change(where, body = {}, method = "POST", timeout = CHANGE_TIMEOUT) {
  if (gateway.lost) {
    throw new ApiError(0, {
      outcome: "not sent",
      message: t("there is no connection to the gateway"),
    });
  }
  const headers = {
    "Content-Type": "application/json",
    "Idempotency-Key": crypto.getRandomValues(new Uint32Array(4)).join("-"),
  };
  try {
    return await request(where, { method, headers, body: JSON.stringify(body) }, timeout);
  } catch (error) {
    if (error instanceof ApiError) throw error;
    const message = t("the gateway did not answer; look at the audit log before you try again");
    throw new ApiError(0, { outcome: "outcome unknown", message });
  } finally {
    gateway.refresh();
  }
}

/** `timeout` is in milliseconds, or is a signal. A file comes back as its response. */
async function request(where, options, timeout) {
  const signal = timeout instanceof AbortSignal ? timeout : AbortSignal.timeout(timeout);
  const headers = { ...options.headers, "Gateway-Language": language };
  const response = await fetch(`api/v1/${where}`, { ...options, headers, signal });
  if (response.headers.has("Content-Disposition")) return response;
  const answer = await response.json();
  if (!response.ok) throw new ApiError(response.status, answer);
  return answer;
}
