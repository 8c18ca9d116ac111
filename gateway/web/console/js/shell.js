// What surrounds every view: navigation, account, theme and banners.

import { change, gateway } from "./api.js";
import { h, patch, setText } from "./dom.js";
import { capital, duration, timeOfDay, timezone } from "./format.js";
import { askForLogin } from "./login.js";
import { icon } from "./parts.js";

const TABS = {
  overview: "Overview",
  alarms: "Alarms",
  traffic: "Traffic",
  clients: "Clients",
  audit: "Audit log",
};
const byId = (id) => document.getElementById(id);
const root = document.documentElement;

root.dataset.theme =
  localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");

function switchTheme() {
  localStorage.theme = root.dataset.theme = root.dataset.theme === "dark" ? "light" : "dark";
}

export function showShell(status, view) {
  const { active, unacknowledged } = status.alarms;
  const alarms = unacknowledged || active;
  const counter =
    alarms > 0 &&
    h("span.counter", { class: unacknowledged > 0 && "new" }, alarms > 99 ? "99+" : alarms);
  const tab = ([name, label]) =>
    h(
      "a",
      { href: `#/${name}`, "aria-current": name === view.tab && "page" },
      icon(name),
      h("span", label),
      name === "alarms" && counter,
    );
  patch(byId("nav"), Object.entries(TABS).map(tab));
  patch(byId("account"), account(status), iconButton("theme", "Light or dark", switchTheme));
  setText(byId("site"), status.site);
  setText(
    byId("about"),
    `Version ${status.version} · up for ${duration(status.uptime)} · times are in ${timezone()}`,
  );
  byId("simulated").hidden = !status.simulated;
  document.title = `${view.title} · Gateway`;
}

export function showLost(lost) {
  gateway.lost = lost;
  document.body.classList.toggle("lost", lost);
  byId("lost").hidden = !lost;
  if (!lost) return;
  const since = gateway.status
    ? `What you see is from ${timeOfDay(gateway.status.time)} and is not current. `
    : "";
  patch(
    byId("lost"),
    icon("warning"),
    h("strong", "No connection to the gateway"),
    h("span", `${since}Trying again…`),
  );
  document.title = "No connection · Gateway";
}

function account({ user, role }) {
  if (!user) return h("button.log-in", { onclick: () => askForLogin() }, "Log in");
  return [
    h("div.user", h("strong", user), h("small", capital(role))),
    iconButton("leave", "Log out", () => change("session", {}, "DELETE").catch(() => {})), // it shows
  ];
}

const iconButton = (name, title, onclick) =>
  h("button.bare", { title, "aria-label": title, onclick }, icon(name));
