// Figures over time, drawn by uPlot as a step for each period.

import { h } from "../dom.js";
import { clock, day, rate } from "../format.js";
import { themeColour } from "../theme.js";
import uPlot from "../vendor/uplot/uPlot.esm.js";
import { zoneId } from "../zone.js";

/** Pixels either side of the plot. They are the same for every chart, so stacked charts line up. */
export const MARGIN = { left: 84, right: 20 };

/** The colour of the key with this rank in a stacked chart. */
export const keyColour = (rank) => `--key-${rank + 1}`;

/**
 * `value(period)` is the line, with `fill` under it; `band(period)` the `[low, high]` around it, and `level` a dashed line.
 * Where there is no period, or the value is undefined, the line has a gap.
 */
export function lineChart({ value, band, level, colour = "--accent", fill = "--traffic-shade", ...frame }) {
  const edge = (side) => ({ value: (period) => band(period)?.[side] });
  const lines = [
    { value, stroke: colour, fill },
    ...(band ? [edge(1), edge(0)] : []),
    ...(level === undefined ? [] : [{ value: () => level, stroke: "--text", dash: [4, 4], width: 1 }]),
  ];
  return chart(frame, lines, () => (band ? [{ series: [2, 3], fill: themeColour(`${colour}-shade`) }] : []));
}

/** `values(period)` has one figure for each of `count` keys. The rest of `total(period)` lies on top. */
export function stackedChart({ values, total, count, ...frame }) {
  const upTo = (rank) => (period) =>
    values(period)
      ?.slice(0, rank + 1)
      .reduce((sum, value) => sum + value);
  const layers = Array.from({ length: count }, (_, rank) => ({ value: upTo(rank), fill: keyColour(rank) }));
  // Each layer is filled down to zero, so the tallest is drawn first.
  return chart(frame, [{ value: total, fill: "--other-keys" }, ...layers.reverse()], () => []);
}

/** The axis of a chart of bytes, packets or records a second. Bytes get round numbers of bits. */
export const rateAxis = (measure) => ({
  format: (value) => rate(value, measure),
  scale: measure === "bytes" ? 8 : 1,
});

function chart({ title, periods, extent, axis: { format, scale = 1 }, size = "" }, lines, bands) {
  const options = (timeAxis) => ({
    tzDate: (time) => uPlot.tzDate(new Date(1000 * time), zoneId()),
    padding: [26, MARGIN.right, timeAxis ? 0 : 8, 0],
    cursor: { show: false },
    legend: { show: false },
    scales: {
      x: { range: [extent.start, extent.end] },
      y: { range: (plot, least, most) => [0, 1.05 * most || 1] },
    },
    axes: [
      {
        ...axisStyle(),
        size: timeAxis ? 26 : 0,
        space: 70,
        values: labels(timeAxis ? timeTick : () => null),
      },
      {
        ...axisStyle(),
        size: MARGIN.left,
        space: 30,
        values: labels(valueTick((tick) => format(tick / scale))),
      },
    ],
    series: [{}, ...lines.map(series)],
    bands: bands(),
  });
  const box = h("div", { class: `chart ${size}` }, h("h3", {}, title));
  const figures = lines.map(
    ({ value }) =>
      (period) =>
        scale * (value(period) ?? NaN),
  );
  // Charts above one another share the time axis of the last.
  drawWhileShown(box, () => options(!box.nextElementSibling?.matches(".chart")), steps(periods, figures));
  return box;
}

function series({ stroke, fill, dash, width = 1.5 }) {
  const colours = {
    stroke: stroke ? themeColour(stroke) : "transparent",
    fill: fill ? themeColour(fill) : undefined,
  };
  return { ...colours, dash, width, points: { show: false } };
}

/** uPlot's columns: two points for each period, and a null after one that no period follows. */
function steps(periods, figures) {
  const rows = periods.flatMap((period, index) => {
    const values = figures
      .map((figure) => figure(period))
      .map((value) => (Number.isFinite(value) ? value : null));
    const step = [
      [period.start, ...values],
      [period.end, ...values],
    ];
    return periods[index + 1]?.start > period.end ? [...step, [period.end, ...values.map(() => null)]] : step;
  });
  return Array.from({ length: 1 + figures.length }, (_, column) => rows.map((row) => row[column]));
}

function drawWhileShown(box, options, data) {
  let plot;
  const observer = new ResizeObserver(() => {
    const size = { width: box.clientWidth, height: box.clientHeight };
    if (box.isConnected) {
      if (plot) plot.setSize(size);
      else plot = new uPlot({ ...options(), ...size }, data, box);
    } else if (plot) {
      observer.disconnect();
      plot.destroy();
    }
  });
  observer.observe(box);
}

function axisStyle() {
  return {
    font: `11px ${getComputedStyle(document.body).fontFamily}`,
    stroke: themeColour("--muted"),
    grid: { stroke: themeColour("--grid"), width: 1 },
    ticks: { show: false },
  };
}

const labels = (label) => (plot, ticks) => ticks.map(label);
const timeTick = (time) => (clock(time) === "00:00" ? day(time) : clock(time));
const valueTick = (format) => (tick) =>
  tick
    ? format(tick)
        .replace(/\.0+(?!\d)|(\.\d)0(?!\d)/, "$1")
        .replace("packets", "pkt").replace("records", "rec")
    : "0";
