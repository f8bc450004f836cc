// Selectors as people type them: "edge1@19:30" and "edge1@2025-06-01 19:30", in the zone on show.

import { rfc3339 } from "./format.js";
import { fromWallClock, wallClock } from "./zone.js";

const TYPED_TIME = /^(?:(\d{4}-\d\d-\d\d)[ T])?(\d\d?):(\d\d(?::\d\d)?)$/;

/** `ROUTERS@FROM..TO` as `{ routers, times }`. Text without an @ is times alone. */
export function splitSelector(text) {
  const at = text.lastIndexOf("@");
  const times = text.slice(at + 1).split("..");
  return { routers: text.slice(0, at + 1), times: times.map((time) => time.trim()) };
}

/** The same selector with its typed times in RFC 3339, so that a link means the same in every zone. */
export function exactSelector(text, now = Date.now() / 1000) {
  const { routers, times } = splitSelector(text);
  const from = typedTime(times[0], (at) => lastOccurrence(at, now));
  // "23:30..00:30" ends on the next day.
  const to = typedTime(times[1] ?? "", (at) => lastOccurrence(at, from ? from + 86399 : now));
  const exact = times.map((time, index) => ([from, to][index] ? rfc3339([from, to][index]) : time));
  return routers + exact.join("..");
}

/** Unix seconds, or NaN for any other form. `withoutDate` places a bare time of day. */
function typedTime(text, withoutDate) {
  const [, date, hours, rest] = text.match(TYPED_TIME) ?? [];
  if (!hours) return NaN;
  const at = `T${hours.padStart(2, "0")}:${rest}`;
  return date ? fromWallClock(date + at) : withoutDate(at);
}

function lastOccurrence(at, latest) {
  const onDayOf = (time) => fromWallClock(wallClock(time).slice(0, 10) + at);
  return onDayOf(latest) <= latest ? onDayOf(latest) : onDayOf(latest - 86400);
}
