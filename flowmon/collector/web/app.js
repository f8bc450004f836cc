// Shows the page that the URL names, and keeps the live ones fresh.
//
// A page is an async function from the parsed URL to `{ title, content, live }`. It holds no state:
// a control changes the URL, and the whole page is built again.

import { startTheme } from "./theme.js";
import { forgetToken, savedToken } from "./token.js";
import { go, parseUrl, searchUrl } from "./urls.js";
import { startZone } from "./zone.js";
import { comparePage } from "./pages/compare.js";
import { eventPage } from "./pages/event.js";
import { eventsPage } from "./pages/events.js";
import { failurePage, unknownPage } from "./pages/failure.js";
import { keyPage } from "./pages/key.js";
import { matrixPage } from "./pages/matrix.js";
import { overviewPage } from "./pages/overview.js";
import { routerPage } from "./pages/router.js";
import { searchPage } from "./pages/search.js";

const REFRESH_MS = 15_000;
const PAGES = new Map([
  ["overview", overviewPage],
  ["events", (url) => (url.name ? eventPage : eventsPage)(url)],
  ["router", routerPage],
  ["key", keyPage],
  ["search", searchPage],
  ["compare", comparePage],
  ["matrix", matrixPage],
]);

const main = document.querySelector("main");
const outdated = document.getElementById("outdated");
const search = document.getElementById("search");
const forgetButton = document.getElementById("forget-token");

let visit = null; // The newest call of `show`. A late answer to an older one is dropped.

async function show() {
  const mine = (visit = { url: parseUrl(location.hash) });
  main.ariaBusy = "true";
  const page = await build(mine.url).catch((error) => failurePage(error, show));
  if (mine !== visit) return;
  present(page, mine.url);
  if (page.live) keepFresh(mine);
}

async function keepFresh(mine) {
  while (mine === visit) {
    await new Promise((resolve) => setTimeout(resolve, REFRESH_MS));
    if (mine === visit && !document.hidden && !isInUse()) await refresh(mine);
  }
}

/** A refresh that fails leaves the last figures standing, and says so. */
async function refresh(mine) {
  try {
    const page = await build(parseUrl(location.hash));
    if (mine === visit && !isInUse()) present(page, mine.url);
  } catch (error) {
    if (mine !== visit) return;
    if (error.needsToken) return show();
    outdated.textContent = `These figures are out of date. ${error.title ?? error.name}. Trying again…`;
    outdated.hidden = false;
  }
}

const build = async (url) => (PAGES.get(url.page) ?? unknownPage)(url);
const isInUse = () => main.querySelector("input:focus, .in-use") || !getSelection().isCollapsed;

function present({ title, content }, url) {
  const place = [url.page, url.name, url.options.key].join("/");
  const arrived = place !== main.dataset.place;
  const restoreFocus = rememberFocus();
  main.replaceChildren(...content.filter(Boolean));
  main.dataset.place = place;
  main.ariaBusy = "false";
  if (arrived) scrollTo(0, 0);
  restoreFocus();
  main.querySelector("[autofocus]")?.focus();

  document.title = `${title} · flowmon`;
  outdated.hidden = true;
  if (document.activeElement !== search.elements.q) search.elements.q.value = url.options.q ?? "";
  forgetButton.hidden = !savedToken();
  for (const link of document.querySelectorAll("[data-pages]")) {
    link.ariaCurrent = link.dataset.pages.split(" ").includes(url.page) ? "page" : null;
  }
}

/** Returns a function that gives the focus to the successor of the control that has it now. */
function rememberFocus() {
  const focused = document.activeElement;
  if (!main.contains(focused)) return () => {};
  const identity = (control) => control.ariaLabel ?? control.getAttribute("name") ?? control.textContent;
  return () => {
    const controls = [...main.querySelectorAll("a, button, input, [tabindex]")];
    const successor = controls.find((control) => identity(control) === identity(focused));
    (successor ?? main).focus({ preventScroll: true });
  };
}

forgetButton.addEventListener("click", () => {
  forgetToken();
  show();
});
search.addEventListener("submit", (event) => {
  event.preventDefault();
  go(searchUrl({ q: search.elements.q.value.trim() }));
});
startZone(document.getElementById("zone"), show);
startTheme(document.getElementById("theme"), show);
addEventListener("hashchange", show);
show();
