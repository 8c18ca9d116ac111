// Checks a driver's assumptions against the real unit, and offers the options that mend them.

import { change, path } from "../api.js";
import { showDialog } from "../dialog.js";
import { h } from "../dom.js";
import { t } from "../language.js";
import { badge, notice } from "../parts.js";
import { review } from "./review.js";

const VERDICTS = {
  fails: ["bad", t("Assumptions that fail")],
  mended: ["warn", t("Allowed for by the options")],
  unknown: ["plain", t("To compare with the device's panel")],
  holds: ["ok", t("Assumptions that hold")],
};

export function askToVerify(site, device, canSave) {
  showDialog({
    title: t("Verify {device}", { device }),
    body: h(
      "p",
      t("Reads all of the device once, and checks what its driver assumes. Nothing is written."),
    ),
    verb: t("Verify"),
    async submit() {
      const { report } = await change(path("devices", device, "verify"));
      const options = Object.assign({}, ...report.assumptions.map((each) => each.options));
      const edits = [{ op: "change", device, keys: { options } }];
      const mend = () => review("setup/edit", { revision: site.revision, edits });
      showDialog({
        title: t("Verify {device}", { device }),
        body: h("div.wide.review", findings(report)),
        verb: t("Mend the options"),
        submit: canSave && Object.keys(options).length > 0 && mend,
      });
    },
  });
}

function findings({ silence, wrong_unit, assumptions, blocks, timing }) {
  if (silence) return notice("bad", t("Nothing valid came from the device"), silence);
  if (wrong_unit) return notice("bad", t("Another unit answers"), wrong_unit);
  const failed = blocks.filter((block) => block.result === "failed");
  const sound = !failed.length && !timing?.late && assumptions.every((a) => a.verdict !== "fails");
  const group = (tone, label, items) =>
    items.length > 0 &&
    h(
      "details",
      { open: tone === "bad" },
      h("summary", h("span", label), badge(String(items.length), tone)),
      h("ul.prose", items),
    );
  const ms = (seconds) => Math.round(seconds * 1000);
  return [
    sound ? notice("ok", t("Nothing fails")) : notice("bad", t("Something needs attention")),
    h(
      "div.effects",
      group(
        "bad",
        t("Blocks that cannot be read"),
        failed.map(({ name, message }) => h("li", h("code", name), h("small", message))),
      ),
      Object.entries(VERDICTS).map(([verdict, [tone, label]]) =>
        group(tone, label, assumptions.filter((each) => each.verdict === verdict).map(assumption)),
      ),
    ),
    timing &&
      h(
        "p",
        t("Replies took {fastest} to {slowest} ms. Too late: {late}.", {
          fastest: ms(timing.fastest),
          slowest: ms(timing.slowest),
          late: timing.late,
        }),
        " ",
        timing.suggested_latency
          ? t("Suggested latency: {seconds} s.", { seconds: timing.suggested_latency })
          : t("Suggested timeout: {seconds} s.", { seconds: timing.suggested_timeout }),
      ),
  ];
}

function assumption({ text, verdict, seen, mend, symptom, remedy, compare, values }) {
  const now = Object.entries(values).map((pair) => pair.join(" = "));
  const more = { fails: mend ? [mend] : [symptom, remedy], unknown: [compare, now.join(", ")] };
  const details = [seen, ...(more[verdict] ?? [])].filter(Boolean);
  return h(
    "li",
    h("span", text.replaceAll("`", "")),
    details.map((detail) => h("small", detail.replaceAll("`", ""))),
  );
}
