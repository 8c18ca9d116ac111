// Values and times as people read them. Times are the site's, wherever the browser is.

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
    [86400, "d"],
    [3600, "h"],
    [60, "min"],
  ].find(([n]) => seconds >= 2 * n) ?? [1, "s"];
  return `${Math.floor(Math.max(seconds, 0) / size)} ${unit}`;
}

export const count = (number) => number.toLocaleString("en").replaceAll(",", "\u202f");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Without its unit. It pads to the device's resolution, but never rounds a digit away. */
export function valueText(point, value) {
  if (value === null) return "—";
  if (typeof value === "boolean") return value ? "Yes" : "No";
  if (typeof value === "string") return value;
  if (value.time) return value.time.slice(0, 19).replace("T", " ");
  if (value.float) return value.float;
  if (point.labels[value]) return capital(point.labels[value]);
  if (point.type !== "float") return String(value);
  const shortest = Number(value.toPrecision(12));
  const padded = shortest.toFixed(String(point.step ?? 0.1).split(".")[1]?.length ?? 0);
  return Number(padded) === shortest ? padded : String(shortest);
}

export const unitOf = (point, value) =>
  typeof value === "number" && !point.labels[value] ? point.unit : "";

export function rangeText({ min, max, also, unit }) {
  const both = min !== null && max !== null && `${min} to ${max}`;
  const span = both || (min !== null && `at least ${min}`) || (max !== null && `at most ${max}`);
  return span ? `${[...also, span].join(", or ")} ${unit}`.trim() : "";
}
