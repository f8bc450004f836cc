// Controls that choose times.

import { now } from "../api.js";
import { h } from "../dom.js";
import { rfc3339 } from "../format.js";
import { rangeAround, RANGES } from "../history.js";
import { exactSelector, splitSelector } from "../selectors.js";
import { go, NO_SIDES } from "../urls.js";
import { fromWallClock, wallClock } from "../zone.js";
import { choice, textField } from "./controls.js";

/** The options of a URL that shows these times. A range that reaches the present stays live. */
export function showing(times, period) {
  const { range, end } = rangeAround(times, period);
  return { range, to: end < now() && rfc3339(end) };
}

export const showingSide = (side) => showing(side, (side.seconds * side.routers.length) / side.periods);

/** Another range keeps the `picked` times, if any, in its middle: that is how to zoom in on a spike. */
export function rangeControls(router, { range, start, end }, picked, urlFor) {
  const until = (time) => time < router.last_end && rfc3339(time);
  const zoom = (range) => urlFor({ range, to: until(picked ? picked.end + RANGES.get(range) / 2 : end) });
  const endingAt = (time) => urlFor({ ...NO_SIDES, to: until(time) });
  const step = (label, arrow, possible, time) =>
    h("a", { href: possible && endingAt(time), title: label, "aria-label": label }, arrow);
  const ranges = [...RANGES.keys()].map((name) => [name, name]);
  const picker = timePicker("Until", end);
  const onsubmit = (event) => {
    event.preventDefault();
    go(endingAt(fromWallClock(picker.value)));
  };
  return [
    h(
      "div",
      { class: "choice" },
      choice("Range", ranges, range, zoom),
      h(
        "span",
        {},
        step("Earlier", "‹", start > router.first, start),
        step("Later", "›", end < router.last_end, end + RANGES.get(range)),
      ),
    ),
    h("form", { class: "choice", onsubmit }, h("small", {}, "Until"), picker, h("button", {}, "Go")),
  ];
}

/** A field for a selector or its time, above two pickers that write the time into it. */
export function selectorField(label, attributes) {
  const field = textField(label, attributes);
  const text = field.querySelector("input");
  const pickers = ["from", "to"].map((end) => timePicker(`${label}: ${end}`));
  const read = () => {
    const { times } = splitSelector(exactSelector(text.value));
    for (const [index, picker] of pickers.entries())
      picker.value = pickerValue(exactTime(times[index] ?? ""));
  };
  const write = () => {
    const times = pickers.filter(({ value }) => value).map(({ value }) => rfc3339(fromWallClock(value)));
    // Before a time is typed, the text is the routers alone.
    const { routers } = splitSelector(
      attributes.required && !text.value.includes("@") ? `${text.value}@` : text.value,
    );
    if (times.length) text.value = routers + times.join("..");
  };
  text.addEventListener("input", read);
  for (const picker of pickers) picker.addEventListener("input", write);
  read();
  const row = h("div", {}, h("small", {}, "from"), pickers[0], h("small", {}, "to"), pickers[1]);
  return h("div", { class: "selector" }, field, row);
}

const timePicker = (label, time) =>
  h("input", {
    type: "datetime-local",
    step: 1,
    max: "9999-12-31T23:59",
    "aria-label": label,
    value: pickerValue(time),
  });
const pickerValue = (time) => (time ? wallClock(time) : "");
const exactTime = (text) =>
  /^\d{9,10}$/.test(text) ? Number(text) : /^\d{4}-/.test(text) && Date.parse(text) / 1000;
