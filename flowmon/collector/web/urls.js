// Every page's URL. All that a page shows follows from it, so any page can be sent as a link.

import { rfc3339 } from "./format.js";

export const overviewUrl = (options) => url("", options);
export const routerUrl = (name, options) => url(`router/${encode(name)}`, options);
export const keyUrl = (router, options) => url(`key/${encode(router)}`, options);
export const eventUrl = ({ id }) => url(`events/${encode(id)}`);
export const eventsUrl = (options) => url("events", options);
export const searchUrl = (options) => url("search", options);
export const compareUrl = (options) => url("compare", options);
export const matrixUrl = (options) => url("matrix", options);

/** The options that name the comparison behind a point of a series. */
export const sidesOf = ({ a, b, mean_of, normalize }) => ({
  a,
  b,
  mean_of: mean_of > 1 && mean_of,
  normalize,
});

export const NO_SIDES = { a: null, b: null, mean_of: null, normalize: null };

export const windowSelector = (routers, { start, end }) => `${routers}@${rfc3339(start)}..${rfc3339(end)}`;

/** A timeline's listeners, which call `pick(sides)`. A period with no drift is set against the time before it. */
export function pickedSides(routers, pick) {
  const onRanges = (a, b) => pick({ a: windowSelector(routers, a), b: windowSelector(routers, b) });
  const onPeriod = ({ point, start, end }) =>
    point ? pick(sidesOf(point)) : onRanges({ start: start - (end - start), end: start }, { start, end });
  return { onPeriod, onRanges };
}

/** Shows the page at `url`; afresh, if it is the one on show. */
export function go(url) {
  if (new URL(url, location).href === location.href) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = url;
}

/** "#/router/edge1?range=6h" is `{ page: "router", name: "edge1", options: { range: "6h" } }`. */
export function parseUrl(hash) {
  const [, page, name, query] = hash.match(/^#?\/?([^/?]*)\/?([^?]*)\??(.*)$/s);
  const options = [...parseQuery(query)].filter(([, value]) => value !== "");
  return {
    page: page || "overview",
    name: parseQuery(`name=${name}`).get("name"),
    options: Object.fromEntries(options),
  };
}

export function queryString(options = {}) {
  const given = Object.entries(options).filter(([, value]) => value || value === 0);
  return given.map(([name, value], index) => `${index ? "&" : "?"}${encode(name)}=${encode(value)}`).join("");
}

const url = (path, options) => `#/${path}${queryString(options)}`;

// A plus belongs to a time's offset, as in 09:00:00+01:00; it is not a space.
const parseQuery = (query) => new URLSearchParams(query.replaceAll("+", "%2B"));

// A selector's own punctuation is legal in a query, and a link should be readable.
const encode = (text) => encodeURIComponent(text).replace(/%(40|3A|2C)/g, decodeURIComponent);
