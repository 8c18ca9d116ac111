// Adding and editing a line or a device by hand.

import { field, showDialog } from "../dialog.js";
import { h } from "../dom.js";
import { t } from "../language.js";
import { arranged, keyFields, nameInput } from "./keys.js";
import { review } from "./review.js";

const USUAL_FOR_LINE = ["baud", "parity"];
const USUAL_FOR_DEVICE = ["address", "unit", "description", "serial_number"];

/** `site` is the answer to `setup`, with that to `setup/forms` as `forms`. */
function showForm(site, title, content, edits) {
  const body = h("div.wide.form", content);
  const show = () =>
    showDialog({
      title,
      body,
      verb: t("Review"),
      submit: () =>
        review("setup/edit", { revision: site.revision, edits: edits() }, { back: show }),
    });
  show();
}

function lineFields(site, name, values) {
  const input = nameInput(name);
  const keys = keyFields(site.forms.line, values, { port: site.ports });
  const element = arranged(keys.fields, USUAL_FOR_LINE, field(t("Line's name"), input));
  return { element, name: () => input.value, changes: keys.changes };
}

/** Without `device`, for a new one, whose fields follow its driver. */
function deviceFields(site, device) {
  const { drivers } = site.forms;
  const name = nameInput(device?.name ?? "");
  const option = (kind) => h("option", { value: kind.name }, kind.title);
  const driver = h("select", { disabled: Boolean(device), onchange: follow }, drivers.map(option));
  if (device) driver.value = device.driver;
  const declared = site.forms.device.filter((key) => key.name !== "driver");
  const keys = keyFields(declared, device?.keys, { mapping: site.mappings });
  if (!device) keys.input("unit").value = site.free_unit ?? "";
  const own = h("div.form");
  let options;

  function follow() {
    const kind = drivers.find((each) => each.name === driver.value);
    const address = keys.input("address");
    address.closest("label").hidden = kind.example_address === null;
    if (kind.example_address === null) address.value = device?.keys.address ?? "";
    options = keyFields(kind.options, device?.options);
    const shown = options.fields.length ? arranged(options.fields, []) : [];
    own.replaceChildren(
      ...[shown.length && h("h3", t("Driver's options")), ...shown].filter(Boolean),
    );
  }

  follow();
  const hint = t("It is part of each OPC UA node id.");
  const head = [field(t("Device's name"), name, hint), field(t("Driver"), driver)];
  return {
    element: [arranged(keys.fields, USUAL_FOR_DEVICE, head), own],
    name: () => name.value,
    changes: () => ({ driver: driver.value, ...keys.changes(), options: options.changes() }),
  };
}

export function addLine(site) {
  const [line, device] = [lineFields(site, site.free_line), deviceFields(site)];
  const content = [line.element, h("h3", t("Its first device")), device.element];
  showForm(site, t("Add a line"), content, () => [
    { op: "add", line: line.name(), keys: line.changes() },
    { op: "add", line: line.name(), device: device.name(), keys: device.changes() },
  ]);
}

export function editLine(site, { name, keys, devices }) {
  const line = lineFields(site, name, keys);
  // A secret is never sent to another port unless it is typed again.
  const secrets = devices.flatMap((device) => {
    const { options } = site.forms.drivers.find((kind) => kind.name === device.driver);
    const set = options.filter((key) => key.kind === "secret" && key.name in device.options);
    const again = keyFields(
      set.map((key) => ({ ...key, required: false, description: device.name })),
    );
    return set.length ? [{ device: device.name, ...again }] : [];
  });
  const retyping = h(
    "div.form",
    { hidden: true },
    h("h3", t("Type the secrets again for the new port")),
    h(
      "div.grid",
      secrets.map(({ fields }) => fields.map((each) => each.element)),
    ),
  );
  const moved = () => ["port", "hello"].some((key) => key in line.changes());
  const oninput = () => (retyping.hidden = !(secrets.length && moved()));
  showForm(
    site,
    t("Edit {name}", { name }),
    h("div.form", { oninput }, line.element, retyping),
    () => [
      ...(moved() ? secrets : []).map(({ device, changes }) => ({
        op: "change",
        device,
        keys: { options: changes() },
      })),
      { op: "change", line: name, rename: line.name(), keys: line.changes() },
    ],
  );
}

export function addDevice(site, line) {
  const device = deviceFields(site);
  showForm(site, t("Add a device to {line}", { line }), device.element, () => [
    { op: "add", line, device: device.name(), keys: device.changes() },
  ]);
}

export function editDevice(site, present) {
  const device = deviceFields(site, present);
  showForm(site, t("Edit {name}", { name: present.name }), device.element, () => [
    { op: "change", device: present.name, rename: device.name(), keys: device.changes() },
  ]);
}
