// A key of a view, as a link to its own history.

import { h } from "../dom.js";
import { keyUrl } from "../urls.js";
import { isInterfaceView, keyText } from "../views.js";

/**
 * Returns a function that makes the link of `{ key, name }`.
 * `options` are those to carry along to the key's page, such as its range of time.
 */
export function keyLinks(routers, view, options = {}) {
  return ({ key, name }) => {
    // Across several routers, an interface's key starts with its router: "edge1/1867".
    const [, owner, number] = (isInterfaceView(view) && key.match(/^(.+)\/(\w+)$/)) || [];
    const href = keyUrl(owner ?? routers, { view, key: number ?? key, ...options });
    return h("a", { class: "key", href }, keyLabel(view, { key, name }));
  };
}

export const keyLabel = (view, { key, name }) => [
  breakable(keyText(view, key)),
  name && name !== key && [" ", h("span", { class: "key-name" }, name)],
];

/** On a phone, an IPv6 address may break after a colon. */
function breakable(text) {
  const pieces = text.split(/(?<=:)(?!:)/);
  return h(
    "code",
    { class: "address" },
    pieces.map((piece, index) => [index > 0 && h("wbr", {}), piece]),
  );
}
