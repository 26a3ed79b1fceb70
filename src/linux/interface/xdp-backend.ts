import { constants } from "node:os";
import type { View } from "../../abi/layout.js";
import { Limit } from "../../abi/records/limits.js";
import { type XdpRing, XdpSocket } from "../../abi/records/links/sockets.js";
import { Drop } from "../../abi/records/outcomes.js";
import type { Engine } from "../../engine/engine.js";
import type { CardLink } from "../../wires/backend.js";
import type { InterfaceState } from "../interfaces.js";
import type { Mappings } from "../mappings.js";
import { lastErrno, libc, MSG_DONTWAIT } from "../system.js";
import { InterfaceBackend } from "./backend.js";
import { ringOffsets, XDP_RINGS, type XdpQueue, type XdpSockets, xdpDrops } from "./xdp-sockets.js";

type Socket = View<typeof XdpSocket>;

const XDP_RING_NEED_WAKEUP = 1;

function entriesIn(engine: Engine, { producer, consumer }: View<typeof XdpRing>): number {
  return (engine.load(producer) - engine.load(consumer)) >>> 0;
}

/** Joins a link to an interface by AF_XDP. Frames come from every queue, and leave by the first. */
export class XdpBackend extends InterfaceBackend {
  readonly sockets: XdpSockets;
  #records: Socket[] = [];
  #hasUnsent = false;
  #kernelDrops = 0;

  constructor(state: InterfaceState, sockets: XdpSockets) {
    super(
      state,
      sockets.queues.map(({ fd }) => fd),
    );
    this.sockets = sockets;
  }

  override collectDrops(): void {
    const dropped = this.sockets.queues.reduce((sum, { fd }) => sum + xdpDrops(fd), 0);
    this.link?.end.countDrops(Drop.NO_BUFFER, dropped - this.#kernelDrops);
    this.#kernelDrops = dropped;
  }

  protected receiveFrames({ device: { engine }, end: { ingress } }: CardLink): number {
    const records = this.#records;
    let count = 0;
    for (let queue = 0; queue < records.length && !ingress.isHeld; queue++) {
      const record = records[queue] as Socket;
      count += engine.exports.receiveXdp(record.address, ingress.record.address);
      // A zero-copy driver that has run out of chunks waits to be told of more.
      if (this.sockets.isZeroCopy && engine.load(record.fill.flags) & XDP_RING_NEED_WAKEUP) {
        libc().recv((this.sockets.queues[queue] as XdpQueue).fd, null, 0, MSG_DONTWAIT);
      }
    }
    return count;
  }

  protected sendFrames(link: CardLink): number {
    const { exports } = link.device.engine;
    const socket = this.#records[0] as Socket;
    let count = 0;
    for (const { isHeld, record } of link.end.egress) {
      if (!isHeld) count += exports.sendXdp(socket.address, record.address);
    }
    if (count > 0 || this.#hasUnsent) this.#flush(link, socket);
    for (const ring of link.end.egress) this.isPushedBack ||= this.#hasUnsent || !ring.isEmpty;
    return count;
  }

  protected mapRings({ device: { engine }, end }: CardLink, mappings: Mappings): void {
    const { queues, chunkBytes } = this.sockets;
    const isNew = this.#records.length === 0;
    const nextChunk = this.#records[0]?.nextChunk ?? 0;
    this.#records = queues.map(({ fd, umem, umemBytes }) => {
      const record = Object.assign(XdpSocket.at(engine, mappings.allocate(XdpSocket.bytes)), {
        umem: mappings.map(umem, umemBytes),
        chunkBytes,
        nextChunk,
        findsOpenChecksums: this.state.kind !== undefined,
        drops: end.drops,
      });
      for (const [index, { name, offset, entries, entryBytes }] of XDP_RINGS.entries()) {
        const offsets = ringOffsets(fd, index);
        const start = mappings.map(fd, offsets.entries + entries * entryBytes, { offset });
        for (const [part, at] of Object.entries(offsets)) Object.assign(record[name], { [part]: start + at });
      }
      if (isNew) engine.exports.startXdp(record.address);
      return record;
    });
  }

  protected limitFrames(maxFrame: number): void {
    (this.#records[0] as Socket).maxFrame = Math.min(maxFrame, this.sockets.maxFrame, Limit.FRAME);
  }

  protected dropWaiting({ device: { engine }, end }: CardLink): void {
    for (const { rx, tx } of this.#records) {
      end.countDrops(Drop.QUEUE_STOPPED, entriesIn(engine, rx));
      end.countDrops(Drop.WIRE_REFUSED, entriesIn(engine, tx));
    }
  }

  protected closeSockets(): void {
    this.sockets.close();
  }

  /** Without zero-copy, Linux sends during the call, and returns early at each frame that the driver drops. */
  #flush({ device: { engine }, end }: CardLink, { tx }: Socket): void {
    const { fd } = this.sockets.queues[0] as XdpQueue;
    let unsent = entriesIn(engine, tx);
    while (unsent > 0 && (!this.sockets.isZeroCopy || engine.load(tx.flags) & XDP_RING_NEED_WAKEUP)) {
      const before = unsent;
      const isDropped = libc().send(fd, null, 0, MSG_DONTWAIT) < 0 && lastErrno() === constants.errno.EBUSY;
      unsent = entriesIn(engine, tx);
      if (unsent === before) break;
      if (isDropped) end.countDrops(Drop.WIRE_REFUSED, 1);
    }
    this.#hasUnsent = unsent > 0;
  }
}
