// Service work on one line: pause it, record it, and pack a support file.

import { change, get, may, path } from "../api.js";
import { field, showDialog, toast } from "../dialog.js";
import { h, patch } from "../dom.js";
import { nameOf, saved } from "../files.js";
import { capital, dateTime } from "../format.js";
import { jobPanel, needsRole, tool } from "../jobs.js";
import { t, tIn } from "../language.js";
import { backLink, icon, liveBadge, notice } from "../parts.js";

const DAY = 24 * 60;
const READS = {
  once: t("Also read each block once"),
  verify: t("Verify each device: best for a report"),
  none: t("Add no reads"),
};

export const lineBadge = ({ pause, down }) =>
  pause ? liveBadge(t("Paused"), "warn") : liveBadge(down ? "down" : "open");

export async function line(name) {
  const [state, port, trouble, pausing] = [h("span"), h("p"), h("div"), h("div.controls")];
  const panel = jobPanel("line", name);
  const buttons = [
    h("button.changes", { onclick: () => askForCapture(name, panel) }, t("Record…")),
    h(
      "button.changes",
      { onclick: () => panel.start({ title: t("Support file"), work: packSupport }) },
      icon("download"),
      t("Download"),
    ),
  ];

  async function refresh() {
    const [about] = await Promise.all([get(path("lines", name)), panel.refresh()]);
    const { pause, down } = about;
    patch(state, lineBadge(about));
    patch(port, about.port);
    patch(
      trouble,
      pause ? pauseNotice(pause) : down && notice("bad", t("The line is down"), capital(down)),
    );
    patch(
      pausing,
      may("service")
        ? [
            h(
              "button.changes",
              { onclick: () => askForPause(about) },
              icon("pause"),
              pause ? t("Change the time…") : t("Pause…"),
            ),
            pause &&
              h(
                "button.primary.changes",
                { onclick: () => confirmResume(name) },
                icon("play"),
                t("Resume now"),
              ),
          ]
        : needsRole("service"),
    );
    for (const button of buttons) button.disabled = panel.running();
  }

  const element = h(
    "div",
    h(
      "header.page-head",
      h(
        "div",
        backLink("overview", t("Overview")),
        h("div.title", h("h1", name), state),
        port,
      ),
      h("a.button", { href: `#/${path("traffic", name)}` }, icon("traffic"), t("Traffic")),
    ),
    trouble,
    h(
      "div.tools",
      tool(
        t("Pause for service work"),
        t(
          "Frees the port for another program, such as the maker's own. The line resumes by itself.",
        ),
        pausing,
      ),
      tool(
        t("Capture"),
        t("Records every byte of the line into a file that can be replayed. Secrets are masked."),
        may("operator") ? buttons[0] : needsRole("operator"),
      ),
      tool(
        t("Support file"),
        t("The whole site's settings, states and latest frames, without passwords or keys."),
        may("service") ? buttons[1] : needsRole("service"),
      ),
    ),
    panel.element,
  );
  return { title: name, tab: "overview", element, refresh };
}

const pauseNotice = ({ until, who, comment, released }) =>
  notice(
    "warn",
    t("Paused until {time}", { time: dateTime(until) }),
    h(
      "div",
      released
        ? t("The port is free.")
        : t("The port is not free yet: a change is still under way."),
    ),
    h("small", [who, comment].filter(Boolean).join(" · ")),
  );

const minutes = (value) =>
  h("input", { type: "number", min: 1, max: DAY, step: 1, value, required: true });

function askForPause({ name, pause, longest_pause: longest }) {
  const most = Math.floor(longest / 60);
  const length = minutes(Math.max(Math.min(15, most), 1));
  const comment = h("input", { type: "text", maxlength: 200, value: pause?.comment });
  showDialog({
    title: t("Pause {line}?", { line: name }),
    body: [
      field(
        t("Minutes from now"),
        length,
        most < DAY && t("At most {n}: a device on this line needs its keep-alive.", { n: most }),
      ),
      field(t("Comment"), comment, t("Optional. It goes into the audit log.")),
      notice(
        "warn",
        t("Its devices go offline"),
        t(
          "Their values are marked as stale. Writes are refused, also a watchdog's, and are not sent later.",
        ),
      ),
    ],
    verb: tIn("line", "Pause"),
    tone: "danger",
    submit: () =>
      change(path("lines", name, "pause"), { seconds: length.value * 60, comment: comment.value }),
  });
}

function confirmResume(name) {
  showDialog({
    title: t("Resume {line}?", { line: name }),
    body: h("p", t("Close the other program first. The gateway opens the port and polls again.")),
    verb: t("Resume now"),
    async submit() {
      await change(path("lines", name, "resume"));
      toast(t("The pause has ended"));
    },
  });
}

function askForCapture(name, panel) {
  const length = minutes(1);
  const reads = h(
    "select",
    Object.entries(READS).map(([value, label]) => h("option", { value }, label)),
  );
  showDialog({
    title: t("Capture"),
    subtitle: name,
    body: [field(t("Minutes"), length), field(t("Beside the polls"), reads)],
    verb: t("Record"),
    submit() {
      const [wish, began] = [{ seconds: length.value * 60, reads: reads.value }, Date.now()];
      panel.start({
        title: t("Capture"),
        stoppable: true,
        progress: () => ({ done: (Date.now() - began) / 1000, total: wish.seconds }),
        work: (signal) => capture(name, wish, signal),
      });
    },
  });
}

/** What was recorded is kept, however it ends. */
async function capture(name, wish, signal) {
  const response = await change(path("lines", name, "capture"), wish, "POST", signal);
  const pieces = [];
  await response.body
    .pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write: (piece) => void pieces.push(piece) }))
    .catch(() => {}); // its missing end tells
  const text = pieces.join("");
  const end = text.match(/^end: "(.*)"$/m)?.[1] ?? "";
  return [
    end.startsWith("complete")
      ? notice("ok", t("Done"))
      : notice("warn", t("The capture was cut short"), capital(end)),
    saved(nameOf(response), text),
  ];
}

async function packSupport(signal) {
  const response = await change("support", {}, "POST", signal);
  return [
    notice("ok", t("Done"), t("Names, addresses and the devices' readings are in it.")),
    saved(nameOf(response), await response.blob()),
  ];
}
