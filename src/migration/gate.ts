import type { Device } from "../device/device.js";
import type { RingWire, Wire, WirePort } from "../wires/wire.js";

/** Keeps a wire away from a NIC until that NIC is the one that counts. If it never is, the wire is not even closed. */
class Gate implements Wire {
  protected isOpen = false;
  protected readonly attachments: (() => void)[] = [];

  constructor(readonly wire: Wire) {}

  open(): void {
    this.isOpen = true;
    for (const attach of this.attachments.splice(0)) attach();
  }

  attach(port: WirePort): void {
    this.attachments.push(() => this.wire.attach?.(port));
  }

  transmit(frame: Uint8Array, queue: number): unknown {
    return this.isOpen && this.wire.transmit(frame, queue);
  }

  close(): void | Promise<void> {
    if (this.isOpen) return this.wire.close?.();
  }
}

class RingGate extends Gate implements RingWire {
  declare readonly wire: RingWire;

  attachRings(device: Device, fail: (error: Error) => void): void {
    this.attachments.push(() => this.wire.attachRings(device, fail));
  }

  exchange(): number {
    return this.isOpen ? this.wire.exchange() : 0;
  }
}

/** A wire that has been through a gate before gets a new one in its place. */
export function gate(wire: Wire): Wire & { open(): void } {
  const own = wire instanceof Gate ? wire.wire : wire;
  return "attachRings" in own ? new RingGate(own) : new Gate(own);
}
