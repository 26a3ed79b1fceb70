/** The round trip with an application between receive and send. `bench/peers/apps.c` does the same work with DPDK. */
import { ensure } from "../../engine/validation.js";
import { type Burst, buildFrame, mendChecksum, type Nic, RxFlag } from "../../index.js";
import type { Workload } from "../case.js";
import { type BuiltInCase, IN_FLIGHT, onNic, type StartNic } from "./rig.js";
import { circulate } from "./round-trip.js";

const FRAME_BYTES = 64;
/** Routes, and flows. */
const ENTRIES = 65_536;
/** Spreads the frames in flight over the whole of a table. */
const ENTRY_STEP = 257;
const HOPS = 16;
const MAC_WORDS = 3;
const LOCAL_MAC_WORD = 0x0202_0202;
const FREE = 255;
const HTTPS = 443;
const TCP = 6;
const FIRST_TTL = 64;
const LONGEST_TTL = 255;
/** 198.18.0.1, 192.0.2.1 and 10.0.0.0/8. */
const [CLIENT, BLOCKED_HOST, SERVERS] = [0xc612_0001 | 0, 0xc000_0201 | 0, 0x0a00_0000];
/** Offsets in an IPv4 header. */
const [TTL, PROTOCOL, SOURCE, DESTINATION] = [8, 9, 12, 16];
const DESTINATION_PORT = 2;
const { IPV4, TCP: IS_TCP, IP_CHECKSUM_GOOD } = RxFlag;

/** Each entry has a /24 of its own in 10.0.0.0/8, and a source port. */
function serverOf(entry: number): number {
  return SERVERS | (entry << 8) | 1;
}

function frames(): Uint8Array[] {
  return Array.from({ length: IN_FLIGHT }, (_, index) => {
    const entry = index * ENTRY_STEP;
    const addresses = { source: "198.18.0.1", destination: `10.${entry >> 8}.${entry & 0xff}.1` };
    const ports = { sourcePort: entry, destinationPort: HTTPS };
    return buildFrame({ ...addresses, ...ports, protocol: "tcp", ttl: FIRST_TTL, length: FRAME_BYTES });
  });
}

/** A trie over 16 bits and then bytes. An entry is a hop's number, or minus the index at which a node starts. */
function routeTable(): Int32Array {
  const [root, node] = [1 << 16, 1 << 8];
  const table = new Int32Array(root + ENTRIES);
  for (let entry = 0; entry < ENTRIES; entry++) {
    table[serverOf(entry) >>> 16] = -(root + entry - (entry % node));
    table[root + entry] = 1 + (entry % HOPS);
  }
  return table;
}

/** Looks the destination up, lowers the TTL, mends the checksum and writes both MAC addresses. */
function route(nic: Nic): Workload {
  const table = routeTable();
  const macs = Int32Array.from({ length: (1 + HOPS) * MAC_WORDS }, (_, word) => LOCAL_MAC_WORD + (word << 8));
  const touch = (burst: Burst): void => {
    const { view, length } = burst;
    for (let index = 0; index < length; index++) {
      if (!(burst.flags(index) & IPV4)) throw new Error("a packet is not IPv4");
      const frame = burst.offset(index);
      const ip = burst.l3Offset(index);
      let hop = table[view.getUint16(ip + DESTINATION)] as number;
      for (let at = ip + DESTINATION + 2; hop < 0; at++) hop = table[view.getUint8(at) - hop] as number;
      if (hop === 0) throw new Error("a packet has no route");
      // One word has the TTL, the protocol and the checksum.
      const word = view.getInt32(ip + TTL);
      const ttl = word >>> 24;
      // The frames circulate, so a TTL that has run out starts again.
      const lowered = ttl > 1 ? ttl - 1 : LONGEST_TTL;
      const checksum = mendChecksum(word & 0xffff, ttl << 8, lowered << 8);
      view.setInt32(ip + TTL, (lowered << 24) | (word & 0xff_0000) | checksum);
      const mac = Math.imul(hop, MAC_WORDS);
      view.setInt32(frame, macs[mac] as number, true);
      view.setInt32(frame + 4, macs[mac + 1] as number, true);
      view.setInt32(frame + 8, macs[mac + 2] as number, true);
    }
  };
  const verify = (): void => {
    const burst = nic.createBurst(IN_FLIGHT);
    nic.poll();
    ensure(nic.rx[0]?.receive(burst) === IN_FLIGHT, "packets were lost", Error);
    for (let index = 0; index < IN_FLIGHT; index++) {
      const hop = 1 + (burst.view.getUint16(burst.l4Offset(index)) % HOPS);
      const isRouted = burst.view.getInt32(burst.offset(index), true) === macs[hop * MAC_WORDS];
      ensure(isRouted && burst.flags(index) & IP_CHECKSUM_GOOD, "a packet has a wrong next hop or checksum", Error);
    }
    burst.free();
  };
  return { ...circulate(nic, frames(), { touch }), verify };
}

/** Open addressing, never more than half full. A key is the two addresses, the ports and the protocol. */
class FlowTable {
  static readonly SLOTS = 2 * ENTRIES;
  static readonly KEY_WORDS = 4;
  /** 2^32 divided by the golden ratio. */
  static readonly MIX = 0x9e37_79b1 | 0;
  static readonly SHIFT = Math.clz32(FlowTable.SLOTS - 1);
  readonly keys = new Int32Array(FlowTable.SLOTS * FlowTable.KEY_WORDS);
  /** For each slot, its packets and its bytes. */
  readonly counts = new Float64Array(2 * FlowTable.SLOTS);

  /** The flow's slot, which is taken for it if it is new. */
  slotOf(source: number, destination: number, ports: number, protocol: number): number {
    const { keys } = this;
    const { MIX, SHIFT, SLOTS, KEY_WORDS } = FlowTable;
    const hash = Math.imul(Math.imul(Math.imul(source ^ protocol, MIX) ^ destination, MIX) ^ ports, MIX);
    for (let slot = hash >>> SHIFT; ; slot = (slot + 1) & (SLOTS - 1)) {
      const at = slot * KEY_WORDS;
      const known = keys[at + 3];
      if (known === protocol && keys[at] === source && keys[at + 1] === destination && keys[at + 2] === ports)
        return slot;
      if (known !== 0) continue;
      keys[at] = source;
      keys[at + 1] = destination;
      keys[at + 2] = ports;
      keys[at + 3] = protocol;
      return slot;
    }
  }
}

/** Finds each packet's flow, and adds to its packet and byte counts. */
function flows(nic: Nic): Workload {
  const table = new FlowTable();
  const slotOf = (entry: number): number => table.slotOf(CLIENT, serverOf(entry), (entry << 16) | HTTPS, TCP);
  for (let entry = 0; entry < ENTRIES; entry++) slotOf(entry);
  const { counts } = table;
  const touch = (burst: Burst): void => {
    const { view, length } = burst;
    for (let index = 0; index < length; index++) {
      const ip = burst.l3Offset(index);
      const source = view.getInt32(ip + SOURCE);
      const destination = view.getInt32(ip + DESTINATION);
      const ports = view.getInt32(burst.l4Offset(index));
      const at = 2 * table.slotOf(source, destination, ports, view.getUint8(ip + PROTOCOL));
      counts[at] = (counts[at] as number) + 1;
      counts[at + 1] = (counts[at + 1] as number) + burst.byteLength(index);
    }
  };
  const workload = circulate(nic, frames(), { touch });
  const verify = async (): Promise<void> => {
    let counted = 0;
    for (let index = 0; index < IN_FLIGHT; index++) counted += counts[2 * slotOf(index * ENTRY_STEP) + 1] as number;
    await workload.verify();
    const passed = nic.counters().rx.bytes - IN_FLIGHT * FRAME_BYTES;
    ensure(counted === passed, `the flows have ${counted} of ${passed} bytes`, Error);
  };
  return { ...workload, verify };
}

/** Keeps what matches "tcp dst port 443 and dst net 10.0.0.0/8 and not src host 192.0.2.1", which every frame does. */
function filter(nic: Nic): Workload {
  const choices = new Uint8Array(IN_FLIGHT);
  const outputs: Burst[] = [];
  const touch = (burst: Burst): void => {
    const { view, length } = burst;
    for (let index = 0; index < length; index++) {
      const ip = burst.l3Offset(index);
      const passes =
        (burst.flags(index) & (IPV4 | IS_TCP)) === (IPV4 | IS_TCP) &&
        view.getUint16(burst.l4Offset(index) + DESTINATION_PORT) === HTTPS &&
        view.getUint8(ip + DESTINATION) === SERVERS >>> 24 &&
        view.getInt32(ip + SOURCE) !== BLOCKED_HOST;
      choices[index] = passes ? 0 : FREE;
    }
    outputs[0] = burst;
    burst.dispatch(choices, outputs);
  };
  return circulate(nic, frames(), { touch });
}

export function applicationCases(start: StartNic): BuiltInCase[] {
  return Object.entries({ route, flows, filter }).map(([name, prepare]) =>
    onNic(`${name}/${FRAME_BYTES}`, () => start({}), prepare),
  );
}
