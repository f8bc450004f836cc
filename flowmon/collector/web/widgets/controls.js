// Controls. Each leads to a URL, and keeps no state of its own.

import { h } from "../dom.js";
import { go } from "../urls.js";
import { MEASURES, PAIRS, VIEWS } from "../views.js";

const REFERENCES = [
  ["previous", "Previous", "The period before"],
  ["day", "Day", "The same time a day earlier"],
  ["week", "Week", "The same time a week earlier"],
  ["baseline", "Baseline", "The mean of the last periods"],
];

export const toolbar = (...content) => h("div", { class: "toolbar" }, content);
export const choices = (...content) => h("div", { class: "choices" }, content);

/** A row of links, one for each `[value, text, hint]`. */
export function choice(label, choices, chosen, urlFor) {
  const link = ([value, text, hint]) =>
    h("a", { href: urlFor(value), title: hint, "aria-current": value === chosen && "true" }, text);
  return h(
    "div",
    { class: "choice", role: "group", "aria-label": label },
    h("small", {}, label),
    h("span", {}, choices.map(link)),
  );
}

export const againstChoice = (chosen, urlFor) => choice("Against", REFERENCES, chosen, urlFor);

const measureChoice = (chosen, urlFor) =>
  choice("Measure", [...MEASURES], chosen, (measure) => urlFor({ measure }));

/** The view and, where there is a choice, its measure. `urlFor(changes)` is the present URL with other options. */
export function viewChoices({ view = PAIRS, measure }, urlFor) {
  const views = [...VIEWS].map(([name, { short, title }]) => [name, short, title]);
  const pairs = [PAIRS, "Pairs", "Source and destination address together"];
  return [
    choice("View", [...views, pairs], view, (view) => urlFor({ view })),
    measure && measureChoice(measure, urlFor),
  ];
}

/** `urlFor` is given the values of the form's fields, by name. */
export function queryForm(urlFor, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    const values = [...new FormData(event.target)].map(([name, value]) => [name, value.trim()]);
    go(urlFor(Object.fromEntries(values)));
  };
  return h("form", { class: "query", onsubmit }, content);
}

export function textField(label, attributes) {
  const verbatim = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };
  return h("label", { class: "field" }, h("small", {}, label), h("input", { ...verbatim, ...attributes }));
}

export function normalizeBox(normalize) {
  return h(
    "label",
    { title: "Scale both sides to the same total, and compare the mix of traffic" },
    h("input", { type: "checkbox", name: "normalize", value: "true", checked: normalize === "true" }),
    "Shape only",
  );
}

/** A line of text with a button that copies it. */
export function copyable(name, text) {
  const code = h("code", {}, text);
  const onclick = async ({ target }) => {
    getSelection().selectAllChildren(code);
    // Over plain HTTP a page has no clipboard, except through the older call.
    const copied = await (navigator.clipboard?.writeText(text).then(
      () => true,
      () => false,
    ) ?? document.execCommand("copy"));
    target.textContent = copied ? "Copied" : "Selected";
    if (copied) getSelection().removeAllRanges();
  };
  return h(
    "div",
    { class: "copyable" },
    code,
    h("button", { onclick, "aria-label": `Copy for ${name}` }, "Copy"),
  );
}
