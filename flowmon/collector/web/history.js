// Chooses a stretch of a router's history, and fetches it at a resolution that a chart can show.

import { get, getAll } from "./api.js";

const HOUR = 3600;
const DAY = 24 * HOUR;

export const RANGES = new Map([
  ["1h", HOUR],
  ["6h", 6 * HOUR],
  ["1d", DAY],
  ["7d", 7 * DAY],
  ["30d", 30 * DAY],
  ["90d", 90 * DAY],
]);
const STACKED_KEYS = 8; // as many as there are colours

const MIN_PERIODS = 120; // in the range that is shown by default
const MAX_ROWS = 1500; // about one for each pixel

/** A router, group or list with `first`, `last_end` and `seconds`. Undefined if none of it has reported. */
export async function fetchRouter(name) {
  const { routers, groups } = await get("routers");
  const names = name.split(",").flatMap((each) => (Object.hasOwn(groups, each) ? groups[each] : each));
  const members = routers.filter((router) => names.includes(router.name));
  if (!members.length) return undefined;
  return {
    name,
    first: Math.min(...members.map(({ first }) => first)),
    last_end: Math.max(...members.map(({ latest, seconds }) => latest + seconds)),
    seconds: Math.max(...members.map(({ seconds }) => seconds)),
  };
}

/** The URL's `range`, up to its `to` or to the router's last period, and not before its first. */
export function timesToShow(router, options) {
  const range = RANGES.has(options.range) ? options.range : rangeOf(MIN_PERIODS * router.seconds);
  const end = Math.floor(Date.parse(options.to) / 1000) || router.last_end;
  const start = Math.min(Math.max(end - RANGES.get(range), router.first), end);
  return { range, start, end };
}

/** A roomy `range`, and the `end` that puts these times in its middle. */
export function rangeAround({ start, end }, period) {
  const range = rangeOf(Math.max(2 * (end - start), MIN_PERIODS * period));
  return { range, end: Math.floor((start + end + RANGES.get(range)) / 2) };
}

/**
 * The periods, each with its `point` of drift and, in a view, its `stack` of the largest `keys`.
 * Over a long range a row sums several periods, and has their largest drift.
 */
export async function fetchHistory(router, { against, view, measure }, times) {
  const range = rangeQuery(times, router.seconds);
  const query = { ...range, router: router.name, view, measure };
  const [periods, points, stack] = await Promise.all([
    getAll(`routers/${router.name}/periods`, "periods", range),
    getAll("drift", "points", { ...query, against }),
    view ? get("stack", { ...query, top: STACKED_KEYS }) : { keys: [], points: [], warnings: [] },
  ]);
  const slot = (row) => Math.floor(row.start / (range.step ?? 1));
  const [pointAt, stackAt] = [points, stack.points].map(
    (rows) => new Map(rows.map((row) => [slot(row), row])),
  );
  const joined = (row) => ({
    ...trimmed(row, router, times.end),
    point: pointAt.get(slot(row)),
    stack: stackAt.get(slot(row)),
  });
  return { periods: periods.map(joined), keys: stack.keys, warnings: stack.warnings };
}

/** One key's `points`, with its `name` and `warnings`. */
export const fetchKeyHistory = (router, { view, key }, times) =>
  get("series", { ...rangeQuery(times, router.seconds), router: router.name, view, key });

export const fetchEvents = async (router, { start, end }) =>
  start < end ? (await get("events", { router, from: start, to: end })).events : [];

export const rangeQuery = ({ start, end }, period) => ({
  from: start,
  to: end,
  step: stepFor(end - start, period),
});

const rangeOf = (length) => [...RANGES.keys()].find((range) => RANGES.get(range) >= length) ?? "90d";

/** A row that sums periods may reach past the router's history, or hide a gap. */
function trimmed(row, router, until) {
  const start = Math.max(row.start, router.first);
  const end = Math.min(row.end, router.last_end, until);
  const faults = row.seconds < end - start ? [...row.faults, "some periods are missing"] : row.faults;
  return { ...row, start, end, faults, complete: !faults.length };
}

/** A multiple of the period, so that every row sums as many. Whole hours are served from roll-ups. */
function stepFor(length, period) {
  const fits = (step) => step % period === 0 && length / step <= MAX_ROWS;
  if (fits(period)) return null;
  const steps = length > DAY ? [HOUR, 2 * HOUR] : [60, 300, HOUR];
  return steps.find(fits) ?? DAY;
}
