import { get, path } from "../api.js";
import { colour } from "../chart.js";
import { h } from "../dom.js";
import { dateTime } from "../format.js";
import { failure } from "../jobs.js";
import { t, tIn } from "../language.js";
import { empty, icon } from "../parts.js";
import { devicePage } from "./device_page.js";
import { hasStates, historyPlot } from "./history_plot.js";

const SPANS = {
  "15min": t("15 min"),
  "1h": t("Hour"),
  "1d": t("Day"),
  "7d": t("Week"),
  "30d": t("Month"),
};
const MOST_POINTS = 12;
const PIXELS_A_BUCKET = 2;
const PERIOD = 5;
const LEAST_SPAN = 10;

/** By device, so that a choice outlasts a look at something else. */
const choices = new Map();

export async function history(name) {
  const page = await devicePage(name, "history");
  const points = page.about.points.filter(
    (point) => point.history && ["int", "float", "bool"].includes(point.type),
  );
  if (!points.length) {
    const advice = t("Mark rows of the mapping with history.");
    return page.view(page.refresh, h("div.card", empty(t("No numbers are recorded"), advice)));
  }
  if (!choices.has(name))
    choices.set(name, {
      names: points.slice(0, 3).map((point) => point.name),
      from: "1h",
      to: "now",
    });
  const choice = choices.get(name);
  const where = path("devices", name, "history");
  const [panels, problem] = [h("div.card.panels"), h("div")];
  const csv = h("a.button", { download: true }, icon("download"), "CSV");
  const [since, until] = [tIn("range", "From"), tIn("range", "To")].map((label) =>
    h("input", { type: "datetime-local", step: 1, required: true, "aria-label": label }),
  );
  const spans = Object.entries(SPANS).map(([from, label]) =>
    h("button", { type: "button", value: from, onclick: () => choose({ from, to: "now" }) }, label),
  );
  const boxes = points.map((point) =>
    h("input", {
      type: "checkbox",
      value: point.name,
      checked: choice.names.includes(point.name),
      onchange: () => choose({ names: boxes.filter((box) => box.checked).map((box) => box.value) }),
    }),
  );
  let [plots, loading, due, typing] = [[], null, 0, false];

  const chosen = () => points.filter((point) => choice.names.includes(point.name));
  const query = (more) => [
    ...chosen().map((point) => ["point", point.name]),
    ...Object.entries(more),
  ];
  const zoom = (from, to) =>
    choose({ from: Math.floor(from), to: Math.ceil(Math.max(to, from + LEAST_SPAN)) });

  function choose(changes) {
    Object.assign(choice, changes);
    const wanted = chosen();
    for (const span of spans) span.setAttribute("aria-pressed", span.value === choice.from);
    for (const box of boxes) box.disabled = !box.checked && wanted.length >= MOST_POINTS;
    plots = byUnit(wanted).map((traces) => historyPlot(traces, zoom));
    [csv.hidden, typing] = [true, false];
    loading?.abort();
    if (wanted.length) return load();
    [due, panels.ariaBusy] = [Infinity, false];
    panels.replaceChildren(empty(t("Choose the points to plot")));
  }

  async function load() {
    const { signal } = (loading = new AbortController());
    const buckets = Math.ceil((panels.clientWidth || innerWidth) / PIXELS_A_BUCKET);
    [due, panels.ariaBusy] = [Infinity, !plots[0].element.isConnected];
    let pause = PERIOD;
    try {
      const answer = await get(where, query({ from: choice.from, to: choice.to, buckets }), signal);
      const { from, to, step } = answer;
      if (!plots[0].element.isConnected)
        panels.replaceChildren(...plots.map((plot) => plot.element));
      for (const plot of plots) plot.show(answer);
      if (!typing)
        [since.value, until.value] = [from, to].map((end) => dateTime(end).replace(" ", "T"));
      csv.href = `api/v1/${where}?${new URLSearchParams(query({ from, to, format: "csv" }))}`;
      csv.hidden = false;
      problem.replaceChildren();
      pause = choice.to === "now" ? Math.max(step, PERIOD) : Infinity;
    } catch (error) {
      if (signal.aborted) return;
      panels.replaceChildren();
      problem.replaceChildren(failure(error));
    }
    [due, panels.ariaBusy] = [Date.now() + pause * 1000, false];
  }

  async function refresh() {
    if (Date.now() >= due) load();
    await page.refresh();
  }

  function onsubmit(event) {
    event.preventDefault();
    choose({ from: since.value, to: until.value });
  }

  const chip = (point, index) =>
    h("label.chip", { title: point.name }, boxes[index], h("span", point.description));
  choose({});
  return page.view(
    refresh,
    h(
      "form.toolbar.range",
      { onsubmit, oninput: () => (typing = true) },
      h("div.segments", spans),
      h("div.ends", since, h("span", "–"), until),
      h("button", { type: "submit" }, t("Show")),
      h("div.actions", csv),
    ),
    h("div.chips", { role: "group", "aria-label": t("Points") }, points.map(chip)),
    problem,
    panels,
    h(
      "p.hint",
      h("i.gap"),
      t(
        "A gap: the value was not good, or not recorded. Drag across a plot to zoom in; the arrow keys read its values.",
      ),
    ),
  );
}

function byUnit(points) {
  const groups = new Map();
  points.forEach((point, index) => {
    const key = hasStates(point) || point.time_of_day || !point.unit ? point : point.unit;
    groups.set(key, [...(groups.get(key) ?? []), { point, colour: colour(index) }]);
  });
  return [...groups.values()];
}
