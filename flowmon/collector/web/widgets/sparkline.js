// A trend in the space of a word: a bar for each period, and nothing where one is missing.

import { svg } from "../dom.js";

const HEIGHT = 24;
const PITCH = 3;
const KINDS = ["ordinary", "ended", "open"];

/** `kindOf(index)` says whether a value is of an open event, an ended one, or neither. */
export function sparkline(label, values, kindOf) {
  const most = Math.max(...values, 1);
  const bar = (value, index) => `M${index * PITCH + 1} ${HEIGHT}v-${Math.max((HEIGHT * value) / most, 1.5)}`;
  const bars = (kind) => {
    const belongs = (value, index) => value !== null && kindOf(index) === kind;
    const path = values.map((value, index) => (belongs(value, index) ? bar(value, index) : ""));
    return svg("path", { class: kind, d: path.join("") });
  };
  return svg(
    "svg",
    {
      class: "sparkline",
      viewBox: `0 0 ${values.length * PITCH} ${HEIGHT}`,
      preserveAspectRatio: "none",
      role: "img",
      "aria-label": `${label} over the last ${values.length} periods`,
    },
    KINDS.map(bars),
  );
}
