// The front page: open events, recent ones, and then the routers and standing comparisons.

import { get } from "../api.js";
import { h, panel, table } from "../dom.js";
import { isDisagreement, isOpen, routersOf, status, timesOf } from "../events.js";
import { ago, bitRate, count, duration, percent, rate, zonedMoment } from "../format.js";
import { compareUrl, eventsUrl, overviewUrl, routerUrl, sidesOf } from "../urls.js";
import { againstChoice, choices, toolbar } from "../widgets/controls.js";
import { eventsTable } from "../widgets/events.js";
import { footnote, noRouters } from "../widgets/messages.js";
import { sparkline } from "../widgets/sparkline.js";

const MAX_ROWS = 200;
const MAX_OPEN = 20;
const MAX_RECENT = 8;
const STATUSES = ["alarm", "silent", "calm"];

export async function overviewPage({ options }) {
  const [overview, open, recent] = await Promise.all([
    get("overview", { against: options.against }),
    get("events", { open: true }),
    get("events", { open: "false", from: "now-1d" }),
  ]);
  const { now, routers, comparisons } = overview;
  if (!routers.length) return { title: "Overview", content: [noRouters()], live: true };
  const events = [...open.events, ...recent.events];
  const content = [
    toolbar(h("h1", {}, "Overview"), h("small", { class: "rest" }, `as of ${zonedMoment(now)}`)),
    openEvents(open.events.toSorted(alarmsFirst), routers),
    recent.events.length > 0 &&
      panel(
        "Ended in the last day",
        h("a", { href: eventsUrl() }, "All events"),
        eventsTable("Recent events", recent.events.slice(0, MAX_RECENT)),
      ),
    routersPanel(withEvents(routers, events, routersOf), overview, options),
    comparisons.length > 0 &&
      comparisonsPanel(
        withEvents(comparisons, events.filter(isDisagreement), ({ router }) => [router]),
        now,
      ),
  ];
  return { title: "Overview", content, live: true };
}

const alarmsFirst = (one, other) => STATUSES.indexOf(status([one])) - STATUSES.indexOf(status([other]));

function openEvents(events, routers) {
  const title = events.length ? count(events.length, "open event") : "No open events";
  const isNew = ({ traffic }) => traffic.filter((value) => value !== null).length < 20;
  const quiet = routers.every(isNew)
    ? "Too little history to judge yet. A router is judged after its first 20 periods."
    : "No router's traffic is outside its usual range.";
  return h(
    "div",
    { class: `headline ${status(events)}` },
    panel(
      title,
      events.length > MAX_OPEN && h("a", { href: eventsUrl({ open: true }) }, "All open events"),
      events.length ? eventsTable("Open events", events.slice(0, MAX_OPEN)) : footnote(quiet),
    ),
  );
}

/** Each trend with the `events` that name it: those with an open one first, then those with a recent one. */
function withEvents(trends, events, namesOf) {
  const named = new Map(trends.map(({ name }) => [name, []]));
  for (const event of events) for (const name of namesOf(event)) named.get(name)?.push(event);
  const rank = ({ events }) => STATUSES.indexOf(status(events)) + (events.length ? 0 : 1);
  return trends
    .map((trend) => ({ ...trend, events: named.get(trend.name) }))
    .sort(
      (one, other) => rank(one) - rank(other) || one.name.localeCompare(other.name, "en", { numeric: true }),
    );
}

function routersPanel(routers, { now, against }, options) {
  const link = (router) => nameLink(router, routerUrl(router.name, { against: options.against }));
  const trend = ({ traffic, events, period, last_end }) =>
    spark("Traffic", traffic, events, { end: last_end, seconds: period?.seconds }, now);
  const columns = [
    { title: "Router", cell: link },
    { title: "Traffic, last 60 periods", class: "spark", cell: trend },
    {
      title: "Now",
      class: "number now",
      cell: ({ period, stale }) => (period && !stale ? traffic(period) : dash()),
    },
    {
      title: "Pair drift",
      class: "number drift wide-only",
      hint: "The share of bytes that changed pairs",
      cell: ratio,
    },
    { title: "Events", class: "status", hint: "In the last day", cell: eventCount },
    { title: "Last period", class: "status", cell: (router) => freshness(router, now) },
    { title: "Coverage", class: "status", cell: coverage },
  ];
  const list = h("div", { class: "trends" });
  const showMatches = (text) => {
    const matches = routers.filter(({ name }) => name.toLowerCase().includes(text.trim().toLowerCase()));
    const none = footnote("No router's name contains that. Clear the filter to see them all.");
    list.replaceChildren(matches.length ? table("Routers", columns, matches.slice(0, MAX_ROWS)) : none);
    if (matches.length > MAX_ROWS)
      list.append(footnote(`These are the first ${MAX_ROWS}. The filter finds the rest.`));
  };
  const oninput = ({ target }) => {
    history.replaceState(null, "", overviewUrl({ ...options, filter: target.value }));
    showMatches(target.value);
  };
  showMatches(options.filter ?? "");
  const field = { type: "search", placeholder: "Filter", "aria-label": "Filter routers" };
  const controls = choices(
    h(
      "div",
      { class: "wide-only" },
      againstChoice(against, (against) => overviewUrl({ ...options, against })),
    ),
    h("input", { ...field, value: options.filter, oninput }),
  );
  return panel(count(routers.length, "router"), controls, list);
}

function comparisonsPanel(comparisons, now) {
  const newest = ({ a, b, point }) => (point ? sidesOf(point) : { a: `${a}@latest`, b: `${b}@latest` });
  const trend = ({ sparkline, events, point }) =>
    spark("Difference", sparkline, events, { end: point?.end, seconds: point?.end - point?.start }, now);
  const difference = current(({ l1, start, end }) => rate(l1 / (end - start), "bytes"));
  const columns = [
    { title: "Name", cell: (comparison) => nameLink(comparison, compareUrl(newest(comparison))) },
    { title: "Difference, last 60 periods", class: "spark", cell: trend },
    { title: "Now", class: "number now", cell: difference },
    { title: "Ratio", class: "number drift wide-only", hint: "Of both sides' bytes", cell: ratio },
    { title: "Events", class: "status", hint: "In the last day", cell: eventCount },
    { title: "Sides", class: "status selectors muted", cell: ({ a, b }) => `${a} against ${b}` },
  ];
  const title = "Standing comparisons";
  return panel(title, null, h("div", { class: "trends" }, table(title, columns, comparisons)));
}

/** The last of `values` is of the period that ends at `end`. */
function spark(label, values, events, { end, seconds }, now) {
  const startOf = (index) => end - (values.length - index) * seconds;
  const covers = ({ start, end }, time) => start <= time && time < end;
  return sparkline(label, values, (index) => {
    const during = events.filter((event) => covers(timesOf(event, now), startOf(index)));
    return during.some(isOpen) ? "open" : during.length ? "ended" : "ordinary";
  });
}

/** A cell with a figure of the newest point. A stale or incomplete one would pass for a change in traffic. */
function current(figure) {
  return ({ point, stale }) => (point?.complete && !stale ? figure(point) : dash());
}

const ratio = current(({ ratio }) => percent(ratio));
const traffic = ({ bytes, seconds }) => bitRate((8 * bytes) / seconds);

function nameLink({ name, events }, href) {
  return h("a", { class: "name", href }, h("i", { class: `dot ${status(events)}` }), name);
}

function eventCount({ name, events }) {
  const open = events.filter(isOpen).length;
  if (!events.length) return h("span", { class: "muted" }, "no events");
  const text = open ? `${open} open` : `${events.length} ended`;
  return h(
    "a",
    { class: open ? `status-text ${status(events)}` : "muted", href: eventsUrl({ router: name }) },
    text,
  );
}

function freshness({ stale, last_end }, now) {
  const text = stale ? `silent ${duration(now - last_end)}` : ago(last_end, now);
  return h("span", { class: !stale && "muted", title: zonedMoment(last_end) }, text);
}

function coverage({ period, stale }) {
  if (!period || stale) return dash();
  if (period.complete) return h("span", { class: "muted" }, "complete");
  return h("span", { title: period.faults.join("; ") }, "incomplete");
}

const dash = () => h("span", { class: "muted" }, "–");
