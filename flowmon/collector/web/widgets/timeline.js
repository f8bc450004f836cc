// Charts on one time axis, with events and gaps marked, and periods and ranges to pick.

import { now } from "../api.js";
import { h } from "../dom.js";
import { timesOf } from "../events.js";
import { span } from "../format.js";
import { eventUrl } from "../urls.js";
import { MARGIN } from "./chart.js";
import { Picker } from "./picker.js";

const POINTER_HELP = "Click a period to see what changed in it, or drag two ranges to compare them.";
const KEY_HELP = "Arrows move, Shift and arrows draw a range, Enter picks, Escape cancels.";
const OVER_THE_PLOT = { left: `${MARGIN.left}px`, right: `${MARGIN.right}px` };

/**
 * `describe(period)` gives the figures of the period under the pointer. `compared` has the ranges `a` and `b`
 * to mark. `onPeriod(period)` and `onRanges(a, b)` are called with what the operator picks.
 */
export function timeline({ name, periods, extent, charts, events, describe, legend, compared, ...listener }) {
  const mark = marker(extent);
  const marks = h("div", {});
  const readout = h("p", { class: "readout", "aria-live": "polite" });
  const faults = [
    ...gaps(periods, extent).map((gap) => mark("gap", gap)),
    ...runs(periods.filter((period) => !period.complete)).map((run) => mark("incomplete", run)),
  ];
  const track = h(
    "div",
    {
      class: "track",
      style: OVER_THE_PLOT,
      tabindex: 0,
      role: "application",
      "aria-label": `Timeline. ${KEY_HELP}`,
    },
    faults,
    events.map((event) => mark("during", timesOf(event, now()))),
    marks,
  );

  const onChange = ({ period, drawing, first }) => {
    const picked = [first, drawing].filter(Boolean);
    const [a, b] = picked.length ? picked : [compared?.a, compared?.b];
    marks.replaceChildren(h("div", {}, mark("range a", a), mark("range b", b), mark("cursor", period)));
    readout.replaceChildren(h("span", {}, progress(drawing, first) ?? figures(period, describe)));
    track.classList.toggle("in-use", Boolean(period || first));
  };
  const picker = new Picker(periods, { ...listener, onChange });
  picker.followPointer(track, extent);
  picker.followKeys(track, () => compared?.b.start ?? extent.end);
  picker.cancel();

  return h(
    "section",
    { class: "panel timeline", "aria-label": name },
    h("header", {}, readout, faultLegend(faults)),
    events.length > 0 && eventStrip(events, mark),
    h("div", { class: "charts" }, charts, track),
    legend && h("div", { class: "legend keys" }, legend),
    h("p", { class: "footnote key-help" }, KEY_HELP),
  );
}

/** One chart with a range of time shaded, and nothing to pick. */
export function shaded(range, extent, chart) {
  const shade = h("div", { class: "track inert", style: OVER_THE_PLOT }, marker(extent)("during", range));
  return h("div", { class: "charts" }, chart, shade);
}

export const legendEntry = (kind, text) => h("span", {}, h("i", { class: kind }), text);

function eventStrip(events, mark) {
  const link = (event) => {
    const place = mark("", timesOf(event, now()));
    place?.append(h("a", { href: eventUrl(event), title: event.summary }, event.kind));
    return place;
  };
  const style = { "margin-inline": `${OVER_THE_PLOT.left} ${OVER_THE_PLOT.right}` };
  return h("div", { class: "event-strip", style }, events.map(link));
}

function progress(drawing, first) {
  if (drawing) return [h("b", {}, first ? "B " : "A "), span(drawing)];
  if (first) return [h("b", {}, "A "), span(first), h("b", {}, " Now drag range B."), " Escape cancels."];
  return null;
}

function figures(period, describe) {
  if (!period) return h("span", { class: "muted" }, POINTER_HELP);
  const parts = describe(period).filter(Boolean);
  return [h("b", {}, span(period)), parts.map((part) => [" · ", part])];
}

/** Returns a function that draws the part of a range that is inside `extent`. */
function marker(extent) {
  const place = (time) =>
    Math.min(Math.max((100 * (time - extent.start)) / (extent.end - extent.start), 0), 100);
  return (kind, range) => {
    if (!range || range.end <= extent.start || range.start >= extent.end) return null;
    return h("i", {
      class: kind,
      style: { left: `${place(range.start)}%`, right: `${100 - place(range.end)}%` },
    });
  };
}

function gaps(periods, extent) {
  const ends = [extent.start, ...periods.map((period) => period.end)];
  const spaces = ends.map((start, index) => ({ start, end: periods[index]?.start ?? extent.end }));
  return spaces.filter(({ start, end }) => start < end);
}

/** Joins the periods that touch. */
function runs(periods) {
  const joined = [];
  for (const { start, end } of periods) {
    if (joined.at(-1)?.end === start) joined.at(-1).end = end;
    else joined.push({ start, end });
  }
  return joined;
}

function faultLegend(faults) {
  const entry = (kind, text) => faults.some((mark) => mark?.className === kind) && legendEntry(kind, text);
  return h("small", { class: "legend" }, entry("incomplete", "incomplete"), entry("gap", "no data"));
}
