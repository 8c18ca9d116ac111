import { h } from "./dom.js";
import { duration, leastSpan, unitOf, valueText } from "./format.js";
import { t } from "./language.js";

const [WIDTH, HEIGHT, MARGIN] = [104, 28, 3];
const MIN_SLOTS = 15;

/** A small plot, newest on the right. Where the value was not good, the line has a gap. */
export function sparkline(point, samples, period) {
  const known = samples.filter(Number.isFinite);
  if (!known.length) return null;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  const span = Math.max(high - low, leastSpan(point));
  const pitch = (WIDTH - 2 * MARGIN) / (Math.max(samples.length, MIN_SLOTS) - 1);
  const x = (index) => (WIDTH - MARGIN - (samples.length - 1 - index) * pitch).toFixed(1);
  const y = (value) =>
    (HEIGHT / 2 - ((value - (low + high) / 2) / span) * (HEIGHT - 2 * MARGIN)).toFixed(1);
  const strokes = samples.map((value, index) =>
    Number.isFinite(value)
      ? `${Number.isFinite(samples[index - 1]) ? "L" : "M"}${x(index)} ${y(value)}`
      : "",
  );
  const ends = t("{min} to {max}", { min: valueText(point, low), max: valueText(point, high) });
  const range = `${ends} ${unitOf(point, high)}`.trim();
  const title = t("{range} in the last {time}", { range, time: duration(samples.length * period) });
  const last = samples.at(-1);
  return h(
    "span.sparkline",
    { title, role: "img", "aria-label": title },
    h(
      "svg",
      { viewBox: `0 0 ${WIDTH} ${HEIGHT}` },
      h("path", { d: strokes.join("") }),
      Number.isFinite(last) && h("circle", { cx: WIDTH - MARGIN, cy: y(last), r: 2.2 }),
    ),
  );
}
