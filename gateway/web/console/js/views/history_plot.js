// Recorded points of one unit, on one pair of axes.

import { chart, numberAxis, showLegend } from "../chart.js";
import { h } from "../dom.js";
import { dateTime, leastSpan, unitOf, valueText } from "../format.js";
import { t } from "../language.js";
import { timeAxis } from "../time_axis.js";

const LONGEST_LABEL = 12;

export const hasStates = (point) => point.type === "bool" || Object.keys(point.labels).length > 0;

/** Each of `traces` is `{point, colour}`. `show` takes the history route's answer, with buckets. */
export function historyPlot(traces, onRange) {
  const { point: first } = traces[0];
  const legend = h("div.legend");
  const label = traces.map(({ point }) => point.description).join(", ");
  const drawing = chart({ label, height: hasStates(first) ? 120 : 240, onCursor, onRange });
  let answer;
  const rowsOf = (point) => answer.points.find((each) => each.name === point.name).rows;

  function onCursor(at) {
    const entries = traces.map(({ point, colour }) => {
      const row = at !== null && rowsOf(point).findLast(([time]) => time <= at);
      return { colour, label: point.description, value: at !== null && bucketText(point, row) };
    });
    showLegend(legend, entries, at !== null && dateTime(at));
  }

  function show(fresh) {
    answer = fresh;
    const { from, to, step } = answer;
    const known = traces
      .flatMap(({ point }) => rowsOf(point).flatMap(([, low, high]) => [low, high]))
      .filter((value) => value !== null)
      .map(Number);
    const vertical = axisOf(first, [...new Set(known)]);
    const endOf = (time) => Math.min((Math.floor(time / step + 1e-6) + 1) * step, to);
    const shapes = (x, y) =>
      traces.flatMap(({ point, colour }) => {
        const { line, gaps } = strokes(rowsOf(point), (time) => [x(time), x(endOf(time))], y);
        const floor = y(vertical.min) + 3;
        return [
          h("path.gaps", { d: gaps.map(([x0, x1]) => `M${x0} ${floor}H${x1}`).join("") }),
          h(`path.trace.${colour}`, { d: line, "data-point": point.name }),
        ];
      });
    onCursor(null);
    drawing.show({ x: timeAxis(from, to), y: vertical, shapes });
  }

  const unit = !hasStates(first) && !first.time_of_day && first.unit;
  return { element: h("div.panel", legend, unit && h("small", unit), drawing.element), show };
}

/** A bucket is a stroke through its extremes. One with a gap joins neither of its neighbours. */
function strokes(rows, ends, y) {
  const [line, gaps] = [[], []];
  let joined = false;
  for (const [time, low, high, last, gap] of rows) {
    const [x0, x1] = ends(time);
    if (gap) gaps.push([x0, x1]);
    if (low !== null && gap) line.push(`M${((x0 + x1) / 2).toFixed(1)} ${y(low)}V${y(high)}`);
    else if (low !== null)
      line.push(`${joined ? "" : `M${x0} ${y(last)}`}V${y(low)}V${y(high)}V${y(last)}H${x1}`);
    joined = low !== null && !gap;
  }
  return { line: line.join(""), gaps };
}

function axisOf(point, values) {
  if (!hasStates(point))
    return values.length
      ? numberAxis(values, leastSpan(point))
      : { min: 0, max: 1, ticks: () => [] };
  const states = point.type === "bool" || !values.length ? [0, 1] : values;
  const [low, high] = [Math.min(...states), Math.max(...states)];
  const pad = (high - low || 1) / 5;
  const name = (value) => {
    const text = valueText(point, point.type === "bool" ? Boolean(value) : value);
    return text.length > LONGEST_LABEL ? `${text.slice(0, LONGEST_LABEL - 1)}…` : text;
  };
  const named = states.length > 4 ? [low, high] : states;
  return {
    min: low - pad,
    max: high + pad,
    ticks: () => named.map((value) => [value, name(value)]),
  };
}

function bucketText(point, row) {
  const [, low = null, high, , gap] = row || [];
  if (low === null) return t("no good value");
  const ends = [...new Set([low, high])].map((value) => valueText(point, value));
  const text = `${ends.join(" … ")} ${unitOf(point, high)}`.trim();
  return gap ? t("{value}, with a gap", { value: text }) : text;
}
