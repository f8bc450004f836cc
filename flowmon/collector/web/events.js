// What follows from an event of the API. Whether something happened is for the collector alone to say.

import { windowSelector } from "./urls.js";
import { addressSide } from "./views.js";

const MAX_COMPARED_PERIODS = 10;

export const isOpen = (event) => event.end === null;
export const isDisagreement = (event) => event.kind === "disagreement";
export const routersOf = (event) => (isDisagreement(event) ? [...event.a, ...event.b] : [event.router]);
export const timesOf = (event, now) => ({ start: event.start, end: event.end ?? now });

/** "alarm" or "silent" while one of the events is open, else "calm". */
export function status(events) {
  const open = events.filter(isOpen);
  if (!open.length) return "calm";
  return open.every(({ kind }) => kind === "silence") ? "silent" : "alarm";
}

/** The leading address or network at each end, as `{ src, dst }`. Either may be absent. */
export function addressesOf({ keys }) {
  const leading = (side) => keys.find(({ view, key }) => addressSide(view) === side && key !== "unknown");
  return { src: leading("src")?.key, dst: leading("dst")?.key };
}

/**
 * The two sides that show what the event changed: some periods around `peakTime`, and as many from before
 * its start. For a disagreement, the two sides of its comparison over the same periods.
 */
export function sidesToCompare(event, peakTime, lastEnd) {
  const { seconds, router } = event;
  const until = Math.max(event.end ?? lastEnd, event.start + seconds);
  const periods = Math.min(Math.floor((until - event.start) / seconds), MAX_COMPARED_PERIODS);
  const length = periods * seconds;
  const centred = peakTime - Math.floor(periods / 2) * seconds;
  const start = Math.max(Math.min(centred, until - length), event.start);
  const during = { start, end: start + length };
  if (isDisagreement(event)) {
    const [a, b] = [event.a, event.b].map((routers) => windowSelector(routers, during));
    return { a, b, normalize: event.normalize };
  }
  const before = { start: event.start - length, end: event.start };
  return { a: windowSelector(router, before), b: windowSelector(router, during) };
}
