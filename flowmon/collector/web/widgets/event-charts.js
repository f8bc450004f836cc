// The charts of an event: each of its leading keys against its usual level, before, during and after.

import { getAll, now } from "../api.js";
import { h } from "../dom.js";
import { isDisagreement, timesOf } from "../events.js";
import { fetchKeyHistory, fetchRouter, rangeQuery } from "../history.js";
import { isInterfaceView, VIEWS, viewTitle } from "../views.js";
import { lineChart, rateAxis } from "./chart.js";
import { keyLinks } from "./keys.js";
import { state } from "./messages.js";
import { legendEntry, shaded } from "./timeline.js";

const MAX_CHARTS = 4;
const MIN_MARGIN_PERIODS = 30;

/** Also gives the `peakTime` of the leading key, and the `lastEnd` of the traffic that has arrived. */
export async function eventCharts(event, linkOptions) {
  const router = await fetchRouter(isDisagreement(event) ? event.b.join(",") : event.router);
  const during = timesOf(event, now());
  const margin = Math.max(during.end - during.start, MIN_MARGIN_PERIODS * event.seconds);
  const extent = router && {
    start: Math.max(during.start - margin, router.first),
    end: Math.min(during.end + margin, Math.max(router.last_end, event.kind === "silence" ? during.end : 0)),
  };
  if (!(extent?.start < extent?.end))
    return { charts: state("Its traffic has expired", "Only the event is kept.") };

  const source = { event, router: { ...router, seconds: event.seconds }, extent, linkOptions };
  const curves = await Promise.all(chartedKeys(event).map((key) => fetchCurve(key, source)));
  const cell = ({ measure, ...curve }) =>
    shaded(
      during,
      extent,
      lineChart({ ...curve, extent, axis: rateAxis(measure), size: "tall" }),
    );
  const legend = h(
    "small",
    { class: "legend" },
    legendEntry("during", "the event"),
    curves.some(({ level }) => level !== undefined) && legendEntry("level", "usual level"),
  );
  const charts = h(
    "section",
    { class: "panel", "aria-label": "Keys over time" },
    h("header", {}, h("h2", {}, "Over time"), legend),
    h("div", { class: "halves" }, curves.map(cell)),
  );
  return { charts, peakTime: peakTime(curves[0], during, event.keys[0]), lastEnd: router.last_end };
}

/** The leading keys, and the router's total. An address's network and AS would only repeat its chart. */
function chartedKeys(event) {
  const subject = ({ view }) => view.replace(/_(net|as)$/, "");
  const isNew = (key, index, keys) => keys.findIndex((each) => subject(each) === subject(key)) === index;
  const isLeading = ({ view, measure }) => view === event.keys[0].view && measure === event.keys[0].measure;
  const [leading, ...others] = event.keys.filter(event.kind === "shift" ? isLeading : isNew);
  // Interfaces say least about what the traffic is, so they are the first to go.
  others.sort((one, other) => isInterfaceView(one.view) - isInterfaceView(other.view));
  const keys = leading ? [leading, ...others] : [];
  const total = keys.some(({ view }) => !VIEWS.has(view)) ? [] : [{ view: "total", measure: "bytes" }];
  return [...keys.slice(0, MAX_CHARTS - total.length), ...total];
}

async function fetchCurve(key, { event, router, extent, linkOptions }) {
  const { view, measure, usual } = key;
  const range = rangeQuery(extent, event.seconds);
  if (VIEWS.has(view)) {
    const perSecond = (point, field) => (point[field] ?? NaN) / point.seconds;
    const series = await fetchKeyHistory(router, key, extent);
    const link = keyLinks(router.name, view, { measure, ...linkOptions })(series);
    return {
      title: [
        h("small", {}, viewTitle(view)),
        " ",
        link,
        isDisagreement(event) && h("small", {}, ` on ${router.name}`),
      ],
      periods: series.points,
      value: (point) => perSecond(point, measure),
      band: (point) => [perSecond(point, measure), perSecond(point, `${measure}_high`)],
      level: isDisagreement(event) ? undefined : usual,
      measure,
    };
  }
  if (isDisagreement(event))
    return {
      title: `Difference between ${event.a.join(" + ")} and ${event.b.join(" + ")}`,
      periods: await getAll(`comparisons/${event.router}`, "points", range),
      value: ({ l1, start, end, complete }) => (complete ? l1 / (end - start) : undefined),
      level: usual,
      measure: "bytes",
    };
  return {
    title: `All traffic of ${router.name}`,
    periods: await getAll(`routers/${router.name}/periods`, "periods", range),
    value: ({ bytes, seconds }) => bytes / seconds,
    level: measure === "bytes" ? usual : undefined,
    measure: "bytes",
  };
}

/** The start of the period in which the curve was furthest from its usual level. */
function peakTime({ periods, value }, during, leading) {
  const distance = (period) => Math.abs(value(period) - (leading?.usual ?? 0)) || 0;
  const inside = periods.filter(({ start }) => during.start <= start && start < during.end);
  return inside.toSorted((one, other) => distance(other) - distance(one))[0]?.start ?? during.start;
}
