// One key of one view over time, with the events that name it.

import { now } from "../api.js";
import { h, panel } from "../dom.js";
import { amount, moment, rate } from "../format.js";
import { fetchEvents, fetchKeyHistory, fetchRouter, timesToShow } from "../history.js";
import { compareUrl, go, keyUrl, pickedSides, routerUrl, searchUrl } from "../urls.js";
import { keyText, knownMeasure, MEASURES, VIEWS, viewTitle } from "../views.js";
import { lineChart, rateAxis } from "../widgets/chart.js";
import { figures } from "../widgets/comparison.js";
import { choices, toolbar } from "../widgets/controls.js";
import { eventsTable } from "../widgets/events.js";
import { keyLabel } from "../widgets/keys.js";
import { footnote, noPeriods, notice, state, unknownRouter } from "../widgets/messages.js";
import { timeline } from "../widgets/timeline.js";
import { rangeControls } from "../widgets/times.js";

const BOUNDED =
  "Where the chart is shaded blue, this key was too small to be kept by itself. Its traffic lies within the shade.";

export async function keyPage({ name, options }) {
  const { view, key } = options;
  if (!VIEWS.has(view) || !key)
    return { title: "No key", content: [state("This link names no key", "Use the search box to find one.")] };
  const router = await fetchRouter(name);
  if (!router) return { title: name, content: [unknownRouter(name)] };
  const shown = timesToShow(router, options);
  const [series, events] = await Promise.all([
    fetchKeyHistory(router, options, shown),
    fetchEvents(name, { start: shown.start, end: options.to ? shown.end : now() + 1 }),
  ]);
  const urlFor = (changes) => keyUrl(name, { ...options, ...changes });
  const naming = events.filter(({ keys }) =>
    keys.some((each) => each.view === view && each.key === series.key),
  );
  const measure = knownMeasure(options.measure);
  const { opposite } = VIEWS.get(view);
  const routerPage = routerUrl(name, { view, measure, range: options.range, to: options.to });
  const content = [
    toolbar(
      h(
        "div",
        { class: "heading rest" },
        h("p", {}, `${viewTitle(view)} on `, h("a", { href: name.includes(",") ? null : routerPage }, name), [
          opposite && [" · ", h("a", { href: urlFor({ view: opposite }) }, otherEnd(opposite))],
          [" · ", h("a", { href: searchUrl({ q: series.key }) }, "on other routers")],
        ]),
        h("h1", {}, keyLabel(view, series)),
      ),
      choices(rangeControls(router, shown, null, urlFor)),
    ),
    notice("Read with care", series.warnings),
    ...(series.points.length
      ? [summary(series.points, measure), history(series, { name, view, measure, shown, events: naming })]
      : [noPeriods(router, keyUrl(name, { view, key }))]),
    naming.length > 0 && panel("Events that name it", null, eventsTable("Events", naming)),
  ];
  return { title: `${keyText(view, series.key)} on ${name}`, content, live: !options.to };
}

const otherEnd = (view) => `as ${viewTitle(view).split(" ")[0].toLowerCase()}`;
const perSecond = (point, field) => (point[field] ?? NaN) / point.seconds;

/** A figure that is known only to lie between `low` and `high`. */
function between(low, high, format) {
  if (high <= 1.01 * low) return format(low);
  return low ? `≥ ${format(low)}` : `≤ ${format(high)}`;
}

function pointRate(point, measure) {
  return between(perSecond(point, measure), perSecond(point, `${measure}_high`), (value) =>
    rate(value, measure),
  );
}

function summary(allPoints, chosen) {
  const measure = allPoints.some((point) => point[chosen] !== null) ? chosen : "bytes";
  const points = allPoints.filter((point) => point[measure] !== null);
  const sum = (field) => points.reduce((sum, point) => sum + point[field], 0);
  const [low, high, seconds] = [measure, `${measure}_high`, "seconds"].map(sum);
  const largest = (field) =>
    points.toSorted((one, other) => perSecond(other, field) - perSecond(one, field))[0];
  const peak = largest(low ? measure : `${measure}_high`);
  return h(
    "section",
    { class: "panel summary", "aria-label": "Summary" },
    figures(
      ["Latest", pointRate(points.at(-1), measure), moment(points.at(-1).start)],
      ["Peak", pointRate(peak, measure), low > 0 && moment(peak.start)],
      ["Mean", between(low, high, (count) => rate(count / seconds, measure))],
      ["In all", between(low, high, (count) => amount(count, measure))],
    ),
  );
}

function history({ points }, { name, view, measure, shown, events }) {
  const measures = [...MEASURES.keys()].filter((each) => points.some((point) => point[each] !== null));
  const chart = (each, index) =>
    lineChart({
      title: `${MEASURES.get(each)} a second`,
      periods: points,
      extent: shown,
      axis: rateAxis(each),
      size: index ? "" : "tall",
      // Where nothing is known but a bound, a line at zero would be false.
      value: (point) => (point[each] || !point[`${each}_high`] ? perSecond(point, each) : undefined),
      band: (point) => [perSecond(point, each), perSecond(point, `${each}_high`)],
    });
  const element = timeline({
    ...pickedSides(name, (sides) => go(compareUrl({ ...sides, view, measure }))),
    name: "History",
    periods: points,
    extent: shown,
    events,
    charts: measures.map(chart),
    describe: (point) => measures.map((each) => point[each] !== null && pointRate(point, each)),
  });
  if (points.some((point) => point.bytes_high > 1.01 * point.bytes)) element.append(footnote(BOUNDED));
  return element;
}
