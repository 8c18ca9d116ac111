import { get, path } from "../api.js";
import { h, patch, setText } from "../dom.js";
import { capital, plural } from "../format.js";
import { empty, icon, liveBadge, matcher, notice, searchBox, segments, table } from "../parts.js";
import { COLUMNS, pointRow } from "./point_row.js";

const KINDS = {
  "": "All",
  measurement: "Measurements",
  setpoint: "Setpoints",
  command: "Commands",
};
const [SMALLEST_GROUP, LARGEST_GROUP] = [3, 40];

export async function device(name) {
  const about = await get(path("devices", name));
  const rows = about.points.map((point) => pointRow(name, point));
  const groups = grouped(rows);
  const points = table("points", COLUMNS, []);
  points.tBodies[0].replaceWith(...groups.map((group) => group.element));
  points.classList.toggle("read-only", !about.points.some((point) => point.writable));
  const [state, trouble, tally] = [h("span"), h("div"), h("span.tally")];
  const nothing = empty("No point matches");
  const filters = { search: "", kind: "", group: "" };

  function filter(changes) {
    const { search, kind, group: only } = Object.assign(filters, changes);
    const matches = matcher(search);
    for (const group of groups) {
      for (const row of group.rows) {
        row.element.hidden = !(
          (!only || only === group.title) &&
          (!kind || kind === row.point.kind) &&
          matches(row.words)
        );
      }
      group.element.hidden = group.rows.every((row) => row.element.hidden);
    }
    const shown = rows.filter((row) => !row.element.hidden).length;
    setText(tally, `${shown < rows.length ? `${shown} of ` : ""}${plural(rows.length, "point")}`);
    [points.hidden, nothing.hidden] = [!shown, shown > 0];
  }

  async function refresh() {
    const [now, { trends, period }] = await Promise.all([
      get(path("devices", name, "values")),
      get(path("devices", name, "trends")),
    ]);
    patch(state, liveBadge(now.state));
    patch(trouble, troubleNotice(now));
    for (const row of rows) row.show(now.values[row.point.name], trends[row.point.name], period);
  }

  const kinds = Object.entries(KINDS).filter(
    ([kind]) => !kind || about.points.some((point) => point.kind === kind),
  );
  const element = h(
    "div",
    heading(about, state),
    trouble,
    h(
      "div.toolbar",
      searchBox("Search points", (search) => filter({ search })),
      segments(Object.fromEntries(kinds), (kind) => filter({ kind })),
      h(
        "select",
        { "aria-label": "Group", onchange: (event) => filter({ group: event.target.value }) },
        h("option", { value: "" }, "All groups"),
        groups.map((group) => h("option", group.title)),
      ),
      h(
        "label.check.narrow-only",
        h("input", { type: "checkbox", onchange: () => points.classList.toggle("addresses") }),
        "Addresses",
      ),
      tally,
    ),
    h("div.card", points, nothing),
  );
  filter({});
  return { title: name, tab: "overview", element, refresh };
}

function heading(about, state) {
  const fact = (label, value) => value !== null && h("div", h("dt", label), h("dd", value));
  return h(
    "header.page-head",
    h(
      "div",
      h("a.back", { href: "#/overview" }, icon("back"), "Overview"),
      h("div.title", h("h1", about.name), state),
      h("p", [about.description, about.title].filter(Boolean).join(" · ")),
    ),
    h(
      "dl.facts",
      fact(
        "Line",
        h(
          "a",
          { href: `#/traffic/${encodeURIComponent(about.line)}`, title: "Show its traffic" },
          about.line,
        ),
      ),
      fact("Driver", about.driver),
      fact("Address", about.address),
      fact("Modbus unit", about.unit),
    ),
  );
}

function troubleNotice({ state, message }) {
  if (state === "offline")
    return notice("bad", "The device is offline, so its values are not current", capital(message));
  return (
    state === "online" && message !== "" && notice("warn", "Some values are not current", message)
  );
}

/** By the first part of each name, or the first two in a large group. Status comes last. */
function grouped(rows) {
  const sizes = new Map();
  const foldersOf = ({ point }) => {
    const parts = point.name.split(".").slice(0, -1);
    return parts.slice(0, 2).map((_, depth) => parts.slice(0, depth + 1).join("."));
  };
  for (const folder of rows.flatMap(foldersOf)) sizes.set(folder, (sizes.get(folder) ?? 0) + 1);
  const members = new Map();
  for (const row of rows) {
    const [outer = "general", inner] = foldersOf(row).filter(
      (folder) => sizes.get(folder) >= SMALLEST_GROUP,
    );
    const folder = inner && sizes.get(outer) > LARGEST_GROUP ? inner : outer;
    members.set(folder, [...(members.get(folder) ?? []), row]);
  }
  return [...members]
    .sort(([a], [b]) => (a === "status") - (b === "status"))
    .map(([folder, rows]) => {
      const title = capital(
        folder
          .replace(/(\D)(\d)/g, "$1 $2")
          .replaceAll("_", " ")
          .replace(".", " › "),
      );
      const head = h(
        "tr.group",
        h("th", { colspan: Object.keys(COLUMNS).length, scope: "rowgroup" }, title),
      );
      return {
        title,
        rows,
        element: h(
          "tbody",
          head,
          rows.map((row) => row.element),
        ),
      };
    });
}
