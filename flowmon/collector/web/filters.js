// The filters that catch an event's packets in tcpdump, and its flows in nfdump.

import { addressesOf } from "./events.js";

// A filter is pasted into a shell, so only text of these shapes goes into one.
const ADDRESS = /^[\da-f.:]+(\/\d+)?$/;
const SERVICE = /^(?:proto-)?(\w+)(?:\/(\d+|high))?$/;
const PROTOCOLS = { icmp: 1, tcp: 6, udp: 17, gre: 47, esp: 50, ah: 51, icmpv6: 58, sctp: 132 };

/** `{ tcpdump, nfdump }`, or null unless the event is added traffic with an address to go by. */
export function captureFilters(event) {
  const { src, dst } = addressesOf(event);
  // A flood has one victim and more sources than an event lists. A scan is the other way round.
  const [side, address] = event.kind === "rise" && dst ? ["dst", dst] : ["src", src];
  if (!["rise", "scan"].includes(event.kind) || !ADDRESS.test(address ?? "")) return null;
  const services = event.keys.filter(({ view }) => view === "service").map(({ key }) => parseService(key));
  const filter = (tool) => {
    const place = `${side} ${address.includes("/") ? "net" : "host"} ${address}`;
    if (!services.length || services.includes(null)) return place;
    const terms = [...new Set(services.map((service) => serviceTerm(service, tool)))];
    return `${place} and ${terms.length > 1 ? `((${terms.join(") or (")}))` : terms[0]}`;
  };
  return { tcpdump: filter("tcpdump"), nfdump: filter("nfdump") };
}

function parseService(key) {
  const [, protocol, port] = key.match(SERVICE) ?? [];
  const number = Object.hasOwn(PROTOCOLS, protocol) ? PROTOCOLS[protocol] : Number(protocol);
  // Port 0 stands for later fragments too, which have no port for tcpdump to match.
  return Number.isInteger(number) ? { protocol, number, port: Number(port) || null } : null;
}

function serviceTerm({ protocol, number, port }, tool) {
  const hasKeyword = ["tcp", "udp", "icmp"].includes(protocol);
  const name = hasKeyword ? `${tool === "nfdump" ? "proto " : ""}${protocol}` : `proto ${number}`;
  return port ? `${name} and port ${port}` : name;
}
