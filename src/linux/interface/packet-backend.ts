import { closeSync } from "node:fs";
import { constants } from "node:os";
import type { View } from "../../abi/layout.js";
import { Limit } from "../../abi/records/limits.js";
import { PacketOffload, PacketSlot, PacketSocket } from "../../abi/records/links/sockets.js";
import { Drop } from "../../abi/records/outcomes.js";
import { realMillis } from "../../engine/timers.js";
import type { CardLink } from "../../wires/backend.js";
import type { InterfaceState } from "../interfaces.js";
import type { Mappings } from "../mappings.js";
import { baseOf } from "../shared-file.js";
import { attempt, lastErrno, libc, MSG_DONTWAIT } from "../system.js";
import { InterfaceBackend } from "./backend.js";
import { type PacketRings, takePacketDrops } from "./packet-socket.js";

const { EAGAIN, ENOBUFS } = constants.errno;
const TAG_BYTES = 4;
/** Linux says the same when a driver is busy and when it will never take a frame. After this long it counts as never. */
const REFUSAL_MILLIS = 5;
/** Merged frames that are read before the card gets its turn. */
const LONG_FRAMES = 4;

/** Joins a link to an interface by AF_PACKET. */
export class PacketBackend extends InterfaceBackend {
  readonly #rings: PacketRings;
  #record!: View<typeof PacketSocket>;
  #base = 0;
  #unsent = 0;
  /** When Linux began to refuse frames, unless it has taken one since. */
  #refusedSince: number | undefined;

  constructor(state: InterfaceState, rings: PacketRings) {
    super(state, [rings.fd]);
    this.#rings = rings;
  }

  override collectDrops(): void {
    this.link?.end.countDrops(Drop.NO_BUFFER, takePacketDrops(this.#rings.fd));
  }

  protected receiveFrames({ device, end }: CardLink): number {
    const { exports } = device.engine;
    const [record, ring] = [this.#record, end.ingress.record.address];
    if (end.ingress.isHeld) return 0;
    let count = 0;
    for (let reads = 0; reads < LONG_FRAMES; reads++, count++) {
      count += exports.receivePackets(record.address, ring);
      if (record.longTarget === 0) break;
      const bytes = attempt(
        () => libc().read(this.#rings.fd, this.#base + record.longTarget, record.longBytes),
        EAGAIN,
      );
      exports.finishLongPacket(record.address, ring, bytes);
    }
    return count;
  }

  protected sendFrames(link: CardLink): number {
    const { exports } = link.device.engine;
    let count = 0;
    for (const { isHeld, record } of link.end.egress) {
      if (!isHeld) count += exports.sendPackets(this.#record.address, record.address);
    }
    if (count > 0 || this.#unsent > 0) count += this.#flush(link);
    for (const ring of link.end.egress) this.isPushedBack ||= this.#unsent > 0 || !ring.isEmpty;
    return count;
  }

  protected mapRings({ device: { engine }, end }: CardLink, mappings: Mappings): void {
    const { fd, slotBytes, rxCount, txCount } = this.#rings;
    const { received = 0, filled = 0, taken = 0 } = this.#record ?? {};
    const rxSlots = mappings.map(fd, (rxCount + txCount) * slotBytes);
    const slots = { rxSlots, txSlots: rxSlots + rxCount * slotBytes, rxCount, txCount, slotBytes };
    this.#base = baseOf(engine.memory);
    this.#record = PacketSocket.at(engine, mappings.allocate(PacketSocket.bytes));
    Object.assign(this.#record, { ...slots, received, filled, taken, drops: end.drops });
  }

  protected limitFrames(maxFrame: number): void {
    const room = this.#rings.slotBytes - PacketSlot.bytes - PacketOffload.BYTES - TAG_BYTES;
    this.#record.maxFrame = Math.min(maxFrame, room, Limit.FRAME);
  }

  protected dropWaiting({ device, end }: CardLink): void {
    end.countDrops(Drop.QUEUE_STOPPED, device.engine.exports.countWaitingPackets(this.#record.address));
    end.countDrops(Drop.WIRE_REFUSED, this.#unsent);
  }

  protected closeSockets(): void {
    closeSync(this.#rings.fd);
  }

  /** One system call sends every filled slot. Returns how many slots Linux has taken. */
  #flush({ device }: CardLink): number {
    const { exports } = device.engine;
    const { address, taken: before } = this.#record;
    const sent = libc().send(this.#rings.fd, null, 0, MSG_DONTWAIT);
    const isRefused = sent < 0 && lastErrno() === ENOBUFS;
    this.#unsent = exports.countUnsentPackets(address);
    const taken = (this.#record.taken - before) >>> 0;
    // A frame that has been dropped counts as taken too.
    if (!isRefused || taken > 1) this.#refusedSince = undefined;
    if (!isRefused || this.#unsent === 0) return taken;
    this.#refusedSince ??= realMillis();
    if (realMillis() - this.#refusedSince < REFUSAL_MILLIS) return taken;
    exports.dropUnsentPacket(address);
    return taken + 1;
  }
}
