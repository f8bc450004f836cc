// Fetches a comparison, of pairs with their sources and destinations or of one view, and lays it out as CSV.

import { get, Problem } from "./api.js";
import { downloadCsv } from "./csv.js";
import { viewQuery } from "./views.js";

export const DEFAULT_TOP = 10;

// A group with this share of the change stands out.
const LEADING_SHARE = 1 / 3;
const NETWORKS = "24/48";
const UNSCALED = "One side has no traffic at all, so the two are compared as they are and not by shape.";

const PAIR_COLUMNS = ["kind", "src", "dst", "bytes", "low", "high", "gained", "lost", "a", "b", "note"];
const VIEW_COLUMNS = [
  "kind",
  "view",
  "key",
  "name",
  "measure",
  "in_a",
  "in_b",
  "change",
  "low",
  "high",
  "a",
  "b",
  "note",
];

/** `options` are those of the page's URL. */
export async function fetchComparison(options) {
  const { a, b, mean_of, normalize, top = DEFAULT_TOP, prefix } = options;
  const { view, measure } = viewQuery(options);
  const query = { a, b, mean_of, normalize, top, view, measure };
  const comparison = await withShapeIfAny(query, (query) =>
    view ? get("diff", query) : fetchPairs(query, prefix),
  );
  return { ...comparison, view, measure, meanOf: Number(mean_of ?? 1) };
}

/** The collector refuses to scale a side of no traffic, which is just what a link about a dead twin asks for. */
export async function withShapeIfAny(query, fetch) {
  try {
    return await fetch(query);
  } catch (error) {
    if (!(error instanceof Problem && error.type === "bad-request" && query.normalize)) throw error;
    const plain = await fetch({ ...query, normalize: null });
    if (plain.bytes_a && plain.bytes_b) throw error;
    return { ...plain, warnings: [UNSCALED, ...plain.warnings] };
  }
}

/** The same options, with no `latest` or `now` in the selectors. */
export const pinned = (options, { a, b }) => ({ ...options, a: a.selector, b: b.selector });

export const leaders = ({ groups }) => groups.filter((group) => group.share >= LEADING_SHARE);

async function fetchPairs(query, prefix) {
  const sources = await grouped(query, "src", prefix);
  // `latest` may move between two requests, so later ones name what the first came to.
  const destinations = await grouped(pinned(query, sources), "dst", prefix);
  return {
    ...sources,
    sources,
    destinations,
    warnings: [...new Set([...sources.warnings, ...destinations.warnings])],
  };
}

/** With no prefix given: by address, unless no address stands out and a network does. */
async function grouped(query, side, prefix) {
  if (prefix) return get("diff", { ...query, group: prefix === "none" ? side : `${side}/${prefix}` });
  const addresses = await get("diff", { ...query, group: side });
  if (leaders(addresses).length || !addresses.l1) return addresses;
  const networks = await get("diff", { ...pinned(query, addresses), group: `${side}/${NETWORKS}` });
  return leaders(networks).length ? networks : addresses;
}

export function downloadComparison(comparison) {
  const [columns, rows] = comparison.view
    ? [VIEW_COLUMNS, viewRows(comparison)]
    : [PAIR_COLUMNS, pairRows(comparison)];
  const notes = comparison.warnings.map((note) => ({ kind: "warning", note }));
  const name = `flowmon-${comparison.b.selector}`.replace(/[^\w.-]+/g, "-").slice(0, 120);
  downloadCsv(
    `${name}.csv`,
    columns,
    [...rows, ...notes].map((row) => pinned(row, comparison)),
  );
}

function pairRows(comparison) {
  const { movers, sources, destinations } = comparison;
  const figures = ({ l1, low, high, gained, lost }) => ({ bytes: l1, low, high, gained, lost });
  return [
    { kind: "total", ...figures(comparison) },
    ...movers.map((mover) => ({ kind: "mover", ...mover, bytes: mover.delta })),
    ...sources.groups.map((group) => ({ kind: "source", src: group.group, ...figures(group) })),
    ...destinations.groups.map((group) => ({ kind: "destination", dst: group.group, ...figures(group) })),
  ];
}

function viewRows({ view, measure, l1, low, high, bytes_a, bytes_b, movers }) {
  const rows = [
    { kind: "total", in_a: bytes_a, in_b: bytes_b, change: l1, low, high },
    ...movers.map((mover) => ({
      kind: "mover",
      ...mover,
      in_a: mover.a,
      in_b: mover.b,
      change: mover.delta,
    })),
  ];
  return rows.map((row) => ({ ...row, view, measure }));
}
