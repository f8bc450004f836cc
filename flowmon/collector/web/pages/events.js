// The list of events, of all routers or of one.

import { get } from "../api.js";
import { h, panel } from "../dom.js";
import { isOpen } from "../events.js";
import { eventsUrl } from "../urls.js";
import { choice, toolbar } from "../widgets/controls.js";
import { eventsTable } from "../widgets/events.js";
import { state } from "../widgets/messages.js";

const PAGE_ROWS = 100;
const STATES = [
  [undefined, "All"],
  ["true", "Open"],
  ["false", "Ended"],
];

export async function eventsPage({ options }) {
  const { router, open, page } = options;
  // An event that has been open for long must not hide on a later page.
  const [listed, lasting] = await Promise.all([
    get("events", { router, open: open ?? "false", page, limit: PAGE_ROWS }),
    open || page ? { events: [] } : get("events", { router, open: true }),
  ]);
  const events = [...lasting.events, ...listed.events];
  const section = (title, events) => events.length > 0 && panel(title, null, eventsTable(title, events));
  const title = router ? `Events of ${router}` : "Events";
  const content = [
    toolbar(
      h("h1", {}, title),
      h("small", { class: "rest" }, router && h("a", { href: eventsUrl({ open }) }, "of all routers")),
      choice("Show", STATES, open, (open) => eventsUrl({ router, open })),
    ),
    section("Open events", events.filter(isOpen)),
    section(
      "Ended events",
      events.filter((event) => !isOpen(event)),
    ),
    !events.length &&
      state(
        "No events",
        "An event is raised when a router's traffic leaves its usual range, or stops coming.",
      ),
    listed.next &&
      toolbar(h("a", { class: "button", href: eventsUrl({ router, open, page: listed.next }) }, "Older")),
  ];
  return { title, content, live: !page };
}
