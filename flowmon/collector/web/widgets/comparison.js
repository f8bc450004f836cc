// One comparison: how much changed, and which keys or addresses did it.

import { DEFAULT_TOP, downloadComparison, leaders } from "../comparisons.js";
import { h, panel } from "../dom.js";
import { count, percent, rate, zonedSpan } from "../format.js";
import { routerUrl } from "../urls.js";
import { change, groupLink, groupsTable, keysTable, pairsTable, unitsOf } from "./bars.js";
import { choice, toolbar } from "./controls.js";
import { footnote, notice } from "./messages.js";
import { showingSide } from "./times.js";

const PREFIXES = [
  [undefined, "Auto", "By address, unless only a network stands out"],
  ["none", "Address"],
  ["24/48", "/24", "/48 for IPv6"],
  ["16/32", "/16", "/32 for IPv6"],
];
const CHURN_RATIO = 0.8;
const CHURN = "The two sides share few host pairs, as is usual on a busy link. A view will tell more.";
const TOPS = [DEFAULT_TOP, 100, 1000].map((top) => [top, top]);

export const rowsChoice = (options, urlFor) =>
  choice("Rows", TOPS, Number(options.top ?? DEFAULT_TOP), (top) => urlFor({ top }));

/** `urlFor(changes)` is the present URL with other options. `action` goes beside the CSV button. */
export function comparisonReport(comparison, options, urlFor, action) {
  const { view, l1, warnings } = comparison;
  const units = unitsOf(comparison, showingSide(comparison.b));
  const download = h("button", { onclick: () => downloadComparison(comparison) }, "Download CSV");
  return h(
    "div",
    { class: "stack" },
    h(
      "section",
      { class: "panel", "aria-label": "Summary" },
      h("header", {}, sides(comparison), toolbar(action, download)),
      h("div", { class: "summary" }, totals(comparison, units), !view && findings(comparison, units)),
    ),
    notice("Read with care", warnings),
    l1 > 0 && panel("Movers", rowsChoice(options, urlFor), movers(comparison, units)),
    l1 > 0 &&
      !view &&
      panel(
        "Groups",
        choice("Group by", PREFIXES, options.prefix, (prefix) => urlFor({ prefix })),
        h(
          "div",
          { class: "halves" },
          groups("Sources", "src", comparison.sources, units),
          groups("Destinations", "dst", comparison.destinations, units),
        ),
      ),
  );
}

export function sides({ a, b, meanOf }) {
  const side = (letter, { routers, start, end, periods }, prefix) =>
    h(
      "p",
      { class: "side" },
      h("span", { class: "letter" }, letter),
      routers.map((name, index) => [index > 0 && " + ", h("a", { href: routerUrl(name) }, name)]),
      ` ${zonedSpan({ start, end })} `,
      (periods > routers.length || prefix) && h("small", {}, prefix, count(periods, "period")),
    );
  return h("div", { class: "sides" }, side("A", a, meanOf > 1 && "mean of "), side("B", b));
}

/** Large figures in a row. Each is `[name, value, note]`, or false. */
export function figures(...entries) {
  const figure = ([name, value, note]) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value), h("dd", {}, note));
  return h("dl", { class: "figures" }, entries.filter(Boolean).map(figure));
}

function totals(comparison, units) {
  const { l1, low, high, exact, gained, lost, ratio, bytes_a, bytes_b, measure = "bytes" } = comparison;
  const accuracy = exact ? "exact" : `95%: ${units.amount(low)} to ${units.amount(high)}`;
  const secondsOfA = comparison.a.seconds / comparison.meanOf;
  return figures(
    ["Changed (L1)", units.rate(l1), `${units.amount(l1)}, ${accuracy}`],
    ["Gained", change(gained, units.rate), `B carried ${units.rate(bytes_b)}`],
    ["Lost", change(-lost, units.rate), `A carried ${rate(bytes_a / secondsOfA, measure)}`],
    ["Ratio", percent(ratio), `of both sides' ${measure}`],
  );
}

/** In plain words, the sources and destinations that stand out. */
function findings({ l1, ratio, exact, sources, destinations }, units) {
  const lines = [
    ...leaders(destinations).map((group) => finding("to", "dst", group, units)),
    ...leaders(sources).map((group) => finding("from", "src", group, units)),
  ];
  // Only an exact comparison proves that there is none.
  const none = exact
    ? "No address or network holds a third of the change."
    : "No address or network could be tied to a third of the change. A view may tell more.";
  const otherwise = ratio > CHURN_RATIO ? CHURN : l1 ? none : "Both sides carried the same traffic.";
  return h("ul", { class: "findings" }, lines.length ? lines : h("li", { class: "muted" }, otherwise));
}

function finding(preposition, side, group, units) {
  const { l1, low, high, gained, lost, share } = group;
  const net = gained - lost;
  const hedge = high - low > l1 / 5 ? "about " : "";
  const [verb, size] = Math.abs(net) < l1 / 2 ? ["shifted", l1] : [net > 0 ? "rose" : "fell", Math.abs(net)];
  return h(
    "li",
    {},
    [`Traffic ${preposition} `, groupLink(side, group, units), ` ${verb} by ${hedge}`],
    [h("b", {}, units.rate(size)), " ", h("small", {}, `(${percent(share)} of the change)`)],
  );
}

function movers({ view, movers }, units) {
  if (movers.length)
    return view ? keysTable("Movers", view, movers, units) : pairsTable("Movers", movers, units);
  return footnote(
    `No single ${view ? "key" : "pair"} changed enough to be named. Try another view, or shorter ranges.`,
  );
}

function groups(name, side, { groups, unexplained, l1 }, units) {
  return h(
    "div",
    {},
    h("h3", {}, name),
    groups.length > 0 && groupsTable(name, side, groups, units),
    unexplained > 0 &&
      footnote(`The other ${percent(unexplained / l1)} of the change is in no group listed here.`),
  );
}
