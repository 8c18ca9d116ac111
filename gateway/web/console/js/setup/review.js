// Every change is shown first: its keys, and what it means to a PLC.

import { CHECK_TIMEOUT, ask, change, gateway } from "../api.js";
import { problemList, showDialog, toast } from "../dialog.js";
import { h } from "../dom.js";
import { count, t, tIn } from "../language.js";
import { badge, icon, notice } from "../parts.js";

const MAX_SHOWN = 500;
const ADDING = ["opened", "changed", "added"];
const KINDS = {
  reused: ["bad", t("An address now holds another point")],
  source: ["bad", t("The values may now come from another device")],
  moved: ["bad", t("Moved to another address")],
  retyped: ["bad", t("Another type, scale or byte order")],
  opened: ["warn", t("Opened for writing")],
  removed: ["warn", t("No longer served")],
  closed: ["warn", t("Closed for writing")],
  node: ["warn", t("Another OPC UA node id")],
  changed: ["plain", t("Other settings")],
  added: ["ok", t("New points")],
};

/** Throws if the change is bad. `back` returns to the form that it came from. */
export async function review(where, body, { title = t("Apply this change?"), back, done } = {}) {
  const seen = await ask(where, { ...body, preview: true }, CHECK_TIMEOUT).catch(told);
  const harmful = seen.effects.some(({ kind }) => !ADDING.includes(kind));
  showDialog({
    title,
    subtitle: t("Saves {files}", { files: seen.files.join(", ") }),
    body: h(
      "div.wide.review",
      seen.keys.length > 0 && h("ul.keys", seen.keys.map(keyChange)),
      h("h3", t("What changes for a PLC")),
      !harmful && notice("ok", t("Every address in use stays as it is")),
      effectList(seen.effects),
      seen.problems.length > 0 && [h("h3", t("Warnings")), problemList(seen.problems)],
    ),
    verb: t("Apply"),
    tone: harmful ? "danger" : "primary",
    once: true,
    async submit() {
      await change(where, { ...body, revision: seen.revision }).catch(told);
      done?.();
      toast(t("Saved and applied"));
    },
  });
  if (back) addToFooter(h("button", { type: "button", onclick: back }, icon("back"), t("Back")));
}

/** For a change that has no form in which to show why it is bad. */
export const reviewOrTell = (...change) => review(...change).catch(tell);

export function tell(error) {
  const body = [
    notice("bad", t("Nothing was changed"), error.message),
    problemList(error.problems),
  ];
  showDialog({ title: t("Not valid"), body: h("div.wide", body) });
}

/** The first problem is the message too, and need not be read twice. */
export function told(error) {
  error.problems = error.problems?.slice(1);
  if (error.status === 409) gateway.renewals++; // the files are not as the view shows them
  throw error;
}

export const addToFooter = (button) =>
  document.querySelector("dialog[open] footer").prepend(h("span.aside", button));

function keyChange({ line, device, old, new: now }) {
  const fate = !old ? badge(tIn("entry", "New"), "ok") : !now && badge(tIn("entry", "Gone"), "bad");
  const key = (name) =>
    h(
      "span",
      h("code", `${name}: `),
      old && [h("del", old[name] || t("default")), " → "],
      h("b", now[name] || t("default")),
    );
  return h(
    "li",
    h("div", h("small", device ? t("Device") : t("Line")), h("strong", device ?? line), fate),
    now && h("div", Object.keys(now).map(key)),
  );
}

export function effectList(effects) {
  const several = new Set(effects.map((effect) => effect.device)).size > 1;
  const row = ({ device, point, old, new: now }) =>
    h(
      "li",
      h("code", [(several || !point) && device, point].filter(Boolean).join(".")),
      h("span", old && h("del", old), old && now && " → ", now && h("b", now)),
    );
  const groups = Object.entries(KINDS).map(([kind, [tone, label]]) => {
    const own = effects.filter((effect) => effect.kind === kind);
    const more = own.length - MAX_SHOWN;
    return (
      own.length > 0 &&
      h(
        "details",
        { open: own.length <= 8 },
        h("summary", h("span", label), badge(count(own.length), tone)),
        h("ul", own.slice(0, MAX_SHOWN).map(row), more > 0 && h("li", t("{n} more", { n: more }))),
      )
    );
  });
  const legend = h("small", t("An address is unit:register, counted from 0."));
  return effects.length > 0 && [h("div.effects", groups), legend];
}
