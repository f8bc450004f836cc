// The views and measures of the API, in the words of the page.

/** `title` heads a column of keys, and `short` goes on a control. `opposite` is the same thing's other end. */
export const VIEWS = new Map([
  ["src", { title: "Source address", short: "Src address", opposite: "dst" }],
  ["dst", { title: "Destination address", short: "Dst address", opposite: "src" }],
  ["src_net", { title: "Source network", short: "Src network", opposite: "dst_net" }],
  ["dst_net", { title: "Destination network", short: "Dst network", opposite: "src_net" }],
  ["src_as", { title: "Source AS", short: "Src AS", opposite: "dst_as" }],
  ["dst_as", { title: "Destination AS", short: "Dst AS", opposite: "src_as" }],
  ["in_if", { title: "Input interface", short: "In interface", opposite: "out_if" }],
  ["out_if", { title: "Output interface", short: "Out interface", opposite: "in_if" }],
  ["service", { title: "Service", short: "Service" }],
]);

/** Not a view of the API: the pair sketch, which answers when no view is named. */
export const PAIRS = "pairs";

export const MEASURES = new Map([
  ["bytes", "Bits"],
  ["packets", "Packets"],
  ["records", "Records"],
]);

export const viewTitle = (view) => VIEWS.get(view)?.title ?? view;
export const knownMeasure = (measure) => (MEASURES.has(measure) ? measure : "bytes");
export const isInterfaceView = (view) => view.endsWith("_if");

/** "src" or "dst" for a view of addresses or networks, else undefined. */
export const addressSide = (view) => view.match(/^(src|dst)(_net)?$/)?.[1];

/** A bare number would not say what it is. */
export function keyText(view, key) {
  if (!/^\d+$/.test(key)) return key;
  return view.endsWith("_as") ? `AS${key}` : isInterfaceView(view) ? `if ${key}` : key;
}

/** The view and measure of a URL's options, as the API takes them. Pairs have bytes only. */
export const viewQuery = ({ view, measure }) =>
  VIEWS.has(view) ? { view, measure: knownMeasure(measure) } : {};
