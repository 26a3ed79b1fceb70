import { writeSync } from "node:fs";
import { alignUp, CACHE_LINE } from "../../abi/layout.js";
import { MemifFormat, MemifRing } from "../../abi/records/links/memif.js";
import { ensure } from "../../engine/validation.js";
import { createEventfd } from "../eventfd.js";
import { createSealedFile } from "../shared-file.js";
import type { UnixSocket } from "../unix-socket.js";
import {
  AddRegion,
  AddRing,
  CLIENT_TO_SERVER,
  ETHERNET_MODE,
  Hello,
  Init,
  type Message,
  MessageType,
  Named,
  OUR_NAME,
  sendMessage,
  unexpected,
  VERSION,
} from "./messages.js";
import type { MemifConfig } from "./options.js";
import { type RingPlace, ringBytes, Session } from "./session.js";

/** An odd number of cache lines, so that the buffers' first lines fall into all of a cache's sets. */
function strideOf(bufferBytes: number): number {
  return alignUp(bufferBytes, CACHE_LINE) | CACHE_LINE;
}

function addRing(flags: number, index: number, { offset, size, eventfd }: RingPlace): [Uint8Array, number] {
  return [AddRing.encode({ type: MessageType.ADD_RING, flags, index, offset, log2Size: Math.log2(size) }), eventfd];
}

/** The client makes the memory: one region with every ring, and then a buffer for each slot. */
export class ClientSession extends Session {
  readonly isClient = true;
  readonly #config: MemifConfig;
  #awaited: number | undefined = MessageType.HELLO;
  /** Each is sent once the one before it has been acknowledged. */
  #script: [Uint8Array, number?][] = [];

  constructor(socket: UnixSocket, config: MemifConfig) {
    super(socket);
    this.#config = config;
  }

  handle(message: Message): void {
    if (message.type !== this.#awaited) throw unexpected(message);
    if (message.type === MessageType.HELLO) this.#greet(message);
    const next = this.#script.shift();
    if (next) {
      sendMessage(this.socket, ...next);
      this.#awaited = this.#script.length > 0 ? MessageType.ACK : MessageType.CONNECTED;
    } else {
      this.#awaited = undefined;
      this.isAgreed = true;
    }
  }

  #greet({ bytes }: Message): void {
    const { id, secret, queues, ringSize } = this.#config;
    const { minVersion, maxVersion, maxRingToServer, maxRingToClient, maxLog2Size } = Hello.decode(bytes);
    ensure(minVersion <= VERSION && VERSION <= maxVersion, "the server does not speak memif 2.0", Error);
    const [txCount, rxCount] = [Math.min(queues, maxRingToServer + 1), Math.min(queues, maxRingToClient + 1)];
    const region = this.#layOut(txCount, rxCount, Math.min(ringSize, 2 ** maxLog2Size));
    const init = { version: VERSION, id, mode: ETHERNET_MODE, secret: Buffer.from(secret), name: OUR_NAME };
    this.#script = [
      [Init.encode({ type: MessageType.INIT, ...init })],
      [AddRegion.encode({ type: MessageType.ADD_REGION, bytes: BigInt(region.bytes) }), region.fd],
      ...this.tx.map((ring, index) => addRing(CLIENT_TO_SERVER, index, ring)),
      ...this.rx.map((ring, index) => addRing(0, index, ring)),
      [Named.encode({ type: MessageType.CONNECT, name: OUR_NAME })],
    ];
  }

  #layOut(txCount: number, rxCount: number, size: number): { fd: number; bytes: number } {
    const { bufferSize } = this.#config;
    const count = txCount + rxCount;
    const stride = strideOf(bufferSize);
    const ringSpan = alignUp(ringBytes(size), CACHE_LINE);
    const bytes = count * (ringSpan + size * stride);
    const region = { fd: this.keep(createSealedFile("memif", bytes)), bytes };
    this.regions.push(region);
    for (let index = 0; index < count; index++) {
      const offset = index * ringSpan;
      const buffers = { offset: count * ringSpan + index * size * stride, stride, bytes: bufferSize };
      writeSync(region.fd, MemifRing.encode({ cookie: MemifFormat.COOKIE }), 0, MemifRing.bytes, offset);
      const ring = { region: 0, offset, size, eventfd: this.keep(createEventfd()), buffers };
      (index < txCount ? this.tx : this.rx).push(ring);
    }
    return region;
  }
}
