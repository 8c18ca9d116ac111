// An action's form, made from its declared arguments, and the confirmation of one that changes something.

import { CHECK_TIMEOUT, ask, path } from "../api.js";
import { field, showDialog } from "../dialog.js";
import { h } from "../dom.js";
import { upload } from "../files.js";
import { capital, rangeText, timezone } from "../format.js";
import { t } from "../language.js";
import { notice, reading } from "../parts.js";
import { picture } from "../picture.js";

const isFile = (argument) => ["bytes", "table"].includes(argument.type);

/** `run` gets the arguments as the gateway has understood them, which is what was confirmed. */
export function askFor(device, action, run) {
  const inputs = action.arguments.map(inputFor);

  async function submit() {
    const form = { texts: {}, files: {} };
    for (const [index, argument] of action.arguments.entries()) {
      const input = inputs[index];
      if (isFile(argument)) form.files[argument.name] = await upload(input);
      else if (input.value !== "") form.texts[argument.name] = input.value;
    }
    const where = path("devices", device, "actions", action.name, "check");
    const checked = await ask(where, form, CHECK_TIMEOUT);
    if (isHarmless(action)) run(checked.arguments);
    else confirm(device, action, { ...checked, files: form.files }, run);
  }

  if (!inputs.length)
    return isHarmless(action) ? run({}) : confirm(device, action, { arguments: {} }, run);
  showDialog({
    title: action.name,
    subtitle: `${device} · ${action.description}`,
    body: action.arguments.map((each, index) => field(each.description, inputs[index], hint(each))),
    verb: isHarmless(action) ? t("Run") : t("Review"),
    submit,
  });
}

const isHarmless = (action) => action.read_only && !action.service;

function inputFor(argument) {
  const { type, labels, length, default: usual } = argument;
  const required = usual === null;
  if (isFile(argument)) return h("input", { type: "file", required: true });
  if (type === "time") return h("input", { type: "datetime-local", step: 1, required });
  const choices =
    type === "bool"
      ? [
          ["false", t("No")],
          ["true", t("Yes")],
        ]
      : Object.entries(labels);
  if (!choices.length)
    return h("input", {
      type: "text",
      value: usual,
      maxlength: length,
      required,
      autocomplete: "off",
    });
  const option = ([value, label]) =>
    h("option", { value, selected: value === String(usual) }, capital(label));
  return h(
    "select",
    { required },
    required && h("option", { value: "" }, t("Choose…")),
    choices.map(option),
  );
}

function hint(argument) {
  if (argument.type === "table") return t("A CSV or Excel file");
  if (argument.type === "time")
    return argument.default ? t("Optional; in {zone}", { zone: timezone() }) : timezone();
  return Object.keys(argument.labels).length ? "" : capital(rangeText(argument)) || argument.unit;
}

function confirm(device, action, checked, run) {
  const given = (argument) =>
    h(
      "div",
      h("dt", argument.description),
      h(
        "dd",
        isFile(argument)
          ? h("b", checked.files[argument.name].name)
          : reading(argument, { value: checked.arguments[argument.name], quality: "good" }),
      ),
    );
  showDialog({
    title: t("Run {action} on {device}?", { action: action.name, device }),
    subtitle: action.description,
    body: [
      h("dl.given", action.arguments.map(given)),
      action.service &&
        notice("warn", t("Service action"), t("It can cut the device off or erase it.")),
      action.irreversible &&
        notice("warn", t("Cannot be undone"), t("What it replaces or erases cannot be put back.")),
      checked.picture && picture(checked.picture),
    ],
    verb: t("Run"),
    tone: action.service || action.irreversible ? "danger" : "primary",
    submit: () => void run(checked.arguments),
  });
  document.querySelector("dialog[open] footer button").focus({ preventScroll: true });
}
