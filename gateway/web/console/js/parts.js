// The small pieces that the views are made of.

import { h } from "./dom.js";
import { unitOf, valueText } from "./format.js";
import { LANGUAGES, language, switchLanguage, t } from "./language.js";
import { word } from "./words.js";

const ICONS = {
  overview: "M4 4h6v7H4zM14 4h6v4h-6zM14 12h6v8h-6zM4 15h6v5H4z",
  alarms: "M6 16v-5a6 6 0 0 1 12 0v5l2 2H4zM10 21h4",
  traffic: "M4 8h15M15 4l4 4-4 4M20 16H5M9 12l-4 4 4 4",
  clients: "M9 3h6v5H9zM3 16h6v5H3zM15 16h6v5h-6zM12 8v4M6 16v-4h12v4",
  audit: "M6 3h9l4 4v14H6zM9.5 12h6M9.5 16h6M9.5 8h2",
  setup: "M4 7h9M19 7h1M4 17h1M11 17h9M19 7a3 3 0 1 1-6 0 3 3 0 0 1 6 0zM11 17a3 3 0 1 1-6 0 3 3 0 0 1 6 0z",
  add: "M12 5v14M5 12h14",
  remove: "M5 7h14M10 7V4h4v3M7 7l1 13h8l1-13",
  undo: "M9 5L4 10l5 5M4 10h11a5 5 0 0 1 0 10h-3",
  upload: "M12 15V4M8 8l4-4 4 4M5 20h14",
  next: "M4 12h11M11 7l5 5-5 5M20 5v14",
  search: "M17 10.5a6.5 6.5 0 1 1-13 0 6.5 6.5 0 0 1 13 0zM15.5 15.5l5 5",
  theme: "M20 14.5A8.5 8.5 0 0 1 9.5 4 8.5 8.5 0 1 0 20 14.5z",
  leave: "M10 4H5v16h5M10 12h10M16 8l4 4-4 4",
  reload: "M19.5 13A7.5 7.5 0 1 1 18 7.5L20 9.5M20 4.5v5h-5",
  download: "M12 4v11M8 11l4 4 4-4M5 20h14",
  pause: "M9 5v14M15 5v14",
  play: "M8 5l11 7-11 7z",
  back: "M14 6l-6 6 6 6",
  arrow: "M4 12h16M14 6l6 6-6 6",
  check: "M5 12.5l4.5 4.5L19 7.5",
  warning: "M12 4l9 16H3zM12 10v4M12 17v.1",
};
const [CYRILLIC, LATIN] = ["авеёкмнорстух", "abeekmhopctyx"];
const TONES = {
  online: "ok",
  good: "ok",
  open: "ok",
  ok: "ok",
  offline: "bad",
  down: "bad",
  stale: "warn",
  written: "info",
};

export const icon = (name) =>
  h("svg.icon", { viewBox: "0 0 24 24", "aria-hidden": "true" }, h("path", { d: ICONS[name] }));

/** `text` is a state as the API names it, or is translated already. */
export const badge = (text, tone = TONES[text] ?? "plain") => h(`span.badge.${tone}`, word(text));

/** A badge that is true only while the gateway is heard. */
export const liveBadge = (state, tone) =>
  h("span.live", { "data-unknown": t("Unknown") }, badge(state, tone));

export function languageButton() {
  const codes = Object.keys(LANGUAGES);
  const next = codes[(codes.indexOf(language) + 1) % codes.length];
  const [title, onclick] = [LANGUAGES[next], () => switchLanguage(next)];
  const attributes = { type: "button", lang: next, title, "aria-label": title, onclick };
  return h("button.bare.language", attributes, next.toUpperCase());
}

export function reading(point, { value, quality, alarm }) {
  const unit = unitOf(point, value);
  const kind = alarm || (point.fault && value) ? "fault" : `is-${point.type}`;
  return h(
    `span.reading.${quality}.${kind}`,
    h("b", valueText(point, value)),
    unit && h("small", ` ${unit}`),
  );
}

/** For where there is no column for the quality. */
export const markedReading = (point, state) =>
  h("span.marked", reading(point, state), state.quality === "stale" && badge("stale"));

export const pageHead = (title, subtitle, ...actions) =>
  h("header.page-head", h("div", h("h1", title), h("p", subtitle)), h("div.actions", actions));

export const empty = (title, text, symbol = "search") =>
  h("div.empty", icon(symbol), h("strong", title), text && h("span", text));

export const notice = (tone, title, ...text) =>
  h(
    `div.notice.${tone}`,
    icon(tone === "ok" ? "check" : "warning"),
    h("div", h("strong", title), h("div", text)),
  );

export const backLink = (view, label) => h("a.back", { href: `#/${view}` }, icon("back"), label);

export const deviceLink = (name) => h("a", { href: `#/device/${encodeURIComponent(name)}` }, name);

export function searchBox(label, onChange) {
  const oninput = (event) => onChange(event.target.value);
  return h(
    "label.search",
    icon("search"),
    h("input", { type: "search", placeholder: label, "aria-label": label, oninput }),
  );
}

/** Makers mix the two alphabets in one symbol, and nobody can tell which was used. */
const folded = (text) =>
  text.toLowerCase().replace(/[а-ё]/g, (letter) => LATIN[CYRILLIC.indexOf(letter)] ?? letter);

/** Whether a text holds each word of a search, in any case and in letters that look alike. */
export function matcher(search, word = /\S+/g) {
  const words = folded(search).replace(/\s+/g, " ").match(word) ?? [];
  return (text) => words.every((part) => folded(text).includes(part));
}

/** `choices` maps each value to its label; the first is chosen. */
export function segments(choices, onChange) {
  const buttons = Object.entries(choices).map(([value, label], index) => {
    const onclick = () => {
      buttons.forEach((button, other) => button.setAttribute("aria-pressed", other === index));
      onChange(value);
    };
    return h("button", { "aria-pressed": String(index === 0), onclick }, label);
  });
  return h("div.segments", buttons);
}

/** `columns` maps a class name to its heading. Each row has a `key`, and a cell for each class. */
export function table(name, columns, rows) {
  const kinds = Object.keys(columns);
  return h(
    `table.${name}`,
    h(
      "thead",
      h(
        "tr",
        kinds.map((kind) => h(`th.${kind}`, columns[kind])),
      ),
    ),
    h(
      "tbody",
      rows.map((row) =>
        h(
          "tr",
          { "data-key": row.key, class: row.tone },
          kinds.map((kind) => h(`td.${kind}`, [row[kind]])),
        ),
      ),
    ),
  );
}
