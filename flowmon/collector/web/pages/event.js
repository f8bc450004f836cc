// One event: its keys against their usual level, what each view adds, and the pairs behind it.

import { get, now } from "../api.js";
import { h, panel } from "../dom.js";
import { isDisagreement, isOpen, routersOf, sidesToCompare, timesOf } from "../events.js";
import { captureFilters } from "../filters.js";
import { ago, clock, moment, rate, zonedDate } from "../format.js";
import { routerUrl } from "../urls.js";
import { VIEWS } from "../views.js";
import { breakdown } from "../widgets/breakdown.js";
import { figures } from "../widgets/comparison.js";
import { copyable } from "../widgets/controls.js";
import { eventCharts } from "../widgets/event-charts.js";
import { kindBadge, lasted } from "../widgets/events.js";
import { inPlace, notice, SILENCE_ADVICE } from "../widgets/messages.js";
import { showing } from "../widgets/times.js";

const SETTLED = "It lasted so long that it now counts as normal. The traffic did not go back to what it was.";
const RETIRED = "The router has been silent for a week, and now counts as retired.";

export async function eventPage({ name: id }) {
  const event = await get(`events/${encodeURIComponent(id)}`);
  const around = showing(timesOf(event, now()), event.seconds);
  const { charts, peakTime, lastEnd } = await eventCharts(event, around).catch((error) => ({
    charts: inPlace(error),
  }));
  const hasTraffic = event.kind !== "silence" && lastEnd;
  const content = [
    heading(event, around),
    notice("This change has settled", event.settled ? [event.kind === "silence" ? RETIRED : SETTLED] : []),
    h("section", { class: "panel summary", "aria-label": "Summary" }, facts(event), reason(event)),
    charts,
    hasTraffic && (await breakdown(event, sidesToCompare(event, peakTime, lastEnd), around).catch(inPlace)),
    filters(event),
  ];
  return { title: `${event.kind} on ${event.router}`, content, live: isOpen(event) };
}

function heading(event, around) {
  const { view, measure } = event.keys.find(({ view }) => VIEWS.has(view)) ?? {};
  const link = (name, index) => [
    index > 0 && ", ",
    h("a", { href: routerUrl(name, { view, measure, ...around }) }, name),
  ];
  return h(
    "div",
    { class: "heading" },
    h("p", {}, kindBadge(event), isOpen(event) ? " Open, on " : " Ended, on ", routersOf(event).map(link)),
    h("h1", {}, event.summary),
  );
}

function facts(event) {
  const { start, end, detected, seconds } = event;
  const ending = end === null ? `raised at ${clock(detected, seconds)}` : `until ${moment(end, seconds)}`;
  return figures(
    ["Start", clock(start, seconds), `${zonedDate(start)} · ${ago(start, now())}`],
    ["Duration", lasted(event), ending],
    event.keys.length > 0 && size(event, event.keys[0]),
  );
}

function size(event, { peak, usual, measure }) {
  if (event.kind === "shift") return ["Moved", rate(Math.abs(peak - usual), measure)];
  const name = peak < usual ? "Lowest" : isDisagreement(event) ? "Peak difference" : "Peak";
  return [name, rate(peak, measure), `usually ${rate(usual, measure)}`];
}

function reason({ kind, reason, end }) {
  const advice = kind === "silence" && end === null && ` ${SILENCE_ADVICE}`;
  return h("p", { class: "reason" }, h("small", {}, "Why it was raised"), reason, advice);
}

function filters(event) {
  const filter = captureFilters(event);
  if (!filter) return null;
  return panel(
    "Catch this traffic",
    null,
    copyable("tcpdump", `tcpdump -n '${filter.tcpdump}'`),
    copyable("nfdump", `nfdump -R . '${filter.nfdump}'`),
  );
}
