// What the set-up views share: their heading, and why nothing can be saved.

import { CHECK_TIMEOUT, change, gateway, get } from "../api.js";
import { showDialog } from "../dialog.js";
import { h } from "../dom.js";
import { t } from "../language.js";
import { empty, icon, notice, pageHead } from "../parts.js";
import { effectList } from "./review.js";

const SECTIONS = {
  "": t("Devices"),
  users: t("Users"),
  certificates: t("Certificates"),
};

export const fetchSlowly = (where) => get(where, {}, CHECK_TIMEOUT);

export function page(section, actions, content, refresh = () => {}) {
  const link = ([name, label]) =>
    h("a", { href: `#/setup/${name}`, "aria-current": name === section && "page" }, label);
  const element = h(
    "div.setup",
    pageHead(t("Set-up"), gateway.status.site, actions),
    h("div.tabs", Object.entries(SECTIONS).map(link)),
    content,
  );
  return { title: t("Set-up"), tab: "setup", element, refresh };
}

/** `make` is the view, if the user may have it and the files allow it. */
export async function guarded(make) {
  if (!gateway.status.setup) {
    const why = t("It needs the role Service, and web.setup: true in the site file.");
    const element = h("div.card", empty(t("Set-up is not available"), why, "setup"));
    return { title: t("Set-up"), tab: "setup", element, refresh() {} };
  }
  try {
    return await make();
  } catch (error) {
    if (error.status === 409) return page("", null, obstacle({ writable: true, running: false }));
    if (error.status !== 422) throw error;
    return page("", null, notice("bad", t("Not valid"), error.message));
  }
}

/** False if nothing stands in the way of saving. */
export function obstacle({ writable, running, pending = [] }) {
  if (!writable)
    return notice(
      "warn",
      t("The site's folder is read-only"),
      t("You can look, but nothing can be saved until the gateway's user may write to the folder."),
    );
  const reload = () =>
    showDialog({
      title: t("Reload the site?"),
      body: [h("p", t("This applies all that was edited on disk.")), effectList(pending)],
      verb: t("Reload"),
      submit: () => change("reload"),
    });
  return (
    !running &&
    notice(
      "warn",
      t("The files were edited on disk"),
      h(
        "p",
        t("They differ from what runs. Nothing can be saved here until the site is reloaded."),
      ),
      h("button.small.changes", { onclick: reload }, icon("reload"), t("Reload site")),
    )
  );
}

export const action = (symbol, label, onclick, { disabled, tone } = {}) =>
  h("button.changes", { type: "button", class: tone, onclick, disabled }, icon(symbol), label);

/** `about` tells a screen reader which of the many alike this is. */
export const rowAction = (label, about, onclick, disabled) =>
  h("button.small.changes", { onclick, disabled, "aria-label": `${label}: ${about}` }, label);

export const removal = (about, onclick, disabled) =>
  h(
    "button.small.quiet.changes",
    {
      type: "button",
      onclick,
      disabled,
      title: t("Remove"),
      "aria-label": `${t("Remove")}: ${about}`,
    },
    icon("remove"),
  );
