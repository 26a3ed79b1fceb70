import { BuiltInWire } from "../../nic/built-in-wire.js";
import type { Wire } from "../../wires/wire.js";
import { MemifBackend } from "./backend.js";
import { type MemifOptions, parseMemifOptions } from "./options.js";

/** A wire to another process, over memif 2.0. */
export interface MemifWire extends Wire {
  /** Why the link is down, in words for a person. Undefined while it is up. */
  readonly whyDown: string | undefined;
}

/**
 * Makes a `wire` for `createNic` that leads to DPDK, VPP or another splitq. The link is down until the peer is there,
 * and comes up again whenever it returns. A server's socket exists when this returns. Closing the NIC closes it.
 */
export function createMemifWire(options: MemifOptions): MemifWire {
  return new BuiltInWire(new MemifBackend(parseMemifOptions(options)));
}
