// Tables of keys with a bar each. A change has lost to the left of the axis, and gained to its right.

import { h, table } from "../dom.js";
import { amount, percent, rate, signed } from "../format.js";
import { MEASURES, viewTitle } from "../views.js";
import { keyLinks } from "./keys.js";

/** How to show the counts and keys of a comparison. `linkOptions` go along to a key's page. */
export function unitsOf({ a, b, measure = "bytes" }, linkOptions) {
  const routers = (delta) => (delta < 0 ? a : b).routers.join(",");
  return {
    rate: (count) => rate(count / b.seconds, measure),
    amount: (count) => amount(count, measure),
    // A key that lost traffic may be absent from side B's routers.
    link: (view, row, delta) => keyLinks(routers(delta), view, { measure, ...linkOptions })(row),
  };
}

export function pairsTable(name, movers, units) {
  const pair = ({ src, dst, delta }) =>
    h(
      "span",
      { class: "pair" },
      units.link("src", { key: src }, delta),
      h("span", {}, " → ", units.link("dst", { key: dst }, delta)),
    );
  const columns = [
    { title: "Source → destination", cell: pair },
    ...changeColumns(movers, units),
    ...detailColumns(units),
  ];
  return table(name, columns, movers);
}

/** The movers of a view. A `brief` table has the change alone, with its bars drawn to that size. */
export function keysTable(name, view, movers, units, brief) {
  const side = (title, field) => ({
    title,
    class: "number wide-only",
    cell: (mover) => units.rate(mover[field]),
  });
  const columns = [
    { title: viewTitle(view), cell: (mover) => units.link(view, mover, mover.delta) },
    ...changeColumns(brief ? [{ delta: brief }] : movers, units),
    ...(brief ? [] : [side("A", "a"), side("B", "b"), ...detailColumns(units)]),
  ];
  return table(name, columns, movers);
}

export function groupsTable(name, side, groups, units) {
  const bar = barsFor(groups.flatMap(({ gained, lost }) => [gained, lost]));
  const bothWays = (group) =>
    bar(
      [-group.lost, -group.lost_high, -group.lost_low],
      [group.gained, group.gained_low, group.gained_high],
    );
  const columns = [
    { title: "Address", cell: (group) => groupLink(side, group, units) },
    { title: axisTitle(), class: "bars", cell: bothWays },
    { title: "Lost", class: "number wide-only", cell: ({ lost }) => change(-lost, units.rate) },
    { title: "Gained", class: "number wide-only", cell: ({ gained }) => change(gained, units.rate) },
    {
      title: "Net",
      class: "number narrow-only",
      cell: ({ gained, lost }) => change(gained - lost, units.rate),
    },
    { title: "Share", class: "number muted wide-only", cell: (group) => share(group.share) },
  ];
  return table(name, columns, groups);
}

export const groupLink = (side, { group, gained, lost }, units) =>
  units.link(group.includes("/") ? `${side}_net` : side, { key: group }, gained - lost);

/** The answer of /top. `link(row)` shows a key. */
export function topTable({ view, measure, rows, total, side }, link) {
  const figure = (row, name, format) =>
    row[`${name}_high`] > 1.01 * row[name]
      ? h("span", { title: `At most ${format(row[`${name}_high`])}` }, `≥ ${format(row[name])}`)
      : format(row[name]);
  const rateColumn = ([name, title]) => ({
    title,
    class: `number ${name === measure ? "" : "muted wide-only"}`,
    cell: (row) => figure(row, name, (count) => rate(count / side.seconds, name)),
  });
  const bar = (row) =>
    h("i", { class: "share", style: { width: `${(100 * row[measure]) / rows[0][measure]}%` } });
  const columns = [
    { title: viewTitle(view), cell: link },
    { title: "", class: "shares wide-only", cell: bar },
    { title: "Share", class: "number", cell: (row) => share(row[measure] / total[measure]) },
    ...[...MEASURES].filter(([name]) => total[name] !== null).map(rateColumn),
    {
      title: "Bytes",
      class: "number muted wide-only",
      cell: (row) => figure(row, "bytes", (count) => amount(count, "bytes")),
    },
  ];
  return table("Top talkers", columns, rows);
}

export function change(delta, format) {
  if (!delta) return h("span", { class: "muted" }, "–");
  return h("span", { class: direction(delta) }, signed(delta, format));
}

function changeColumns(movers, units) {
  const bar = barsFor(movers.map(({ delta }) => delta));
  return [
    { title: axisTitle(), class: "bars", cell: ({ delta, low, high }) => bar([delta, low, high]) },
    { title: "Change", class: "number", cell: ({ delta }) => change(delta, units.rate) },
  ];
}

function detailColumns(units) {
  const bounds = ({ low, high }) =>
    low === high ? "exact" : `± ${units.amount(Math.ceil((high - low) / 2))}`;
  return [
    { title: "In all", class: "number muted wide-only", cell: ({ delta }) => signed(delta, units.amount) },
    { title: "Bounds", class: "number muted wide-only", cell: bounds },
  ];
}

/** Returns a function that draws `[value, low, high]` bars. `values` set the scale; wide bounds run off it. */
function barsFor(values) {
  const reach = 1.15 * Math.max(...values.map(Math.abs), 1);
  const between = (from, to) => ({
    left: `${50 + (50 * Math.min(from, to)) / reach}%`,
    width: `${(50 * Math.abs(to - from)) / reach}%`,
  });
  const bar = ([value, low, high]) => [
    h("i", { class: direction(value), style: between(0, value) }),
    high - low > reach / 50 && h("i", { class: "whisker", style: between(low, high) }),
  ];
  return (...bars) => h("div", { class: "diverging" }, bars.filter(([value]) => value).map(bar));
}

const direction = (delta) => (delta > 0 ? "gained" : "lost");
const share = (fraction) => percent(Math.min(fraction || 0, 1));
const axisTitle = () => h("span", { class: "axis-title" }, h("span", {}, "lost"), h("span", {}, "gained"));
