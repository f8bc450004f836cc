// What an event changed in each view, and the pairs of addresses behind it.

import { get, Problem } from "../api.js";
import { withShapeIfAny } from "../comparisons.js";
import { h, panel } from "../dom.js";
import { addressesOf, isDisagreement } from "../events.js";
import { compareUrl } from "../urls.js";
import { isInterfaceView, PAIRS, VIEWS, viewTitle } from "../views.js";
import { keysTable, pairsTable, unitsOf } from "./bars.js";
import { sides } from "./comparison.js";
import { footnote, notice } from "./messages.js";

const ROWS = 5;
const PAIR_ROWS = 10;
// A key's change is listed if it is this share of the event's size. Less is the everyday noise.
const LISTED_SHARE = 0.15;

export async function breakdown(event, compared, linkOptions) {
  const measure = event.keys[0]?.measure ?? "bytes";
  const diff = (query) => withShapeIfAny({ ...compared, ...query }, (query) => get("diff", query));
  // Two routers number their interfaces apart.
  const views = [...VIEWS.keys()].filter((view) => !(isDisagreement(event) && isInterfaceView(view)));
  const { src, dst } = addressesOf(event);
  const pairs = await diff({ top: 10 * PAIR_ROWS, ...(event.kind === "scan" || !dst ? { src } : { dst }) });
  const answers = [];
  // One at a time, so that a few open pages stay under the collector's limit of queries.
  for (const view of views)
    answers.push({ view, measure, ...(await diff({ view, measure, top: ROWS }).catch(missing)) });

  const present = answers.filter(({ movers }) => movers);
  const absent = answers.filter(({ movers }) => !movers);
  const open = (view) =>
    h("a", { class: "button", href: compareUrl({ ...compared, view, measure }) }, "Open in Compare");
  return h(
    "div",
    { class: "stack" },
    notice("Read with care", [...new Set([pairs, ...present].flatMap(({ warnings }) => warnings))]),
    present.length > 0 &&
      panel(
        "What each view adds",
        [sides(pairs), open(event.keys.find(({ view }) => VIEWS.has(view))?.view ?? "service")],
        viewTables(present, linkOptions),
        absent.length > 0 && footnote(`Not in this router's records: ${titles(absent)}.`),
      ),
    panel(
      "The pairs behind it",
      [!present.length && sides(pairs), open(PAIRS)],
      src || dst || !present.length
        ? pairsBehind(event, pairs, linkOptions)
        : footnote("The event names no address or network, so no pair can be tied to it."),
    ),
  );
}

/** Pairs that went against the event are the everyday churn of its addresses. */
function pairsBehind({ kind, keys: [leading] }, pairs, linkOptions) {
  const against = { rise: -1, scan: -1, fall: 1 }[kind];
  const movers = pairs.movers.filter(({ delta }) => Math.sign(delta) !== against).slice(0, PAIR_ROWS);
  if (!movers.length) return footnote("No single pair carried enough bytes to be named.");
  const byBytes = `Pairs are ranked by bytes, and this event is one of ${leading?.measure}: some may be ordinary traffic.`;
  return [
    pairsTable("Pairs", movers, unitsOf(pairs, linkOptions)),
    leading && leading.measure !== "bytes" && footnote(byBytes),
  ];
}

/** A table for each view in which a key stands out, and one sentence for the others. */
function viewTables(answers, linkOptions) {
  const largest = (some) => Math.max(...some.flatMap(({ movers }) => movers.map(sizeOf)), 0);
  const size = Math.max(largest(answers), 1);
  const listed = ({ movers }) => movers.filter((mover) => sizeOf(mover) >= LISTED_SHARE * size);
  const cell = (answer) => {
    const { view } = answer;
    return h("div", {}, keysTable(viewTitle(view), view, listed(answer), unitsOf(answer, linkOptions), size));
  };
  const calm = answers.filter((answer) => !listed(answer).length);
  const bound = largest(calm) ? ` The largest change there is ${unitsOf(calm[0]).rate(largest(calm))}.` : "";
  return [
    h("div", { class: "halves breakdown" }, answers.filter((answer) => listed(answer).length).map(cell)),
    calm.length > 0 && footnote(`Unchanged, or spread over many keys: ${titles(calm)}.${bound}`),
  ];
}

const sizeOf = ({ delta }) => Math.abs(delta);
const titles = (answers) => answers.map(({ view }) => viewTitle(view)).join(", ");

function missing(error) {
  if (error instanceof Problem && error.type === "missing-view") return {};
  throw error;
}
