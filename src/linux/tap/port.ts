import { constants } from "node:os";
import { VirtioNet } from "../../abi/records/bus.js";
import { WireOffload } from "../../abi/records/worker.js";
import type { Device } from "../../device/device.js";
import { READABLE, type Watch } from "../reactor.js";
import { baseOf } from "../shared-file.js";
import { attempt, libc, SystemError } from "../system.js";
import type { Tap } from "./open.js";

const { EAGAIN } = constants.errno;
/** A TAP gives at most 64 KiB of IP, behind an Ethernet header and its tags. */
const MAX_FRAME_BYTES = 65_535 + 128;
/** Frames read before the card gets its turn. */
const BURST = 64;

/** Joins a card's wire to a TAP. Linux reads and writes the wire's rings itself, offload header and all. */
export class TapPort implements Watch {
  readonly fd: number;
  /** Frames that Linux did not take, as it does not while the interface is down. */
  refused = 0;
  /** The bytes of all frames so far, either way. */
  bytes = 0;
  /** Sees each frame that passes, either way. The bytes are valid only during the call. */
  onFrame: ((frame: Uint8Array) => void) | undefined;
  /** Added to a frame's address in the memory, it gives that of its header in the process. */
  readonly #toHeader: number;
  readonly #tap: Tap;
  readonly #device: Device;

  constructor(tap: Tap, device: Device) {
    this.#tap = tap;
    this.#device = device;
    this.fd = tap.fd;
    this.#toHeader = baseOf(device.engine.memory) - VirtioNet.HEADER_BYTES;
    device.record.wireOffloads = WireOffload.CHECKSUM | WireOffload.TSO | (tap.segmentsUdp ? WireOffload.USO : 0);
  }

  /** While the card pushes back, frames wait in the interface's own queue. */
  get events(): number {
    return this.#device.wire.ingress.reserve(MAX_FRAME_BYTES) ? READABLE : 0;
  }

  onReady(): void {
    this.receive();
  }

  /** Moves frames from the host to the card, and returns how many. */
  receive(): number {
    const { wire } = this.#device;
    let count = 0;
    for (; count < BURST; count++) {
      const frame = wire.reserve(MAX_FRAME_BYTES);
      if (!frame) break;
      const header = frame + this.#toHeader;
      const bytes = attempt(() => libc().read(this.fd, header, VirtioNet.HEADER_BYTES + MAX_FRAME_BYTES), EAGAIN);
      if (bytes === -EAGAIN) break;
      if (bytes < 0) throw new SystemError("ENODEV", `the TAP interface ${this.#tap.name} has gone`);
      const length = Math.min(bytes - VirtioNet.HEADER_BYTES, MAX_FRAME_BYTES);
      this.#observe(frame, length);
      wire.ingress.commit(length);
    }
    if (count > 0) wire.ingress.publish();
    return count;
  }

  /** Moves frames from the card to the host, and returns how many. */
  transmit(): number {
    let count = 0;
    for (const ring of this.#device.wire.egress) {
      for (let frame = ring.peek(); frame; frame = ring.peek()) {
        const length = ring.field(frame, "length");
        this.#observe(frame, length);
        if (libc().write(this.fd, frame + this.#toHeader, VirtioNet.HEADER_BYTES + length) < 0) this.refused++;
        ring.skip();
        count++;
      }
      if (count > 0) ring.release();
    }
    return count;
  }

  #observe(frame: number, length: number): void {
    this.bytes += length;
    this.onFrame?.(this.#device.engine.bytes.subarray(frame, frame + length));
  }
}
