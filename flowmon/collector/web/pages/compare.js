// Any two selectors, compared.

import { get } from "../api.js";
import { fetchComparison, pinned } from "../comparisons.js";
import { h } from "../dom.js";
import { exactSelector } from "../selectors.js";
import { compareUrl } from "../urls.js";
import { viewQuery } from "../views.js";
import { comparisonReport } from "../widgets/comparison.js";
import { choices, normalizeBox, queryForm, toolbar, viewChoices } from "../widgets/controls.js";
import { inPlace, noRouters, state } from "../widgets/messages.js";
import { selectorField } from "../widgets/times.js";

const HOUR = 3600;
const DAY = 24 * HOUR;

export async function comparePage({ options }) {
  const { a, b } = options;
  const urlFor = (changes) => compareUrl({ ...options, ...changes });
  const content = [
    toolbar(h("h1", { class: "rest" }, "Compare")),
    selectorForm(options),
    a && b && choices(viewChoices(viewQuery(options), urlFor)),
    await (a && b ? report(options, urlFor) : examples()).catch(inPlace),
  ];
  return { title: a && b ? `${b} against ${a}` : "Compare", content };
}

async function report(options, urlFor) {
  const comparison = await fetchComparison(options);
  const href = compareUrl(pinned(options, comparison));
  const permalink = h(
    "a",
    { class: "button", href, title: "A link that keeps these very periods" },
    "Permalink",
  );
  return comparisonReport(comparison, options, urlFor, permalink);
}

function selectorForm(options) {
  const { a, b, mean_of, normalize } = options;
  const urlFor = (typed) =>
    compareUrl({
      ...options,
      a: exactSelector(typed.a),
      b: exactSelector(typed.b),
      normalize: typed.normalize,
      mean_of: typed.a === a && mean_of, // It counts the periods of side A, so it holds only while A stays.
    });
  return queryForm(
    urlFor,
    selectorField("A, before", { name: "a", value: a, placeholder: "ROUTERS@TIME", required: true }),
    selectorField("B, after", { name: "b", value: b, placeholder: "ROUTERS@FROM..TO", required: true }),
    normalizeBox(normalize),
    h("button", { class: "primary" }, "Compare"),
  );
}

async function examples() {
  const { routers } = await get("routers");
  if (!routers.length) return noRouters();
  const items = (await answerable(routers)).map(([text, a, b]) =>
    h("li", {}, h("a", { href: compareUrl({ a, b }) }, text), h("code", {}, a), h("code", {}, b)),
  );
  return state(
    "Name two sides",
    "A side is ROUTERS@TIME or ROUTERS@FROM..TO. ROUTERS is a name, a group or a comma-separated list. " +
      "Pick the times, or type them: 19:30, 2025-06-01 19:30, latest, now-1h.",
    h("ul", { class: "examples" }, items),
  );
}

/** Examples as `[text, a, b]`, of which the collector has both sides. */
async function answerable(routers) {
  const newest = Math.max(...routers.map(({ latest }) => latest));
  const [{ name, seconds, latest }, other] = routers.filter((router) => router.latest === newest);
  const has = async (back) => {
    const query = { from: latest - back, to: latest - back + 1 };
    return (await get(`routers/${name}/periods`, query)).periods.length > 0;
  };
  const windows = (length, text) => [
    `${name}@latest-${2 * length}${text}..latest-${length}${text}`,
    `${name}@latest-${length}${text}..latest`,
  ];
  const [previous, twenty, hours, day] = await Promise.all([seconds, 20 * seconds, 2 * HOUR, DAY].map(has));
  return [
    previous && ["The last two periods", `${name}@latest-${seconds}s`, `${name}@latest`],
    previous && twenty && ["Ten periods and the next", ...windows(10 * seconds, "s")],
    previous && hours && ["The last two hours", ...windows(1, "h")],
    day && ["Yesterday and today", `${name}@latest-1d`, `${name}@latest`],
    other?.seconds === seconds && ["Two routers", `${name}@latest`, `${other.name}@latest`],
  ].filter(Boolean);
}
