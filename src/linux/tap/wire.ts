import { isBytes } from "../../engine/validation.js";
import { BuiltInWire } from "../../nic/built-in-wire.js";
import type { Wire } from "../../wires/wire.js";
import { TapBackend } from "./backend.js";
import { openTap } from "./open.js";

/** A wire to a TAP interface. */
export interface TapWire extends Wire {
  /** Frames that Linux did not take, as it does not while the interface is down. The NIC counts them as `wireRefused`. */
  readonly refused: number;
}

class BuiltInTap extends BuiltInWire<TapBackend> implements TapWire {
  get refused(): number {
    return this.backend.refused;
  }

  /** A TAP takes a frame from anyone at any time. */
  override transmit(frame: Uint8Array): boolean {
    if (!isBytes(frame)) throw new TypeError("a frame must be a Uint8Array");
    if (this.backend.isClosed) throw new Error(`${this.backend.name} is closed`);
    this.backend.write(frame);
    return true;
  }
}

/**
 * Creates a TAP interface, or attaches to one that exists, as a `wire` for `createNic`.
 * Closing the NIC closes it, and an interface that it created then goes away.
 */
export function createTapWire(name: string): TapWire {
  return new BuiltInTap(new TapBackend(openTap(name)));
}
