// The time zone of everything on show: the browser's own, until the operator chooses UTC.

import { lasting } from "./storage.js";

const KEY = "flowmon.zone";

const isUtc = () => lasting.getItem(KEY) === "UTC";

export function startZone(button, onChange) {
  const label = () => (button.textContent = isUtc() ? "UTC" : "Local");
  button.addEventListener("click", () => {
    if (isUtc()) lasting.removeItem(KEY);
    else lasting.setItem(KEY, "UTC");
    label();
    onChange();
  });
  label();
}

/** The zone's name in the IANA database. */
export const zoneId = () => (isUtc() ? "UTC" : Intl.DateTimeFormat().resolvedOptions().timeZone);

/** "UTC" or "UTC+5:30", as it is at that time. */
export function zoneName(time) {
  const minutes = Math.abs(offset(time)) / 60;
  if (!minutes) return "UTC";
  const rest = minutes % 60 ? `:${String(minutes % 60).padStart(2, "0")}` : "";
  return `UTC${offset(time) > 0 ? "+" : "−"}${Math.floor(minutes / 60)}${rest}`;
}

/** What a clock in the zone reads at that time: "2025-06-01T19:30:00". */
export const wallClock = (time) => new Date(1000 * (time + offset(time))).toISOString().slice(0, 19);

/** The opposite of `wallClock`. The seconds may be left out. NaN if it is no time. */
export const fromWallClock = (text) => Date.parse(isUtc() ? `${text}Z` : text) / 1000;

const offset = (time) => (isUtc() ? 0 : -60 * new Date(1000 * time).getTimezoneOffset());
