// One row of a device's table. There may be hundreds, so each redraws only what has changed.

import { h, patch, setText } from "../dom.js";
import { edit } from "../edit.js";
import { duration } from "../format.js";
import { t } from "../language.js";
import { badge, liveBadge, reading } from "../parts.js";
import { sparkline } from "../sparkline.js";

export const COLUMNS = {
  point: t("Point"),
  value: t("Value"),
  trend: t("Trend"),
  quality: t("Quality"),
  age: t("Age"),
  register: t("Register"),
  node: t("OPC UA node id"),
  action: "",
};
const ALARMS = { fault: t("Alarm"), low: t("Too low"), high: t("Too high") };
const TRIGGERS = { change: t("on change"), write: t("button") };

export function pointRow(device, point) {
  const cells = Object.fromEntries(Object.keys(COLUMNS).map((kind) => [kind, h(`td.${kind}`)]));
  const element = h("tr", { "data-point": point.name }, Object.values(cells));
  const command = point.kind === "command";
  let latest, drawn;

  const symbol = point.symbol && [" ", h("span.symbol", { translate: "no" }, point.symbol)];
  const warning = point.irreversible && [" ", badge(t("Cannot be undone"), "warn")];
  patch(cells.point, h("span", point.description, symbol, warning), h("code", breakable(point.name)));
  patch(cells.register, point.registers.map(register), point.coils.map(coil));
  patch(cells.node, point.node && h("code", breakable(point.node)));
  if (point.writable) {
    const verb = command ? t("Run") : t("Edit");
    const onclick = () => edit(device, point, () => latest);
    patch(
      cells.action,
      h("button.small.changes", { "aria-label": `${verb} ${point.name}`, onclick }, verb),
    );
  }

  function show(state, samples, period) {
    latest = state;
    if (command || !state) return;
    setText(cells.age, state.age === null || state.quality === "absent" ? "" : duration(state.age));
    if (samples) patch(cells.trend, sparkline(point, samples, period));
    const look = JSON.stringify([state.value, state.quality, state.alarm]);
    if (look === drawn) return;
    drawn = look;
    element.className = state.alarm ? `${state.quality} in-alarm` : state.quality;
    patch(cells.value, reading(point, state));
    patch(
      cells.quality,
      state.alarm && liveBadge(ALARMS[state.alarm], "bad"),
      !(state.alarm && state.quality === "good") && liveBadge(state.quality),
    );
  }

  const addresses = [...point.registers, ...point.coils].map(({ address }) => address).join(" ");
  return {
    point,
    element,
    show,
    words: [point.name, point.description, point.symbol, addresses, point.node].join(" "),
  };
}

function register({ address, type, scale, offset, order, bit, trigger }) {
  const layout = [
    type,
    scale !== 1 && `×${scale}`,
    offset && `${offset > 0 ? "+" : ""}${offset}`,
    order !== "ABCD" && order,
    TRIGGERS[trigger],
  ];
  const title = explained(address, address < 9999 ? 40001 + address : 400001 + address);
  return h(
    "div",
    { title, "data-label": t("Register") },
    h("code", bit === null ? address : `${address}.${bit}`),
    h("small", layout.filter(Boolean).join(" ")),
  );
}

function coil({ address, trigger }) {
  const title = explained(address, String(address + 1).padStart(6, "0"));
  const notes = [t("coil"), TRIGGERS[trigger]];
  return h("div", { title }, h("code", address), h("small", notes.filter(Boolean).join(" ")));
}

const explained = (address, reference) =>
  t("Zero-based address {address}, or reference {reference}", { address, reference });

/** May wrap after a dot, and still copies as one word. */
const breakable = (text) =>
  text.split(".").map((part, index) => (index ? [".", h("wbr"), part] : part));
