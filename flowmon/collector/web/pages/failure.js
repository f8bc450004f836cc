// What is shown when a page cannot be.

import { Problem } from "../api.js";
import { h } from "../dom.js";
import { savedToken, saveToken } from "../token.js";
import { overviewUrl } from "../urls.js";
import { textField } from "../widgets/controls.js";
import { problemState, state } from "../widgets/messages.js";

export function failurePage(error, retry) {
  if (!(error instanceof Problem)) {
    reportError(error);
    const advice =
      "This is a fault in the page. Reload it; if that does not help, please report this message:";
    return { title: "Error", content: [state("The page failed", advice, String(error))] };
  }
  if (error.needsToken) return { title: "Token needed", content: [tokenForm(error, retry)] };
  return { title: error.title, content: [problemState(error)] };
}

export function unknownPage() {
  const advice = ["Check the link, or start from ", h("a", { href: overviewUrl() }, "the overview"), "."];
  return { title: "No such page", content: [state("There is no such page", advice)] };
}

function tokenForm(problem, retry) {
  const onsubmit = (event) => {
    event.preventDefault();
    const { token, remember } = event.target.elements;
    saveToken(token.value.trim(), { remember: remember.checked });
    retry();
  };
  const fitsInHeader = { pattern: String.raw`\s*[!-~]+\s*`, title: "ASCII, with no spaces" };
  return state(
    "This collector needs a token",
    ["Enter a read token. They are set by ", h("code", {}, "tokens"), " in the collector's configuration."],
    savedToken() && h("p", { class: "alarm", role: "alert" }, `That token was refused: ${problem.message}`),
    h(
      "form",
      { class: "token", onsubmit },
      textField("Read token", {
        name: "token",
        type: "password",
        required: true,
        autofocus: true,
        ...fitsInHeader,
      }),
      h("label", {}, h("input", { type: "checkbox", name: "remember" }), "Remember on this device"),
      h("button", { class: "primary" }, "Continue"),
    ),
  );
}
