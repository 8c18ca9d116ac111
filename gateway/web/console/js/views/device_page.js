// What all of a device's views have: its heading, its state, and the tabs between them.

import { get, path } from "../api.js";
import { h, patch } from "../dom.js";
import { capital } from "../format.js";
import { t, tIn } from "../language.js";
import { backLink, liveBadge, notice } from "../parts.js";

/** `section` is the view's name. `refresh` gives the device's state and values. */
export async function devicePage(name, section) {
  const about = await get(path("devices", name));
  const [state, trouble] = [h("span"), h("div")];

  async function refresh() {
    const now = await get(path("devices", name, "values"));
    patch(state, liveBadge(now.state));
    patch(trouble, troubleNotice(now));
    return now;
  }

  function view(refreshAll, ...content) {
    const element = h("div", heading(about, state), tabs(about, section), trouble, content);
    return { title: name, tab: "overview", element, refresh: refreshAll };
  }
  return { about, refresh, view };
}

function tabs(about, section) {
  const labels = {
    device: t("Points"),
    history: t("History"),
    pictures: about.pictures.length > 0 && t("Pictures"),
    actions: about.actions.length > 0 && t("Actions"),
    backup: tIn("tab", "Backup"),
  };
  const tab = ([view, label]) =>
    label &&
    h(
      "a",
      { href: `#/${path(view, about.name)}`, "aria-current": view === section && "page" },
      label,
    );
  return h("div.tabs", Object.entries(labels).map(tab));
}

function heading(about, state) {
  const fact = (label, value) => value !== null && h("div", h("dt", label), h("dd", value));
  return h(
    "header.page-head",
    h(
      "div",
      backLink("overview", t("Overview")),
      h("div.title", h("h1", about.name), state),
      h("p", [about.description, about.title].filter(Boolean).join(" · ")),
    ),
    h(
      "dl.facts",
      fact(
        t("Line"),
        h(
          "a",
          { href: `#/traffic/${encodeURIComponent(about.line)}`, title: t("Show its traffic") },
          about.line,
        ),
      ),
      fact(t("Driver"), about.driver),
      fact(t("Address"), about.address),
      fact(t("Modbus unit"), about.unit),
    ),
  );
}

function troubleNotice({ state, message }) {
  if (state === "offline")
    return notice(
      "bad",
      t("The device is offline, so its values are not current"),
      capital(message),
    );
  return (
    state === "online" &&
    message !== "" &&
    notice("warn", t("Some values are not current"), message)
  );
}
