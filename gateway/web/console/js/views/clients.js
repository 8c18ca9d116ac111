import { gateway } from "../api.js";
import { h } from "../dom.js";
import { dateTime, duration } from "../format.js";
import { pagedList } from "../list.js";
import { empty, pageHead, searchBox, table } from "../parts.js";

const COLUMNS = {
  protocol: "Protocol",
  address: "Address",
  login: "User",
  time: "Connected since",
  length: "For",
};
const PROTOCOLS = { modbus: "Modbus TCP", opcua: "OPC UA", web: "Web" };

export function clients() {
  const list = pagedList({
    where: "clients",
    render: (items) => h("div.card", table("clients", COLUMNS, items.map(row))),
    none: () => empty("No clients", null, "clients"),
  });
  const search = searchBox("Search clients", (search) => list.filter({ search }));
  const element = h(
    "div",
    pageHead("Clients", "Who is connected to the gateway now.", search),
    list.element,
  );
  return { title: "Clients", tab: "clients", element, refresh: list.refresh };
}

const row = ({ protocol, address, user, since }) => ({
  protocol: h("strong", PROTOCOLS[protocol] ?? protocol),
  address: h("code", address),
  login: user || h("small", "No login"),
  time: dateTime(since),
  length: duration(gateway.status.time - since),
});
