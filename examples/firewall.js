// A stateful firewall that bridges two links. The inside may start any TCP or UDP flow. The outside may answer those,
// and reach the open ports. ARP and ICMP pass, and all else is dropped. It allocates nothing for a packet.
//   node firewall.js INSIDE OUTSIDE   takes two host interfaces, and needs CAP_NET_RAW
// With no arguments it stands between two cards of its own.
import { buildFrame, createCable, createNic, RxFlag } from "splitq";

const OPEN_PORTS = new Set([443]);
const IDLE_NANOS = 120e9;
const [INSIDE, OUTSIDE] = [0, 1];
const [PASS, DROP] = [0, 255];
const BURST = 32;
const Ethernet = { TYPE: 12, ARP: 0x0806 };
const DAMAGED = RxFlag.IP_CHECKSUM_BAD | RxFlag.L4_CHECKSUM_BAD;
const KIND = RxFlag.IPV4 | RxFlag.IPV6 | RxFlag.TCP | RxFlag.UDP;

/** Remembers flows in buckets of four. When a bucket is full, its longest idle flow makes room. */
class Flows {
  static BUCKETS = 1 << 14;
  static WAYS = 4;
  /** The protocols, both ports, and two addresses of up to four words each. The inside comes first. */
  static KEY_WORDS = 10;
  #keys = new Int32Array(Flows.BUCKETS * Flows.WAYS * Flows.KEY_WORDS);
  #expiries = new Float64Array(Flows.BUCKETS * Flows.WAYS);
  #key = new Int32Array(Flows.KEY_WORDS);

  /** Whether the packet's flow is known. One that starts on the inside is known from then on. */
  track(burst, i, side, now) {
    this.#readKey(burst, i, side);
    // The card's hash is symmetric, so both directions of a flow get the same bucket.
    const first = (burst.rssHash(i) & (Flows.BUCKETS - 1)) * Flows.WAYS;
    let oldest = first;
    for (let slot = first; slot < first + Flows.WAYS; slot++) {
      if (this.#expiries[slot] > now && this.#holdsKey(slot)) return this.#renew(slot, now);
      if (this.#expiries[slot] < this.#expiries[oldest]) oldest = slot;
    }
    if (side === OUTSIDE) return false;
    this.#keys.set(this.#key, oldest * Flows.KEY_WORDS);
    return this.#renew(oldest, now);
  }

  #readKey(burst, i, side) {
    const { view } = burst;
    const key = this.#key;
    const ports = burst.l4Offset(i);
    key[0] = burst.flags(i) & KIND;
    key[1] = (view.getUint16(ports + 2 * side) << 16) | view.getUint16(ports + 2 * (1 - side));
    const addressBytes = key[0] & RxFlag.IPV4 ? 4 : 16;
    const source = burst.l3Offset(i) + (key[0] & RxFlag.IPV4 ? 12 : 8);
    for (let word = 0; word < 4; word++) {
      const isUsed = 4 * word < addressBytes;
      key[2 + word] = isUsed ? view.getInt32(source + addressBytes * side + 4 * word) : 0;
      key[6 + word] = isUsed ? view.getInt32(source + addressBytes * (1 - side) + 4 * word) : 0;
    }
  }

  #holdsKey(slot) {
    for (let word = 0; word < Flows.KEY_WORDS; word++) {
      if (this.#keys[slot * Flows.KEY_WORDS + word] !== this.#key[word]) return false;
    }
    return true;
  }

  #renew(slot, now) {
    this.#expiries[slot] = now + IDLE_NANOS;
    return true;
  }
}

const flows = new Flows();
const counts = { passed: 0, damaged: 0, unsolicited: 0, other: 0 };

/** One of the keys of `counts`. */
function judge(burst, i, side, now) {
  const flags = burst.flags(i);
  if (flags & DAMAGED) return "damaged";
  if (flags & RxFlag.ICMP || burst.view.getUint16(burst.offset(i) + Ethernet.TYPE) === Ethernet.ARP) return "passed";
  // A fragment has no transport flag, so none gets past here.
  if (!(flags & (RxFlag.TCP | RxFlag.UDP))) return "other";
  if (flows.track(burst, i, side, now)) return "passed";
  return OPEN_PORTS.has(burst.view.getUint16(burst.l4Offset(i) + 2)) ? "passed" : "unsolicited";
}

async function guard(nic, side) {
  const choices = new Uint8Array(BURST);
  const outputs = [nic.createBurst(BURST)];
  for await (const burst of nic.ports[side].rx[0].bursts({ size: BURST })) {
    const now = nic.now();
    for (let i = 0; i < burst.length; i++) {
      const verdict = judge(burst, i, side, now);
      counts[verdict]++;
      choices[i] = verdict === "passed" ? PASS : DROP;
    }
    burst.dispatch(choices, outputs);
    await nic.ports[1 - side].tx[0].sendAll(outputs[PASS]);
  }
}

/** Sends the frames from one card, and returns the destination ports of as many as should reach the other. */
async function exchange(from, to, frames, expected) {
  const outgoing = from.createBurst(frames.length);
  for (const frame of frames) outgoing.push(frame);
  await from.tx[0].sendAll(outgoing);
  from.poll();
  const ports = [];
  for await (const burst of to.rx[0]) {
    for (let i = 0; i < burst.length; i++) ports.push(burst.view.getUint16(burst.l4Offset(i) + 2));
    if (ports.length >= expected) break;
  }
  return ports.join(" ");
}

async function demonstrate(cables) {
  const [laptop, internet] = await Promise.all(cables.map(([, wire]) => createNic({ wire })));
  const query = { source: "2001:db8::5", destination: "2001:db8:53::1", sourcePort: 40_000, destinationPort: 53 };
  const reply = { source: query.destination, destination: query.source, sourcePort: 53, destinationPort: 40_000 };
  console.log("out to port", await exchange(laptop, internet, [buildFrame(query)], 1));
  const incoming = [
    buildFrame({ ...reply, source: "2001:db8:bad::1" }),
    buildFrame({ ...reply, protocol: "tcp" }),
    buildFrame({ ...reply, length: 80 }).fill(1, 79),
    buildFrame({ protocol: "tcp", destinationPort: 22 }),
    buildFrame(reply),
    buildFrame({ protocol: "tcp", destinationPort: 443 }),
  ];
  console.log("in to ports", await exchange(internet, laptop, incoming, 2));
  await Promise.all([laptop.close(), internet.close()]);
}

const names = process.argv.slice(2);
if (names.length !== 0 && names.length !== 2) throw new Error("usage: node firewall.js [INSIDE OUTSIDE]");
const cables = names.length === 0 ? [createCable(), createCable()] : undefined;
const wires = cables?.map(([end]) => end) ?? names.map((await import("splitq/linux")).createInterfaceWire);
const nic = await createNic({ wires, rss: { symmetric: true } });
const guarding = Promise.all([guard(nic, INSIDE), guard(nic, OUTSIDE)]).catch((error) => {
  if (error.code !== "closed") throw error;
});
if (cables) {
  await demonstrate(cables);
  await nic.close();
} else {
  process.once("SIGINT", () => nic.close());
  console.log(`guarding ${names[INSIDE]} from ${names[OUTSIDE]}; Ctrl-C ends it`);
}
await guarding;
console.log(counts);
