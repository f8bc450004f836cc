// The collector's HTTP API. Its times arrive here as Unix seconds.

import { savedToken } from "./token.js";
import { queryString } from "./urls.js";

const TIMEOUT_MS = 120_000;
const TIME_FIELDS = new Set(["start", "end", "now", "first", "latest", "last_end", "detected"]);

let clockOffset = 0;

/** A request that failed. `status` is 0 if no answer came. */
export class Problem extends Error {
  constructor(status, title, detail, type) {
    super(detail);
    this.status = status;
    this.title = title;
    this.type = type?.split(":").at(-1);
  }

  get needsToken() {
    return this.status === 401 || this.status === 403;
  }
}

/** The collector's clock, which the browser's may not agree with. */
export const now = () => Math.floor(Date.now() / 1000 + clockOffset);

export async function get(path, query) {
  const { ok, status, text } = await request(path, query);
  const answer = parse(text);
  if (ok && answer) return answer;
  throw new Problem(
    status,
    answer?.title ?? `Unexpected answer (HTTP ${status})`,
    answer?.detail ?? "Something other than the collector answered. Check any proxy in front of it.",
    answer?.type,
  );
}

/** The list `field` of every page of a paged answer. */
export async function getAll(path, field, query) {
  const page = await get(path, query);
  const rest = page.next === null ? [] : await getAll(path, field, { ...query, from: page.next });
  return [...page[field], ...rest];
}

async function request(path, query) {
  const token = savedToken();
  try {
    // The URL is relative, so the page also works under a reverse proxy's prefix.
    const response = await fetch(`api/v1/${path}${queryString(query)}`, {
      headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    clockOffset = (Date.parse(response.headers.get("Date")) - Date.now()) / 1000 || 0;
    return { ok: response.ok, status: response.status, text: await response.text() };
  } catch {
    throw new Problem(
      0,
      "The collector does not answer",
      "Check that it is running, and that you can reach it.",
    );
  }
}

function parse(text) {
  const isTime = (key, value) => TIME_FIELDS.has(key) && typeof value === "string";
  try {
    return JSON.parse(text, (key, value) => (isTime(key, value) ? Date.parse(value) / 1000 : value));
  } catch {
    return null;
  }
}
