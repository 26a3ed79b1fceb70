import { BuiltInWire } from "../../nic/built-in-wire.js";
import type { Wire } from "../../wires/wire.js";
import { findEthernetInterface } from "./backend.js";
import { PacketBackend } from "./packet-backend.js";
import { openPacketSocket } from "./packet-socket.js";
import { XdpBackend } from "./xdp-backend.js";
import { openXdpSockets } from "./xdp-sockets.js";

/** A wire to one of the host's interfaces. */
export interface InterfaceWire extends Wire {
  /** Why the link is down, in words for a person. Undefined while it is up. */
  readonly whyDown: string | undefined;
}

/** A wire to one of the host's interfaces, by AF_XDP. */
export interface XdpWire extends InterfaceWire {
  /** Whether the interface's driver works straight on the sockets' buffers. */
  readonly isZeroCopy: boolean;
}

class BuiltInXdp extends BuiltInWire<XdpBackend> implements XdpWire {
  get isZeroCopy(): boolean {
    return this.backend.sockets.isZeroCopy;
  }
}

/**
 * Makes a `wire` for `createNic` that sends on an interface, and gets a copy of every frame that arrives on it, by
 * AF_PACKET. The link follows the interface's carrier. Closing the NIC leaves the interface as it was found.
 */
export function createInterfaceWire(name: string): InterfaceWire {
  const state = findEthernetInterface(name);
  return new BuiltInWire(new PacketBackend(state, openPacketSocket(state)));
}

/** Like `createInterfaceWire`, but by AF_XDP: it is faster, and the host no longer sees the frames that arrive. */
export function createXdpWire(name: string): XdpWire {
  const state = findEthernetInterface(name);
  return new BuiltInXdp(new XdpBackend(state, openXdpSockets(state)));
}
