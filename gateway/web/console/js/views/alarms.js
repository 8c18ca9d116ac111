import { change, may } from "../api.js";
import { field, showDialog, toast } from "../dialog.js";
import { h } from "../dom.js";
import { dateTime } from "../format.js";
import { pagedList } from "../list.js";
import { badge, deviceLink, empty, pageHead, searchBox, table } from "../parts.js";

const COLUMNS = {
  severity: "Severity",
  alarm: "Alarm",
  source: "Device",
  state: "State",
  time: "Last change",
  action: "",
};
const SEVERITIES = [
  [667, "high", "bad"],
  [334, "medium", "warn"],
  [0, "low", "info"],
];

export function alarms() {
  const list = pagedList({
    where: "alarms",
    render: (items) => h("div.card", table("alarms", COLUMNS, items.map(row))),
    none: () =>
      empty("No alarms", "Nothing is active, and nothing awaits acknowledgement.", "check"),
  });
  const search = searchBox("Search alarms", (search) => list.filter({ search }));
  const element = h(
    "div",
    pageHead("Alarms", "An alarm stays here until it is over and acknowledged.", search),
    list.element,
  );
  return { title: "Alarms", tab: "alarms", element, refresh: list.refresh };
}

function row(alarm) {
  const [, level, tone] = SEVERITIES.find(([from]) => alarm.severity >= from);
  const by = `Acknowledged by ${alarm.acknowledged_by}${alarm.comment && `: ${alarm.comment}`}`;
  return {
    key: `${alarm.device} ${alarm.name}`,
    tone: !alarm.acknowledged && `new ${tone}`,
    severity: h("span", { title: `Severity ${alarm.severity}` }, badge(level, tone)),
    alarm: [h("span", alarm.message), h("code", alarm.name)],
    source: alarm.device ? deviceLink(alarm.device) : "Gateway",
    state: [
      h("span", alarm.active ? "Active" : "Over"),
      h("small", alarm.acknowledged ? by : "Not acknowledged"),
    ],
    time: dateTime(alarm.time),
    action:
      !alarm.acknowledged &&
      may("operator") &&
      h("button.small.changes", { onclick: () => acknowledge(alarm) }, "Acknowledge"),
  };
}

function acknowledge({ device, name, message }) {
  const comment = h("input", { type: "text", maxlength: 200 });
  showDialog({
    title: "Acknowledge the alarm?",
    subtitle: `${device ?? "Gateway"} · ${message}`,
    body: field("Comment", comment, "Optional. It goes into the audit log."),
    verb: "Acknowledge",
    async submit() {
      await change("alarms/acknowledge", { device, name, comment: comment.value });
      toast("The alarm is acknowledged");
    },
  });
}
