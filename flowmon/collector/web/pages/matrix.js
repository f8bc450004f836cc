// Every router against every other, as a heat map.

import { get } from "../api.js";
import { h, panel } from "../dom.js";
import { bytes, percent, rate, zonedSpan } from "../format.js";
import { exactSelector } from "../selectors.js";
import { compareUrl, matrixUrl, routerUrl } from "../urls.js";
import { normalizeBox, queryForm, textField, toolbar } from "../widgets/controls.js";
import { inPlace, noRouters, notice, state } from "../widgets/messages.js";
import { selectorField } from "../widgets/times.js";

const MAX_ROOMY_ROUTERS = 10;
const KEY_MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

export async function matrixPage({ options: { at, routers, normalize } }) {
  const form = queryForm(
    (typed) => matrixUrl({ ...typed, at: exactSelector(typed.at) }),
    selectorField("At", { name: "at", value: at, placeholder: "latest, 19:30, or FROM..TO" }),
    textField("Routers", { name: "routers", value: routers, placeholder: "all, or a group or list" }),
    normalizeBox(normalize),
    h("button", { class: "primary" }, "Show"),
  );
  const result = await report({ at, routers, normalize }).catch(inPlace);
  return { title: "Matrix", content: [toolbar(h("h1", { class: "rest" }, "Matrix")), form, result] };
}

async function report(query) {
  if (!(await get("routers")).routers.length) return noRouters();
  const matrix = await get("matrix", query);
  return h(
    "div",
    { class: "stack" },
    notice("Read with care", matrix.warnings),
    matrix.routers.length > 1
      ? panel(zonedSpan(matrix.sides[0]), scale(), heatMap(matrix, query.normalize))
      : state(
          "A matrix needs two routers",
          "Name more routers, or a time at which at least two have a period.",
        ),
  );
}

function heatMap({ routers, sides, cells }, normalize) {
  const heading = (scope, name) => h("th", { scope }, h("a", { href: routerUrl(name), title: name }, name));
  const cell = (row, column) => {
    const estimate = cells[row][column];
    if (row === column) return h("td", { class: "same" });
    if (!estimate) return h("td", { class: "gap", title: "These two cannot be compared" });
    const href = compareUrl({ a: sides[row].selector, b: sides[column].selector, normalize });
    return h(
      "td",
      {},
      heat(estimate, sides[column].seconds, href, `${routers[row]} against ${routers[column]}`),
    );
  };
  const line = (name, row) =>
    h(
      "tr",
      {},
      heading("row", name),
      routers.map((_, column) => cell(row, column)),
    );
  return h(
    "div",
    { class: "scroll" },
    h(
      "table",
      {
        class: `matrix ${routers.length > MAX_ROOMY_ROUTERS ? "tight" : ""}`,
        "aria-label": "Matrix",
        onkeydown: moveFocus,
      },
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          h("td", {}),
          routers.map((name) => heading("col", name)),
        ),
      ),
      h("tbody", {}, routers.map(line)),
    ),
  );
}

function heat({ l1, low, high, exact, ratio }, seconds, href, names) {
  const accuracy = exact ? "exact" : `95%: ${bytes(low)} to ${bytes(high)}`;
  const title = `${names}: ${percent(ratio)}, ${bytes(l1)} (${accuracy})`;
  // The root spreads out the low ratios, where twins that disagree differ from twins that do not.
  const style = { "--heat": Math.sqrt(ratio) };
  return h(
    "a",
    { href, title, "aria-label": title, style },
    h("b", {}, percent(ratio)),
    h("small", {}, rate(l1 / seconds, "bytes")),
  );
}

/** An arrow key moves to the next cell that has a link. */
function moveFocus(event) {
  const cell = event.target.closest("td, th");
  if (!(event.key in KEY_MOVES) || event.altKey || !cell) return;
  const [down, right] = KEY_MOVES[event.key];
  const cellAfter = (steps) =>
    event.currentTarget.rows[cell.parentElement.rowIndex + steps * down]?.cells[
      cell.cellIndex + steps * right
    ];
  let steps = 1;
  while (cellAfter(steps) && !cellAfter(steps).querySelector("a")) steps++;
  cellAfter(steps)?.querySelector("a").focus();
  event.preventDefault();
}

const scale = () =>
  h(
    "small",
    { class: "legend" },
    "0%, the same traffic",
    h("i", { class: "scale" }),
    "100%, nothing in common",
  );
