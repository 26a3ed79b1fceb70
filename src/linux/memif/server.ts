import { fstatSync } from "node:fs";
import { MemifLimit } from "../../abi/records/links/memif.js";
import { ensure } from "../../engine/validation.js";
import { isEventfd } from "../eventfd.js";
import { keepFromShrinking } from "../shared-file.js";
import type { UnixSocket } from "../unix-socket.js";
import {
  AddRegion,
  AddRing,
  CLIENT_TO_SERVER,
  type Message,
  MessageType,
  Named,
  OUR_NAME,
  sendMessage,
  unexpected,
} from "./messages.js";
import { MAX_REGION_BYTES, type MemifConfig } from "./options.js";
import { ringBytes, Session } from "./session.js";

/** An atomic access to a counter at an odd address would trap. */
const RING_ALIGNMENT = 4;

/** What follows a client's INIT. The server checks all that the client describes. */
export class ServerSession extends Session {
  readonly isClient = false;
  readonly #config: MemifConfig;

  constructor(socket: UnixSocket, config: MemifConfig) {
    super(socket);
    this.#config = config;
  }

  handle(message: Message): void {
    if (this.isAgreed) throw unexpected(message);
    if (message.type === MessageType.CONNECT) {
      ensure(this.rx.length > 0 && this.tx.length > 0, "the client needs a ring each way", Error);
      this.isAgreed = true;
      return;
    }
    if (message.type === MessageType.ADD_REGION) this.#addRegion(message.bytes, this.#fdOf(message));
    else if (message.type === MessageType.ADD_RING) this.#addRing(message.bytes, this.#fdOf(message));
    else throw unexpected(message);
    sendMessage(this.socket, Named.encode({ type: MessageType.ACK }));
  }

  override confirm(): void {
    sendMessage(this.socket, Named.encode({ type: MessageType.CONNECTED, name: OUR_NAME }));
  }

  #fdOf({ fd }: Message): number {
    ensure(fd !== undefined, "a region or a ring came without its descriptor", Error);
    return this.keep(fd);
  }

  #addRegion(message: Uint8Array, fd: number): void {
    const { index, bytes: announced } = AddRegion.decode(message);
    const bytes = Number(announced);
    const total = this.regions.reduce((sum, region) => sum + region.bytes, bytes);
    ensure(index === this.regions.length, `region ${index} came out of turn`, Error);
    ensure(index < MemifLimit.REGIONS, `a client may have ${MemifLimit.REGIONS} regions at most`, Error);
    ensure(total <= MAX_REGION_BYTES, `a client's regions may have ${MAX_REGION_BYTES} bytes at most`, Error);
    const isSafe = keepFromShrinking(fd) || this.#config.allowUnsealed;
    ensure(isSafe, `region ${index} could shrink under us; if you trust the client, set allowUnsealed`, Error);
    const file = fstatSync(fd);
    ensure(bytes > 0 && file.isFile() && file.size >= bytes, `region ${index} is not a file of ${bytes} bytes`, Error);
    this.regions.push({ fd, bytes, pageBytes: file.blksize });
  }

  #addRing(message: Uint8Array, eventfd: number): void {
    const { flags, index, region, offset, log2Size, privateBytes } = AddRing.decode(message);
    const rings = flags & CLIENT_TO_SERVER ? this.rx : this.tx;
    const { queues } = this.#config;
    const size = 2 ** log2Size;
    const isInside = offset + ringBytes(size) <= (this.regions[region]?.bytes ?? 0);
    ensure(index === rings.length, `ring ${index} came out of turn`, Error);
    ensure(index < queues, `this server takes ${queues} queues at most`, Error);
    ensure(log2Size <= MemifLimit.LOG2_RING_SIZE, `a ring has ${2 ** MemifLimit.LOG2_RING_SIZE} slots at most`, Error);
    ensure(privateBytes === 0, "private headers are not supported", Error);
    ensure(isInside && offset % RING_ALIGNMENT === 0, `ring ${index} is not aligned, or not inside a region`, Error);
    ensure(isEventfd(eventfd), `the descriptor of ring ${index} is not an eventfd`, Error);
    rings.push({ region, offset, size, eventfd });
  }
}
