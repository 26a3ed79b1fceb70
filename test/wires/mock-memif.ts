/** A memif peer that does as it is told. Its numbers come from the protocol, and not from our own layouts. */
import { closeSync, readSync, writeSync } from "node:fs";
import { createNic, type Nic } from "../../src/index.js";
import { createMemifWire } from "../../src/linux/index.js";
import type { MemifBackend } from "../../src/linux/memif/backend.js";
import { createSealedFile } from "../../src/linux/shared-file.js";
import { libc } from "../../src/linux/system.js";
import { SocketType, UnixListener, UnixSocket } from "../../src/linux/unix-socket.js";

const [HELLO, INIT, ADD_REGION, ADD_RING] = [2, 3, 4, 5];
export const [ACK, CONNECT, CONNECTED, DISCONNECT] = [1, 6, 7, 8];
export const [FLAGS, HEAD, TAIL, NEXT] = [4, 6, 64, 1];
/** Both sides' rings are laid out alike: 8 slots, the ring to the server first. */
export const [SLOTS, TO_SERVER, TO_CLIENT] = [8, 0, 256];
export const [BUFFERS, REGION_BYTES] = [512, 65_536];
const BUFFER_BYTES = 256;

/** Little-endian fields, each as [offset, bytes, value]. */
export function fields(length: number, ...list: [number, number, number][]): Buffer {
  const bytes = Buffer.alloc(length);
  for (const [offset, width, value] of list) bytes.writeUIntLE(value, offset, width);
  return bytes;
}

export const message = (type: number, ...list: [number, number, number][]) => fields(128, [0, 2, type], ...list);
export const hello = (version = 0x200) => message(HELLO, [34, 2, version], [36, 2, version], [44, 1, 14]);
export const init = ({ version = 0x200, mode = 0 } = {}) => message(INIT, [2, 2, version], [8, 1, mode]);
export const addRegion = ({ index = 0, bytes = REGION_BYTES } = {}) =>
  message(ADD_REGION, [2, 2, index], [4, 6, bytes]);
export const addRing = (ring: number, { index = 0, region = 0, offset = ring, log2Size = 3 } = {}) =>
  message(
    ADD_RING,
    [2, 2, Number(ring === TO_SERVER)],
    [4, 2, index],
    [6, 2, region],
    [8, 4, offset],
    [12, 1, log2Size],
  );
export const descriptorAt = (ring: number, slot: number) => ring + 128 + (slot % SLOTS) * 16;
export const descriptor = ({ flags = 0, region = 0, length = BUFFER_BYTES, offset = BUFFERS } = {}) =>
  fields(16, [0, 2, flags], [2, 2, region], [4, 4, length], [8, 4, offset]);

/** Our NIC, run by hand so that nothing waits on the event loop. */
export async function openCard(socket: string, role: "client" | "server", options = {}) {
  const sizes = role === "client" ? { ringSize: SLOTS, bufferSize: BUFFER_BYTES } : {};
  const wire = createMemifWire({ socket, role, ...sizes, ...options });
  const nic: Nic = await createNic({ wire, ringSize: 64, spareBuffers: 1024 });
  const [link] = nic.parts.runner.links;
  const turn = () => {
    (link.backend as MemifBackend).onReadable(link);
    nic.poll();
    nic.poll();
  };
  return { nic, wire, turn };
}

export class MockPeer {
  /** The client's region, and the eventfds of the ring to the server and of the one to the client. */
  memory: number;
  eventfds: number[] = [];
  /** What our side has sent, oldest first. */
  readonly heard: Buffer[] = [];
  readonly #fds: number[] = [];
  #isOpen = true;

  constructor(
    readonly socket: UnixSocket,
    readonly turn: () => void,
  ) {}

  static client(path: string, turn: () => void): MockPeer {
    const peer = new MockPeer(UnixSocket.connect(path, SocketType.SEQPACKET), turn);
    peer.memory = peer.keep(createSealedFile("mock", REGION_BYTES));
    peer.eventfds = [0, 1].map(() => peer.keep(libc().eventfd(0, 0)));
    for (const ring of [TO_SERVER, TO_CLIENT]) peer.write(ring, fields(4, [0, 4, 0x03e31f20]));
    peer.listen();
    return peer;
  }

  /** Starts our client too. */
  static async server(path: string) {
    const listener = new UnixListener(path, SocketType.SEQPACKET);
    const card = await openCard(path, "client");
    const peer = new MockPeer(listener.accept(), card.turn);
    listener.close();
    return { ...card, peer };
  }

  /** What our side said as it hung up. */
  get reason(): string | undefined {
    const last = this.heard.at(-1);
    return last?.readUInt16LE() === DISCONNECT ? last.toString("latin1", 6, last.indexOf(0, 6)) : undefined;
  }

  keep(fd: number): number {
    this.#fds.push(fd);
    return fd;
  }

  say(bytes: Uint8Array, ...fds: number[]): void {
    this.socket.send(bytes, fds);
    this.listen();
  }

  listen(): void {
    this.turn();
    for (
      let bytes = Buffer.alloc(128), fds = [];
      this.socket.receive(bytes, fds);
      bytes = Buffer.alloc(128), fds = []
    ) {
      this.heard.push(bytes);
      for (const fd of fds) this.keep(fd);
      if (bytes[0] === ADD_REGION) [this.memory] = fds;
      if (bytes[0] === ADD_RING) this.eventfds.push(...fds);
    }
  }

  /** The whole handshake, in this peer's role. */
  connect(): void {
    if (this.memory === undefined) {
      for (const answer of [hello(), ...Array(4).fill(message(ACK)), message(CONNECTED)]) this.say(answer);
      return;
    }
    this.say(init());
    this.say(addRegion(), this.memory);
    this.say(addRing(TO_SERVER), this.eventfds[0]);
    this.say(addRing(TO_CLIENT), this.eventfds[1]);
    this.say(message(CONNECT));
  }

  write(offset: number, bytes: Uint8Array): void {
    const length = Math.min(bytes.length, this.read(offset, bytes.length).length);
    writeSync(this.memory, bytes, 0, length, offset);
  }

  read(offset: number, length: number): Buffer {
    const bytes = Buffer.alloc(length);
    return bytes.subarray(0, readSync(this.memory, bytes, 0, length, offset));
  }

  /** Writes descriptors from a slot on, and moves a counter behind them. */
  publish(ring: number, counter: number, slot: number, descriptors: Buffer[]): void {
    for (const [index, bytes] of descriptors.entries()) this.write(descriptorAt(ring, slot + index), bytes);
    this.write(ring + counter, fields(2, [0, 2, slot + descriptors.length]));
  }

  close(): void {
    if (this.#isOpen) this.socket.close();
    this.#isOpen = false;
    for (const fd of this.#fds.splice(0)) closeSync(fd);
  }
}
