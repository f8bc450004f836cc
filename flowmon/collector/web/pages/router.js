// One router: the top keys of a view over time, its drift and events, and the comparison picked there.

import { get, now } from "../api.js";
import { DEFAULT_TOP, fetchComparison, pinned } from "../comparisons.js";
import { h, panel } from "../dom.js";
import { ago, duration, moment, zonedMoment, zonedSpan } from "../format.js";
import { fetchEvents, fetchHistory, fetchRouter, timesToShow } from "../history.js";
import { compareUrl, go, NO_SIDES, pickedSides, routerUrl, sidesOf, windowSelector } from "../urls.js";
import { PAIRS, viewQuery } from "../views.js";
import { topTable } from "../widgets/bars.js";
import { comparisonReport, rowsChoice } from "../widgets/comparison.js";
import { againstChoice, choice, choices, toolbar, viewChoices } from "../widgets/controls.js";
import { eventsTable } from "../widgets/events.js";
import { keyLinks } from "../widgets/keys.js";
import { inPlace, noPeriods, notice, SILENCE_ADVICE, unknownRouter } from "../widgets/messages.js";
import { routerCharts } from "../widgets/router-charts.js";
import { timeline } from "../widgets/timeline.js";
import { rangeControls } from "../widgets/times.js";

// Every router with views has this one, whatever fields it exports.
const DEFAULT_VIEW = "dst_net";
const MAX_EVENTS = 10;
const DRIFT_UNITS = [
  ["rate", "Rate"],
  ["ratio", "Ratio", "Drift over both sides' totals"],
];

export async function routerPage({ name, options: given }) {
  const router = !name.includes(",") && (await fetchRouter(name));
  if (!router) return { title: name, content: [unknownRouter(name)] };
  const shown = timesToShow(router, given);
  const options = await withView(given, router);
  const urlFor = (changes) => routerUrl(name, { ...options, ...changes });
  const query = { ...viewQuery(options), against: options.against };

  const [history, events, { comparison, report }, top] = await Promise.all([
    fetchHistory(router, query, shown).catch((error) => ({ failure: inPlace(error) })),
    fetchEvents(name, { start: shown.start, end: options.to ? shown.end : now() + 1 }),
    options.a && options.b ? compare(options, urlFor) : {},
    query.view && shown.start < shown.end && topTalkers(name, shown, options, urlFor).catch(inPlace),
  ]);
  const { periods = [], warnings = [], failure } = history;
  const links = keyLinks(name, query.view, { measure: query.measure, range: options.range, to: options.to });
  const charts = () =>
    timeline({
      ...routerCharts(history, { ...query, extent: shown, asRatio: options.drift === "ratio", links }),
      ...pickedSides(name, (sides) => go(urlFor({ ...NO_SIDES, ...sides }))),
      name: "Traffic and drift",
      periods,
      extent: shown,
      events,
      compared: comparison,
    });
  const content = [
    toolbar(
      h("h1", {}, name),
      h("small", { class: "rest" }, `${duration(router.seconds)} periods · as of ${zonedMoment(now())}`),
      choices(rangeControls(router, shown, comparison?.b, urlFor)),
    ),
    choices(viewChoices(query, urlFor)),
    health(router, events, !options.to && periods.at(-1)),
    notice("Read with care", warnings),
    failure ?? (periods.length ? charts() : noPeriods(router, routerUrl(name))),
    periods.length > 0 &&
      choices(
        againstChoice(options.against ?? "previous", (against) => urlFor({ ...NO_SIDES, against })),
        choice("Drift as", DRIFT_UNITS, options.drift ?? "rate", (drift) => urlFor({ drift })),
      ),
    report,
    periods.length > 0 && top,
    events.length > 0 && panel("Events", null, eventsTable("Events", events.slice(0, MAX_EVENTS))),
  ];
  return { title: name, content, live: !options.to };
}

/** Links from before there were views mean the pairs, and their `measure` chose the drift's unit. */
async function withView(options, router) {
  if (options.view) return options;
  if (options.measure === "ratio") return { ...options, view: PAIRS, measure: null, drift: "ratio" };
  if (options.a || options.against) return { ...options, view: PAIRS };
  const newest = { router: router.name, view: DEFAULT_VIEW, top: 0, from: router.last_end - router.seconds };
  return { ...options, view: (await get("stack", newest)).points.length ? DEFAULT_VIEW : PAIRS };
}

async function compare(options, urlFor) {
  try {
    const comparison = await fetchComparison(options);
    const { top, prefix } = options;
    const href = compareUrl({ ...pinned(sidesOf(options), comparison), ...viewQuery(options), top, prefix });
    const actions = [
      h("a", { class: "button", href: urlFor(NO_SIDES) }, "Close"),
      h("a", { class: "button", href }, "Open in Compare"),
    ];
    return { comparison, report: comparisonReport(comparison, options, urlFor, actions) };
  } catch (error) {
    return { report: inPlace(error) };
  }
}

/** Of the picked times if there are any, else of the whole range on show. */
async function topTalkers(name, shown, options, urlFor) {
  const { view, measure } = viewQuery(options);
  const of = options.b ?? windowSelector(name, shown);
  const top = await get("top", { of, view, measure, top: options.top ?? DEFAULT_TOP });
  const links = keyLinks(name, view, { measure, range: options.range, to: options.to });
  return panel(
    "Top talkers",
    [h("small", { class: "rest" }, `Mean rates, ${zonedSpan(top.side)}`), rowsChoice(options, urlFor)],
    topTable(top, links),
  );
}

function health({ last_end }, events, lastPeriod) {
  if (!events.some(({ kind, end }) => kind === "silence" && end === null))
    return notice("The last period is incomplete", lastPeriod?.faults ?? []);
  return notice("This router is silent", [
    `Its last period ended ${moment(last_end)}, ${ago(last_end, now())}.`,
    SILENCE_ADVICE,
  ]);
}
