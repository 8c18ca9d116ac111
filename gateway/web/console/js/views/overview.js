import { change, gateway, may } from "../api.js";
import { problemList, showDialog, toast } from "../dialog.js";
import { h, patch } from "../dom.js";
import { capital, count, plural } from "../format.js";
import { pagedList } from "../list.js";
import {
  badge,
  empty,
  icon,
  liveBadge,
  markedReading,
  pageHead,
  searchBox,
  segments,
  table,
} from "../parts.js";

const HIGH_LOAD = 0.85;
const LINE_COLUMNS = {
  name: "Line",
  port: "Port",
  state: "State",
  online: "Online",
  load: "Load",
  exchanges: "Exchanges",
  errors: "Errors",
  action: "",
};

export function overview() {
  const tiles = h("div.tiles");
  const devices = pagedList({
    where: "devices",
    limit: 24,
    render: (items) => h("div.devices", items.map(deviceCard)),
    none: () => empty("No devices", "Add them to the site file."),
  });
  const lines = pagedList({
    where: "lines",
    limit: 20,
    render: (items) => h("div.card", table("lines", LINE_COLUMNS, items.map(lineRow))),
    none: () => empty("No lines"),
  });
  const element = h(
    "div",
    pageHead(
      "Overview",
      null,
      may("service") &&
        h("button.changes", { onclick: confirmReload }, icon("reload"), "Reload site"),
    ),
    tiles,
    h(
      "div.toolbar",
      h("h2", "Devices"),
      searchBox("Search devices", (search) => devices.filter({ search })),
      segments({ "": "All", offline: "Offline", alarm: "In alarm" }, (only) =>
        devices.filter({ only }),
      ),
    ),
    devices.element,
    h(
      "div.toolbar",
      h("h2", "Lines"),
      gateway.status.lines.total > 20 &&
        searchBox("Search lines", (search) => lines.filter({ search })),
    ),
    lines.element,
  );
  async function refresh() {
    patch(tiles, summary(gateway.status));
    await Promise.all([devices.refresh(), lines.refresh()]);
  }
  return { title: "Overview", tab: "overview", element, refresh };
}

function summary({ devices, lines, alarms, clients }) {
  const tile = (label, number, note, bad, href) =>
    h(
      href ? "a.card.tile" : "div.card.tile",
      { href, class: bad && "bad" },
      h("span", label),
      h("div", h("b", count(number)), h("small", note)),
    );
  return [
    tile(
      "Devices online",
      devices.online,
      `of ${count(devices.total)}`,
      devices.online < devices.total,
    ),
    tile("Lines open", lines.open, `of ${count(lines.total)}`, lines.open < lines.total),
    tile(
      "Active alarms",
      alarms.active,
      alarms.unacknowledged > 0 && badge(`${count(alarms.unacknowledged)} new`, "bad"),
      alarms.active > 0,
      "#/alarms",
    ),
    tile("Clients", clients, "connected", false, "#/clients"),
  ];
}

function deviceCard(device) {
  const headline = (point) =>
    h(
      "div",
      { title: point.description },
      h("dt", point.name),
      h("dd", markedReading(point, point)),
    );
  const facts = [
    device.line,
    device.address !== null && `address ${device.address}`,
    device.unit && `unit ${device.unit}`,
  ];
  return h(
    `a.card.device.${device.state}`,
    { href: `#/device/${encodeURIComponent(device.name)}`, "data-key": device.name },
    h(
      "header",
      h("h3", device.name),
      device.alarms > 0 &&
        device.state === "online" &&
        badge(plural(device.alarms, "alarm"), "bad"),
      liveBadge(device.state),
    ),
    h("p", { title: device.title }, device.description || device.title),
    h("dl", device.headlines.map(headline)),
    h(
      "footer",
      { class: device.message && "trouble" },
      capital(device.message) || facts.filter(Boolean).join(" · "),
    ),
  );
}

function lineRow(line) {
  const framing = `${line.baud} 8${line.parity[0].toUpperCase()}${line.stop_bits}`;
  const load = line.load === null ? "—" : `${Math.round(line.load * 100)} %`;
  return {
    key: line.name,
    name: h("strong", line.name),
    port: [
      h("code", line.port),
      h("small", ` ${framing}`),
      line.down && h("div.trouble", capital(line.down)),
    ],
    state: liveBadge(line.down ? "down" : "open"),
    online: h(
      "span",
      { class: line.online < line.devices && "trouble" },
      `${line.online} of ${line.devices}`,
    ),
    load: h(
      "span.load",
      { class: line.load > HIGH_LOAD && "high" },
      h("progress", { value: line.load ?? 0, "aria-label": "Load" }),
      load,
    ),
    exchanges: count(line.exchanges),
    errors: count(line.errors),
    action: h("a", { href: `#/traffic/${encodeURIComponent(line.name)}` }, "Traffic"),
  };
}

function confirmReload() {
  showDialog({
    title: "Reload the site?",
    subtitle: gateway.status.site,
    body: h(
      "p",
      "The site file and its mappings are checked and then take effect at once. Lines that have not changed run on. If a file is bad, nothing changes.",
    ),
    verb: "Reload",
    async submit() {
      const { problems } = await change("reload");
      if (problems.length)
        showDialog({ title: "Reloaded, with warnings", body: problemList(problems) });
      else toast("The site was reloaded");
    },
  });
}
