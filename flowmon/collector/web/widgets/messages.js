// What the page says when there is nothing to show, or something to beware of.

import { Problem } from "../api.js";
import { h } from "../dom.js";
import { moment, zonedMoment } from "../format.js";
import { savedToken } from "../token.js";
import { go, overviewUrl } from "../urls.js";

export const SILENCE_ADVICE = "Check the agent, and that the router still exports to it.";

export const footnote = (text) => h("p", { class: "footnote" }, text);

/** Stands in for a page's figures. Each of `advice` is a paragraph that says what to do. */
export function state(title, ...advice) {
  const paragraph = (content) => (content instanceof Node ? content : h("p", {}, content));
  return h("section", { class: "state" }, h("h2", {}, title), advice.filter(Boolean).map(paragraph));
}

export function notice(title, lines) {
  if (!lines.length) return null;
  const items = lines.map((line) => h("li", {}, line));
  return h("div", { class: "notice", role: "note" }, h("strong", {}, title), h("ul", {}, items));
}

export function noRouters() {
  const address = new URL(".", location).href.replace(/\/$/, "");
  const flags = `--collector ${address}${savedToken() ? " --token-file WRITE_TOKEN_FILE" : ""}`;
  return state(
    "No router has reported yet",
    "Start an agent and point a router's NetFlow, IPFIX or sFlow at it. The router appears here after one period.",
    h("pre", {}, h("code", {}, `flowmon agent ${flags}`)),
    "Or fill in history from a flow file:",
    h("pre", {}, h("code", {}, `flowmon push flows.csv --router NAME ${flags}`)),
  );
}

export function noPeriods({ name, first, last_end }, newestUrl) {
  return state("No periods in this range", [
    `The collector has traffic of ${name} between ${moment(first)} and ${zonedMoment(last_end)}. `,
    h("a", { href: newestUrl }, "Show the newest"),
    ".",
  ]);
}

export function unknownRouter(name) {
  const advice = ["The collector has no router called ", h("b", {}, name), ". Pick one from "];
  return state("No such router", [advice, h("a", { href: overviewUrl() }, "all routers"), "."]);
}

export function problemState(problem) {
  const mayPass = problem.status === 0 || problem.status === 429 || problem.status >= 500;
  const retry = h("button", { class: "primary", onclick: () => go(location.hash || "#/") }, "Try again");
  const element = state(problem.title, problem.message, mayPass && retry);
  element.role = "alert";
  return element;
}

/** For `catch`: shows a failed request in place of one part of a page, and leaves the rest standing. */
export function inPlace(error) {
  if (error instanceof Problem && !error.needsToken) return problemState(error);
  throw error;
}
