// Figures as people read them. Units are decimal, and times are Unix seconds shown in the chosen zone.

import { wallClock, zoneName } from "./zone.js";

const PREFIXES = ["", "k", "M", "G", "T", "P", "E"];
const SPANS = [
  ["years", 365.25 * 86400],
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short", timeZone: "UTC" });

export const bytes = (count) => withPrefix(count, "B");
export const bitRate = (bitsPerSecond) => withPrefix(bitsPerSecond, "bit/s");
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
export const signed = (number, format) => (number > 0 ? "+" : "") + format(number);

/** A count of bytes, packets or records. */
export const amount = (number, measure) => (measure === "bytes" ? bytes(number) : counted(number, measure));

/** So many bytes, packets or records a second. Bytes are shown as bits. */
export function rate(perSecond, measure) {
  return measure === "bytes" ? bitRate(8 * perSecond) : counted(perSecond, `${measure}/s`);
}

export function percent(fraction) {
  if (fraction > 0 && fraction < 0.0005) return "<0.1%";
  return `${(100 * fraction).toFixed(fraction > 0 && fraction < 0.0995 ? 1 : 0)}%`;
}

/** In the largest unit that it fills twice, or exactly: "90 s", "1 min", "5 h". */
export function duration(seconds) {
  const [unit, size] = SPANS.find(([, size]) => seconds >= 2 * size || seconds === size) ?? SPANS.at(-1);
  return `${Math.round(seconds / size)} ${unit}`;
}

/** In up to two units, where rounding to one would hide too much: "2 min 20 s", "3 h 5 min". */
export function fineDuration(seconds) {
  const at = SPANS.findIndex(([, size]) => seconds >= size);
  if (at < 1 || at === SPANS.length - 1) return duration(seconds);
  const [[unit, size], [smallUnit, smallSize]] = SPANS.slice(at);
  const rest = Math.floor((seconds % size) / smallSize);
  return `${Math.floor(seconds / size)} ${unit}${rest ? ` ${rest} ${smallUnit}` : ""}`;
}

export const ago = (time, now) => `${duration(Math.max(now - time, 0))} ago`;
export const day = (time) => DAY.format(new Date(`${wallClock(time)}Z`));

/** With seconds, unless the time and `step`, the length of its period, are both whole minutes. */
export const clock = (time, step = 60) => wallClock(time).slice(11, time % 60 || step % 60 ? 19 : 16);
export const moment = (time, step) => `${date(time)} ${clock(time, step)}`;
export const zonedDate = (time) => `${date(time)}, ${zoneName(time)}`;
export const zonedMoment = (time) => `${moment(time)} ${zoneName(time)}`;
export const zonedSpan = (range) => `${span(range)} ${zoneName(range.end)}`;
export const rfc3339 = (time) => new Date(1000 * time).toISOString().replace(/\.\d+/, "");

export function span({ start, end }) {
  const step = end - start;
  return `${moment(start, step)} – ${(date(start) === date(end) ? clock : moment)(end, step)}`;
}

/** The day, and the year unless it is this one. */
function date(time) {
  const year = Number(wallClock(time).slice(0, 4));
  return year === new Date().getFullYear() ? day(time) : `${day(time)} ${year}`;
}

function withPrefix(number, unit) {
  const [digits, prefix] = shortened(number);
  return `${digits} ${prefix}${unit}`;
}

const counted = (number, noun) => `${shortened(number).join("")} ${noun}`;

/** Three significant digits and their prefix. A small whole number has no decimals. */
function shortened(number) {
  let size = Math.abs(number);
  let step = 0;
  for (; size >= 999.5 && step < PREFIXES.length - 1; step++) size /= 1000;
  const isWhole = step === 0 && Number.isInteger(size);
  const decimals = isWhole || size >= 99.95 ? 0 : size >= 9.995 ? 1 : 2;
  return [`${number < 0 ? "−" : ""}${size.toFixed(decimals)}`, PREFIXES[step]];
}
