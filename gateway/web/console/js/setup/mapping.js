// A device's mapping as a table. The gateway checks it as it is typed.

import { CHECK_TIMEOUT, ask, path } from "../api.js";
import { h, patch, setText } from "../dom.js";
import { upload } from "../files.js";
import { t, tn } from "../language.js";
import { backLink, empty, icon, matcher, notice, searchBox } from "../parts.js";
import { action, fetchSlowly, guarded, obstacle } from "./frame.js";
import { mappingRow } from "./mapping_row.js";
import { pickColumns, pickPoints } from "./pickers.js";
import { reviewOrTell, tell, told } from "./review.js";

const USUAL = ["register", "type", "scale", "access"];
const TYPING_PAUSE = 200;

/** By device, what is typed and not applied: it outlasts a look at another view, and a reload. */
const drafts = new Map();
addEventListener("beforeunload", (event) => drafts.size && event.preventDefault());

export const mapping = (name) => guarded(() => editor(name));

async function editor(name) {
  const where = path("devices", name, "mapping");
  const about = await fetchSlowly(where);
  const { revision } = about;
  const saved = JSON.stringify(about.rows);
  const overtaken = drafts.has(name) && drafts.get(name).saved !== saved;
  if (overtaken) drafts.delete(name);
  const points = new Map(about.points.map((point) => [point.name, point]));
  const blocked = obstacle(about);
  const [grid, tally, trouble] = [h("table.sheet"), h("span", { role: "status" }), h("div")];
  const nothing = empty(t("No point matches"));
  const shown = new Set(USUAL);
  const asking = new Set();
  let [rows, views, search, version, timer] = [[], [], "", 0];
  let checking = false;

  const forget = () => drafts.delete(name);
  const apply = () => reviewOrTell(where, { revision, rows }, { done: forget });
  const proceed = action("check", t("Review"), apply, { tone: "primary" });
  const discard = h("button", { onclick: () => start(JSON.parse(saved)) }, t("Discard"));
  const firstProblem = h("button.small", { hidden: true, onclick: goToProblem }, t("Show"));

  function start(given) {
    rows = given;
    for (const column of rows.flatMap((row) => Object.keys(row.cells))) shown.add(column);
    draw();
    edited();
  }

  function draw() {
    const columns = about.columns.filter(({ name }) => name !== "point" && shown.has(name));
    const heading = ({ name, meaning }) =>
      h("th", { title: meaning, class: name }, h("code", name));
    const on = { edited, offer, remove };
    views = rows.map((row) => mappingRow(row, points.get(row.cells.point), columns, on, blocked));
    grid.replaceChildren(
      h("thead", h("tr", h("th", t("Point")), columns.map(heading), h("th"))),
      h(
        "tbody",
        views.map((view) => view.element),
      ),
    );
    filter();
  }

  function filter() {
    const matches = matcher(search);
    for (const view of views) view.element.hidden = !matches(view.words());
    nothing.hidden = views.some((view) => !view.element.hidden);
  }

  function edited() {
    const changed = JSON.stringify(rows) !== saved;
    if (changed) drafts.set(name, { saved, rows });
    else forget();
    proceed.disabled = discard.disabled = !changed;
    version++;
    clearTimeout(timer);
    timer = setTimeout(check, TYPING_PAUSE);
  }

  function offer(row) {
    asking.add(row);
    edited();
  }

  function remove(row) {
    const index = rows.indexOf(row);
    rows.splice(index, 1);
    views.splice(index, 1)[0].element.remove();
    (views[index] ?? views.at(-1))?.focus();
    edited();
  }

  function add(names, withRegisters) {
    const fresh = names.map((point) => {
      const { type, length } = points.get(point);
      const whole = withRegisters && type === "text" && length ? { type: `text${length}` } : {};
      return { line: null, cells: { point, ...whole }, notes: "" };
    });
    if (withRegisters) fresh.forEach((row) => asking.add(row));
    search = finder.querySelector("input").value = "";
    start([...rows, ...fresh]);
    setTimeout(() => views.at(-fresh.length).focus()); // once the dialog has given the focus back
  }

  /** One at a time, so that quick typing queues no work in the gateway. */
  async function check() {
    if (checking) return;
    checking = true;
    const asked = version;
    const offer = rows.flatMap((row, index) => (asking.has(row) ? [index] : []));
    const answer = await ask(`${where}/check`, { revision, rows, offer }, CHECK_TIMEOUT)
      .catch(told)
      .catch((error) => error);
    checking = false;
    if (asked !== version) return check();
    asking.clear();
    patch(trouble, !answer.rows && notice("bad", t("Not valid"), answer.message));
    if (!answer.rows) return;
    answer.rows.forEach((found, index) => views[index].show(found));
    const faulty = views.filter((view) => view.isFaulty()).length;
    const rowCount = tn("{n} row", "{n} rows", rows.length);
    setText(
      tally,
      faulty ? tn("{n} row has a problem", "{n} rows have a problem", faulty) : rowCount,
    );
    tally.className = faulty ? "trouble" : "";
    firstProblem.hidden = !faulty;
  }

  function goToProblem() {
    const view = views.find((each) => each.isFaulty());
    view.element.hidden = false;
    view.focus();
  }

  async function send() {
    if (!chooser.files.length) return;
    await upload(chooser).then(
      (file) => reviewOrTell(where, { revision, file }, { done: forget }),
      tell,
    );
    chooser.value = "";
  }

  const finder = searchBox(t("Search points"), (text) => filter((search = text)));
  const chooser = h("input", {
    type: "file",
    accept: ".csv,.tsv,.txt,.xlsx",
    hidden: true,
    onchange: send,
  });
  const disabled = Boolean(blocked);
  const element = h(
    "div.setup.mapping",
    h(
      "header.page-head",
      h(
        "div",
        backLink("setup", t("Set-up")),
        h("h1", t("Mapping of {device}", { device: name })),
        h("p", origin(about)),
      ),
      h(
        "div.actions",
        h(
          "a.button",
          { href: `api/v1/${where}/file`, download: true },
          icon("download"),
          t("Download"),
        ),
        action("upload", t("Upload a sheet"), () => chooser.click(), { disabled }),
        chooser,
      ),
    ),
    blocked,
    overtaken &&
      notice(
        "warn",
        t("The mapping has changed meanwhile"),
        t("This is the new one, without your edits."),
      ),
    h(
      "div.toolbar",
      finder,
      h("button", { onclick: () => pickColumns(about.columns, shown, rows, draw) }, t("Columns")),
      action("add", t("Add points"), () => pickPoints(about.points, rows, add), { disabled }),
    ),
    h("div.card.scroller", grid, nothing),
    h("div.savebar", trouble, tally, firstProblem, h("div.actions", discard, proceed)),
  );
  start(drafts.get(name)?.rows ?? about.rows);
  return { title: t("Mapping of {device}", { device: name }), tab: "setup", element, refresh() {} };
}

function origin({ file, saved_as: copy, shared_with: others, unit, base }) {
  const source = file ?? t("The driver's own");
  const parts = [
    unit ? t("unit {unit}", { unit }) : t("not served over Modbus"),
    base > 0 && t("base {base}", { base }),
    source,
    others.length > 0 && tn("shared with {n} device", "shared with {n} devices", others.length),
    file !== copy && t("an edit is saved as {copy}, for this device alone", { copy }),
  ];
  return parts.filter(Boolean).join(" · ");
}
