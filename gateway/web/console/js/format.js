// Values and times as people read them. Times are the site's, wherever the browser is.

import { t } from "./language.js";

const SECONDS_IN = { s: 1, min: 60, h: 3600 };

let clock;
useTimezone(undefined);

export function useTimezone(timeZone) {
  const two = "2-digit";
  const fields = { year: "numeric", month: two, day: two, hour: two, minute: two, second: two };
  try {
    clock = new Intl.DateTimeFormat("sv-SE", { ...fields, timeZone }); // Swedish is ISO 8601
  } catch {
    clock = new Intl.DateTimeFormat("sv-SE", fields);
  }
}

export const timezone = () => clock.resolvedOptions().timeZone;
export const dateTime = (seconds) => clock.format(seconds * 1000);
export const timeOfDay = (seconds) => dateTime(seconds).slice(11);
export const preciseTime = (seconds) =>
  `${timeOfDay(seconds)}.${String(Math.floor(seconds * 1000) % 1000).padStart(3, "0")}`;

export function duration(seconds) {
  const [size, unit] = [
    [86400, t("d")],
    [3600, t("h")],
    [60, t("min")],
  ].find(([n]) => seconds >= 2 * n) ?? [1, t("s")];
  return `${Math.floor(Math.max(seconds, 0) / size)} ${unit}`;
}

/** A name that leads a message, as in "heat: no reply", keeps its case. */
export const capital = (text) =>
  /^[\w-]+(:|[._]\w)/.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1);

/** Without its unit. It pads to the device's resolution, but never rounds a digit away. */
export function valueText(point, value) {
  if (value === null) return "—";
  if (typeof value === "boolean") return value ? t("Yes") : t("No");
  if (typeof value === "string") return value;
  if (value.time) return value.time.slice(0, 19).replace("T", " ");
  if (value.float) return value.float;
  if (point.labels[value]) return capital(point.labels[value]);
  if (point.time_of_day) return sinceMidnight(point, value);
  if (point.type !== "float") return String(value);
  const shortest = Number(value.toPrecision(12));
  const padded = shortest.toFixed(String(point.step ?? 0.1).split(".")[1]?.length ?? 0);
  return Number(padded) === shortest ? padded : String(shortest);
}

/** A number that counts from midnight, as 22:00. */
function sinceMidnight({ unit }, number) {
  const seconds = Math.round(number * SECONDS_IN[unit]);
  const parts = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60, seconds % 60];
  return parts
    .slice(0, parts[2] ? 3 : 2)
    .map((part) => String(part).padStart(2, "0"))
    .join(":");
}

/** A plot is at least this high, so that a flickering last digit does not look like an event. */
export const leastSpan = (point) => 4 * (point.step ?? (point.type === "int" ? 1 : 0.1));

export const unitOf = (point, value) =>
  typeof value === "number" && !point.labels[value] && !point.time_of_day ? point.unit : "";

export function rangeText(point) {
  const text = (number) => (point.time_of_day ? sinceMidnight(point, number) : String(number));
  const [min, max] = [point.min, point.max].map((limit) => limit !== null && text(limit));
  const span =
    (min && max && t("{min} to {max}", { min, max })) ||
    (min && t("at least {min}", { min })) ||
    (max && t("at most {max}", { max }));
  if (!span) return "";
  const all = point.also.reduceRight(
    (rest, one) => t("{one}, or {rest}", { one: text(one), rest }),
    span,
  );
  return point.time_of_day ? all : `${all} ${point.unit}`.trim();
}
