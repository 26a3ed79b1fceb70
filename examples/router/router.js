// An IPv4 and IPv6 router. It forwards in place, with no copy and no allocation, finds its neighbours and answers pings.
// It sends no ICMP errors, does not fragment, and never forgets a neighbour.
import { ipBytes, macBytes, mendChecksum, RxFlag, readIp } from "splitq";
import { question, readMessage } from "./messages.js";
import { RouteTable } from "./routes.js";

const FREE = 255;
const MAX_BURST = 256;
const MAX_NEIGHBOURS = 4096;
const ETHERNET_BYTES = 14;
const Ipv4 = { TTL: 8, CHECKSUM: 10, DESTINATION: 16 };
const Ipv6 = { HOP_LIMIT: 7, DESTINATION: 24 };
/** Link-local, loopback and multicast addresses. */
const NEVER_FORWARDED = ["127.0.0.0/8", "169.254.0.0/16", "224.0.0.0/3", "::/127", "fe80::/10", "ff00::/8"];

function parsePrefix(text) {
  const [address, length, ...rest] = text.split("/");
  const bytes = ipBytes(address);
  if (rest.length > 0 || !/^\d+$/.test(length ?? "0") || Number(length) > 8 * bytes.length)
    throw new RangeError(`${text} is not a prefix such as 192.0.2.1/24`);
  return { address: canonical(address), bytes, length: Number(length ?? 8 * bytes.length) };
}

function canonical(address) {
  const bytes = ipBytes(address);
  return readIp(new DataView(bytes.buffer), 0, bytes.length === 4 ? 4 : 6);
}

/** Where packets go next: nowhere, to the router itself, to some host of a link, or to one neighbour. */
class Hop {
  isResolved = false;
  /** The two MAC addresses that a frame to this hop starts with, as three words. */
  word0 = 0;
  word1 = 0;
  word2 = 0;

  constructor(kind, port, ownAddress, address) {
    this.kind = kind;
    this.port = port;
    this.ownAddress = ownAddress;
    this.address = address;
  }

  resolve(destinationMac, sourceMac) {
    const view = new DataView(Uint8Array.of(...macBytes(destinationMac), ...macBytes(sourceMac)).buffer);
    [this.word0, this.word1, this.word2] = [0, 4, 8].map((at) => view.getInt32(at, true));
    this.isResolved = true;
  }
}

export class Router {
  /** For each port, what `forward` has routed there. The caller sends it. */
  outputs;
  drops = { notForUs: 0, badHeader: 0, noRoute: 0, expired: 0, unresolved: 0 };
  #macs;
  #macViews;
  #tables = { 4: new RouteTable(), 6: new RouteTable() };
  #hops = [new Hop("none", 0, "", "")];
  /** The number of each neighbour's hop, by its address. */
  #neighbours = new Map();
  /** Packets whose neighbour has yet to answer. */
  #waiting;
  #targets;
  #hasLearnt = false;
  #choices = new Uint8Array(MAX_BURST);

  /**
   * `addresses` has a list for each of the NIC's ports, such as `["192.0.2.1/24", "2001:db8::1/64"]`. `routes` gives
   * gateways by prefix, and `neighbours` MAC addresses by IP address, for hosts that need not be asked.
   */
  constructor(nic, { addresses, routes = {}, neighbours = {} }) {
    this.#macs = nic.ports.map(({ mac }) => mac);
    this.#macViews = this.#macs.map((mac) => new DataView(macBytes(mac).buffer));
    this.outputs = nic.ports.map(() => nic.createBurst(2 * MAX_BURST));
    this.#waiting = nic.createBurst(MAX_BURST);
    this.#targets = [...this.outputs, this.#waiting];

    const own = addresses.flatMap((list, port) => list.map((text) => ({ ...parsePrefix(text), port })));
    const links = own.map((link) => ({ ...link, hop: this.#addHop("link", link.port, link.address, "") }));
    this.#fill(links);
    const gateways = Object.entries(routes).map(([prefix, gateway]) => {
      const hop = this.#neighbour(canonical(gateway));
      if (hop === 0) throw new RangeError(`the gateway ${gateway} is on none of the router's links`);
      return { ...parsePrefix(prefix), hop };
    });
    this.#tables = { 4: new RouteTable(), 6: new RouteTable() };
    this.#fill([
      ...gateways,
      ...NEVER_FORWARDED.map((prefix) => ({ ...parsePrefix(prefix), hop: 0 })),
      ...links,
      ...[...this.#neighbours].map(([address, hop]) => ({ ...parsePrefix(address), hop })),
      ...own.map(({ address, port }) => ({ ...parsePrefix(address), hop: this.#addHop("own", port, address, "") })),
    ]);
    for (const [address, mac] of Object.entries(neighbours)) this.#learn({ address: canonical(address), mac });
  }

  /** Routes a burst of up to 256 packets that came in by `port`: each moves to one of `outputs`, or is freed. */
  forward(burst, port) {
    const { view, length } = burst;
    const choices = this.#choices;
    const macStart = this.#macViews[port].getInt32(0, true);
    const macEnd = this.#macViews[port].getUint16(4, true);
    for (let index = 0; index < length; index++) {
      const frame = burst.offset(index);
      const isToUs = view.getInt32(frame, true) === macStart && view.getUint16(frame + 4, true) === macEnd;
      const isIp = burst.l3Offset(index) === frame + ETHERNET_BYTES;
      choices[index] = isToUs && isIp ? this.#route(burst, view, index, port) : this.#answer(burst, index, port);
    }
    burst.dispatch(choices, this.#targets);
    if (this.#hasLearnt || this.#waiting.length === MAX_BURST) this.#releaseWaiting();
  }

  /** Rewrites a packet for its next hop, and returns its choice. A packet that has been waiting has no `port`. */
  #route(burst, view, index, port) {
    const flags = burst.flags(index);
    const frame = burst.offset(index);
    const ip = frame + ETHERNET_BYTES;
    const isIpv4 = (flags & RxFlag.IPV4) !== 0;
    if (isIpv4 && !(flags & RxFlag.IP_CHECKSUM_GOOD)) return this.#drop("badHeader");
    const destination = ip + (isIpv4 ? Ipv4.DESTINATION : Ipv6.DESTINATION);
    const hop = this.#hops[this.#tables[isIpv4 ? 4 : 6].lookup(view, destination)];
    if (!hop.isResolved) {
      if (port === undefined) return this.outputs.length;
      if (hop.kind === "own") return this.#answer(burst, index, port);
      return hop.kind === "none" ? this.#drop("noRoute") : this.#ask(hop, readIp(view, destination, isIpv4 ? 4 : 6));
    }
    const ttlAt = ip + (isIpv4 ? Ipv4.TTL : Ipv6.HOP_LIMIT);
    const ttl = view.getUint8(ttlAt);
    if (ttl <= 1) return this.#drop("expired");
    view.setUint8(ttlAt, ttl - 1);
    if (isIpv4) {
      const checksum = view.getUint16(ip + Ipv4.CHECKSUM);
      view.setUint16(ip + Ipv4.CHECKSUM, mendChecksum(checksum, ttl << 8, (ttl - 1) << 8));
    }
    view.setInt32(frame, hop.word0, true);
    view.setInt32(frame + 4, hop.word1, true);
    view.setInt32(frame + 8, hop.word2, true);
    return hop.port;
  }

  #drop(reason) {
    this.drops[reason]++;
    return FREE;
  }

  /** Asks for the next hop's MAC address, and has the packet wait. */
  #ask({ port, ownAddress, address }, destination) {
    this.outputs[port].push(question({ mac: this.#macs[port], address: ownAddress }, address || destination));
    return this.outputs.length;
  }

  /** A packet that is not to be forwarded may be a message for the router. */
  #answer(burst, index, port) {
    const { neighbour, target, answer } = readMessage(burst, index) ?? {};
    if (neighbour && this.#hopTo(neighbour.address).port === port) this.#learn(neighbour);
    if (!target || this.#hopTo(target).kind !== "own") return neighbour ? FREE : this.#drop("notForUs");
    this.outputs[port].push(answer({ mac: this.#macs[port], address: target }));
    return FREE;
  }

  #releaseWaiting() {
    const waiting = this.#waiting;
    const { view, length } = waiting;
    this.#hasLearnt = false;
    for (let index = 0; index < length; index++) this.#choices[index] = this.#route(waiting, view, index);
    waiting.dispatch(this.#choices, this.#targets);
    if (waiting.length < MAX_BURST) return;
    this.drops.unresolved += waiting.length;
    waiting.free();
  }

  #learn({ address, mac }) {
    const hop = this.#hops[this.#neighbour(address)];
    if (hop.kind === "none") return;
    hop.resolve(mac, this.#macs[hop.port]);
    this.#hasLearnt = true;
  }

  /** The number of a neighbour's hop, which is made if need be; 0 for an address that is on none of the links. */
  #neighbour(address) {
    const { kind, port, ownAddress } = this.#hopTo(address);
    if (kind === "link" && this.#neighbours.size < MAX_NEIGHBOURS) {
      this.#neighbours.set(address, this.#addHop("neighbour", port, ownAddress, address));
      this.#fill([{ ...parsePrefix(address), hop: this.#neighbours.get(address) }]);
    }
    return this.#neighbours.get(address) ?? 0;
  }

  #hopTo(address) {
    const bytes = ipBytes(address);
    return this.#hops[this.#tableOf(bytes).lookup(new DataView(bytes.buffer), 0)];
  }

  #addHop(...fields) {
    return this.#hops.push(new Hop(...fields)) - 1;
  }

  #fill(routes) {
    for (const { bytes, length, hop } of routes.toSorted((first, second) => first.length - second.length))
      this.#tableOf(bytes).add(bytes, length, hop);
  }

  #tableOf(address) {
    return this.#tables[address.length === 4 ? 4 : 6];
  }
}
