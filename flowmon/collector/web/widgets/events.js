// Events as a table: what happened, since when, for how long, and how large.

import { now } from "../api.js";
import { h, table } from "../dom.js";
import { isOpen, status, timesOf } from "../events.js";
import { duration, fineDuration, moment, rate } from "../format.js";
import { eventUrl } from "../urls.js";

export function eventsTable(name, events) {
  const columns = [
    { title: "Kind", class: "kind", cell: kindBadge },
    { title: "Where", class: "where", cell: ({ router }) => router },
    {
      title: "What happened",
      class: "sentence",
      cell: (event) => h("a", { href: eventUrl(event) }, event.summary),
    },
    { title: "Start", class: "start", cell: ({ start, seconds }) => moment(start, seconds) },
    { title: "Duration", class: "number lasted", cell: lasted },
    { title: "Peak", class: "number peak", hint: "Of its leading key, or what fell or moved", cell: peak },
  ];
  return h("div", { class: "events" }, table(name, columns, events));
}

export const kindBadge = (event) => h("span", { class: `badge ${status([event])}` }, event.kind);

export function lasted(event) {
  const { start, end } = timesOf(event, now());
  const seconds = Math.max(end - start, 0);
  return isOpen(event) ? `${duration(seconds)} so far` : fineDuration(seconds);
}

function peak({ kind, keys: [leading] }) {
  if (!leading) return "";
  const { peak, usual, measure } = leading;
  if (kind === "shift") return rate(Math.abs(peak - usual), measure);
  return rate(peak < usual ? peak - usual : peak, measure);
}
