// Events as a table: what happened, since when, for how long, and how large.

import { now } from "../api.js";
import { h, table } from "../dom.js";
import { isOpen, status, timesOf } from "../events.js";
import { duration, moment, rate } from "../format.js";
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
    { title: "Start", class: "start", cell: ({ start }) => moment(start) },
    { title: "Duration", class: "number lasted", cell: lasted },
    { title: "Peak", class: "number peak", hint: "Of its leading key. Where that fell, by how much", cell: peak },
  ];
  return h("div", { class: "events" }, table(name, columns, events));
}

export const kindBadge = (event) => h("span", { class: `badge ${status([event])}` }, event.kind);

export function lasted(event) {
  const { start, end } = timesOf(event, now());
  return duration(Math.max(end - start, 0)) + (isOpen(event) ? " so far" : "");
}

function peak({ keys: [leading] }) {
  if (!leading) return "";
  const { peak, usual, measure } = leading;
  return rate(peak < usual ? peak - usual : peak, measure);
}
