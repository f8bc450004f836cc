// The two charts of a router: its traffic, stacked by key where there is a view, above its drift.

import { h } from "../dom.js";
import { percent, rate } from "../format.js";
import { viewTitle } from "../views.js";
import { keyColour, lineChart, rateAxis, stackedChart } from "./chart.js";

/** The `charts`, `legend` and `describe` of a timeline. `links(key)` shows a key. */
export function routerCharts({ periods, keys }, { view, measure = "bytes", extent, asRatio, links }) {
  const frame = { periods, extent, axis: rateAxis(measure) };
  const total = ({ stack, bytes, seconds }) =>
    stack ? stack.total / stack.seconds : measure === "bytes" ? bytes / seconds : undefined;
  const traffic = view
    ? stackedChart({
        ...frame,
        title: `Traffic by ${viewTitle(view).replace(/^./, (first) => first.toLowerCase())}`,
        size: "tallest",
        count: keys.length,
        values: ({ stack }) => stack?.values.map((value) => value / stack.seconds),
        total,
      })
    : lineChart({ ...frame, title: "Traffic", size: "tall", value: total, colour: "--traffic" });

  const describe = (period) => {
    const { point, faults } = period;
    const caution = faults.join("; ") || (point?.complete === false && "the earlier side is incomplete");
    return [
      total(period) !== undefined && rate(total(period), measure),
      point ? driftInWords(point, measure) : "drift unknown",
      caution && h("span", { class: "caution" }, caution),
    ];
  };
  const entry = (colour, label) => h("span", {}, h("i", { style: { background: `var(${colour})` } }), label);
  const legend = view && [
    keys.map((key, rank) => entry(keyColour(rank), links(key))),
    entry("--other-keys", "others"),
  ];
  return { charts: [traffic, driftChart(frame, asRatio)], describe, legend };
}

function driftChart(frame, asRatio) {
  const scaled = (point, size) =>
    size / (asRatio ? point.bytes_a + point.bytes_b || 1 : point.end - point.start);
  // A blind spot must not look like a change, so an incomplete point is left out.
  const whole = (figure) => (period) => (period.point?.complete ? figure(period.point) : undefined);
  const hasPoints = frame.periods.some(({ point }) => point);
  return lineChart({
    ...frame,
    title: hasPoints ? "Drift, with its 95% interval" : "Drift: no earlier periods to compare these with",
    value: whole((point) => scaled(point, point.l1)),
    band: whole((point) => [scaled(point, point.low), scaled(point, point.high)]),
    axis: asRatio ? { format: percent } : frame.axis,
    fill: null,
  });
}

function driftInWords({ l1, low, high, exact, start, end }, measure) {
  const shown = (count) => rate(count / (end - start), measure);
  return ["drift ", h("b", {}, shown(l1)), exact ? " (exact)" : ` (95%: ${shown(low)} to ${shown(high)})`];
}
