import type { View } from "../../abi/layout.js";
import { Limit } from "../../abi/records/limits.js";
import { type Switch, SwitchEntry } from "../../abi/records/switch.js";
import { Virtchnl } from "../../abi/virtchnl-constants.js";
import type { Engine } from "../../engine/engine.js";
import { DIGEST_BITS, slotBitsFor } from "../steering/key-table.js";
import type { Vport } from "../vport/vport.js";

export function joinSet(engine: Engine, set: number, { slot }: Vport): void {
  const byte = set + (slot >> 3);
  engine.bytes[byte] = (engine.bytes[byte] ?? 0) | (1 << (slot & 7));
}

export function clearSets(engine: Engine, ...sets: number[]): void {
  for (const set of sets) engine.bytes.fill(0, set, set + Limit.VPORTS / 8);
}

/** Compiles the vports' filters into the switch's table. */
export class SwitchTable {
  constructor(
    readonly engine: Engine,
    readonly record: View<typeof Switch>,
  ) {}

  compile(vports: readonly Vport[]): void {
    const { engine, record } = this;
    const filters = vports.reduce((total, vport) => total + vport.macs.size + 1, 0);
    const slotBits = slotBitsFor(filters);
    if (record.entries) engine.free(record.entries);
    record.entries = engine.allocate(SwitchEntry.bytes << slotBits);
    record.shift = DIGEST_BITS - slotBits;
    clearSets(engine, record.broadcast, record.allUnicast, record.allMulticast);
    for (const vport of vports) {
      for (const mac of [vport.mac, ...vport.macs]) {
        const entry = SwitchEntry.at(engine, engine.exports.findEntry(record.address, BigInt(mac)) >>> 0);
        entry.key = BigInt(mac);
        joinSet(engine, entry.vports, vport);
      }
      if (!vport.isEnabled) continue;
      joinSet(engine, record.broadcast, vport);
      if (!vport.host.policy.trusted) continue;
      if (vport.promiscuous & Virtchnl.UNICAST_PROMISC) joinSet(engine, record.allUnicast, vport);
      // Linux 6.12 loses the multicast flag when it turns promiscuous, so either flag admits multicast.
      if (vport.promiscuous) joinSet(engine, record.allMulticast, vport);
    }
  }

  /** The vport that gets every frame from the wire, unchanged, if there is nothing else for the switch to decide. */
  soleVport(vports: readonly Vport[]): Vport | undefined {
    const [only] = vports;
    if (vports.length !== 1 || !only || !(only.promiscuous & Virtchnl.UNICAST_PROMISC)) return undefined;
    const { isVepa, prunes, anywhere, wire } = this.record;
    const hasRules = isVepa || prunes || anywhere.lookups || wire.lookups || only.record.origin.lookups;
    if (hasRules || !only.host.policy.trusted) return undefined;
    const { isUp, linkUp, loopback, features, spoofCheck } = only.record;
    return isUp && linkUp && !loopback && !spoofCheck && features === 0 ? only : undefined;
  }
}
