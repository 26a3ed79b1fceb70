import { constants } from "node:os";
import { VirtioNet } from "../../abi/records/bus.js";
import { Drop } from "../../abi/records/outcomes.js";
import { WireOffload } from "../../abi/records/worker.js";
import type { CardLink } from "../../wires/backend.js";
import { DescriptorBackend } from "../descriptor-backend.js";
import { findInterface } from "../interfaces.js";
import { baseOf } from "../shared-file.js";
import { addressOf, attempt, libc, SystemError } from "../system.js";
import type { Tap } from "./open.js";

const { EAGAIN } = constants.errno;
/** A TAP gives at most 64 KiB of IP, behind an Ethernet header and its tags. */
const MAX_FRAME_BYTES = 65_535 + 128;
/** Frames read before the card gets its turn. */
const BURST = 64;
/** Linux's UDP_MAX_SEGMENTS. Newer kernels have 128, but none says which it has. */
const UDP_MAX_SEGMENTS = 64;

/** Joins a link to a TAP. Linux reads and writes the link's rings itself, offload header and all. */
export class TapBackend extends DescriptorBackend {
  override readonly takesRequests = true;
  readonly fd: number;
  /** Frames that Linux did not take, as it does not while the interface is down. */
  refused = 0;
  /** The bytes of all frames so far, either way. */
  bytes = 0;
  /** Added to a frame's address in the memory, it gives that of its header in the process. */
  #toHeader = 0;
  /** The interface's own count of the frames that found its queue full, as last read. */
  #queueDrops: number;
  /** For `write`, which passes only its address. */
  #staging: Uint8Array | undefined;
  readonly #tap: Tap;

  constructor(tap: Tap) {
    super(`the wire to ${tap.name}`);
    this.#tap = tap;
    this.fd = tap.fd;
    this.#queueDrops = findInterface(tap.name)?.txDropped ?? 0;
  }

  /** While the card pushes back, frames wait in the interface's own queue. */
  get wantsInput(): boolean {
    return Boolean(this.link?.end.ingress.reserve(MAX_FRAME_BYTES));
  }

  onReadable(link: CardLink): void {
    this.receive(link);
  }

  receive({ end }: CardLink): number {
    let count = 0;
    for (; count < BURST; count++) {
      const frame = end.reserve(MAX_FRAME_BYTES);
      if (!frame) break;
      const header = frame + this.#toHeader;
      const bytes = attempt(() => libc().read(this.fd, header, VirtioNet.HEADER_BYTES + MAX_FRAME_BYTES), EAGAIN);
      if (bytes === -EAGAIN) break;
      if (bytes < 0) throw new SystemError("ENODEV", `the TAP interface ${this.#tap.name} has gone`);
      const length = Math.min(bytes - VirtioNet.HEADER_BYTES, MAX_FRAME_BYTES);
      this.bytes += length;
      end.ingress.commit(length);
    }
    if (count > 0) end.ingress.publish();
    return count;
  }

  send({ end }: CardLink): number {
    let count = 0;
    for (const ring of end.egress) {
      for (let frame = ring.peek(); frame; frame = ring.peek()) {
        this.#write(frame + this.#toHeader, ring.field(frame, "length"));
        ring.skip();
        count++;
      }
      if (count > 0) ring.release();
    }
    return count;
  }

  /** Hands Linux one finished frame that is in no ring. */
  write(frame: Uint8Array): void {
    if (frame.length > MAX_FRAME_BYTES) throw new RangeError(`a TAP takes frames of ${MAX_FRAME_BYTES} bytes at most`);
    this.#staging ??= new Uint8Array(VirtioNet.HEADER_BYTES + MAX_FRAME_BYTES);
    this.#staging.set(frame, VirtioNet.HEADER_BYTES);
    this.#write(addressOf(this.#staging), frame.length);
  }

  override collectDrops(): void {
    const dropped = findInterface(this.#tap.name)?.txDropped ?? this.#queueDrops;
    this.link?.end.countDrops(Drop.NO_BUFFER, dropped - this.#queueDrops);
    this.#queueDrops = dropped;
  }

  protected onPlug({ device, end }: CardLink): void {
    const offloads = WireOffload.CHECKSUM | WireOffload.TSO | (this.#tap.segmentsUdp ? WireOffload.USO : 0);
    this.#toHeader = baseOf(device.engine.memory) - VirtioNet.HEADER_BYTES;
    Object.assign(end.record, { offloads, maxSegments: UDP_MAX_SEGMENTS });
  }

  protected release(): void {
    this.collectDrops();
    this.#tap.close();
  }

  #write(header: number, length: number): void {
    this.bytes += length;
    if (libc().write(this.fd, header, VirtioNet.HEADER_BYTES + length) >= 0) return;
    this.refused++;
    this.link?.end.countDrops(Drop.WIRE_REFUSED, 1);
  }
}
