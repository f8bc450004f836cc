// What the search box finds: routers by name, and the keys of every view.

import { get } from "../api.js";
import { h, panel, table } from "../dom.js";
import { rate } from "../format.js";
import { keyUrl, routerUrl } from "../urls.js";
import { VIEWS } from "../views.js";
import { toolbar } from "../widgets/controls.js";
import { keyLinks } from "../widgets/keys.js";
import { notice, state } from "../widgets/messages.js";

const MAX_ROUTERS = 50;
const ADDRESS = /^(\d+(\.\d+){3}|[\da-f]*:[\da-f]*:[\da-f:.]*)(\/\d+)?$/i;
const FORMS =
  "The search box takes an address (192.0.2.80), a prefix (192.0.2.0/24), an AS (AS64500), a port (443 or udp/123), " +
  "an interface's number, or part of the name of a router, network, interface, AS or service.";

export async function searchPage({ options }) {
  if (!options.q) return { title: "Search", content: [state("Search", FORMS)] };
  const [{ matches, warnings }, { routers }] = await Promise.all([
    get("search", { q: options.q }),
    get("routers"),
  ]);
  const named = routers.filter(({ name }) => name.toLowerCase().includes(options.q.toLowerCase()));
  const link = ({ name }) => h("a", { href: routerUrl(name) }, name);
  const content = [
    toolbar(h("h1", {}, `Search for ${options.q}`)),
    notice("Read with care", warnings),
    named.length > 0 &&
      panel("Routers", null, h("p", { class: "links" }, named.slice(0, MAX_ROUTERS).map(link))),
    matches.length > 0 && panel("Keys", null, matchesTable(exactFirst(matches, options.q))),
    !matches.length && !named.length && nothing(options.q, routers),
  ];
  return { title: `Search for ${options.q}`, content };
}

/** An address is smaller than the networks that hold it, and would come after them all. */
const exactFirst = (matches, text) =>
  matches.toSorted((one, other) => (other.key === text.toLowerCase()) - (one.key === text.toLowerCase()));

function matchesTable(matches) {
  const columns = [
    { title: "Key", cell: (match) => keyLinks(match.router, match.view)(match) },
    { title: "View", class: "wraps", cell: ({ view }) => VIEWS.get(view)?.short ?? view },
    { title: "Router", cell: ({ router }) => h("a", { href: routerUrl(router) }, router) },
    {
      title: "Mean rate",
      class: "number",
      hint: "At least this much, over the time that was searched",
      cell: ({ bytes, seconds }) => rate(bytes / seconds, "bytes"),
    },
  ];
  return table("Matches", columns, matches);
}

function nothing(text, routers) {
  const link = ({ name }) => h("a", { href: keyUrl(name, { view: "dst", key: text }) }, name);
  return state(
    "Nothing found in the last day",
    "Only keys with a share of a router's traffic are kept, so a small one may be there and not be found.",
    ADDRESS.test(text)
      ? h(
          "p",
          { class: "links" },
          "See its history, or its upper bound, on",
          routers.slice(0, MAX_ROUTERS).map(link),
        )
      : FORMS,
  );
}
