import { closeSync } from "node:fs";
import { SystemError } from "../system.js";
import { MAX_MESSAGE_FDS, type UnixSocket } from "../unix-socket.js";
import { HEADER, MAX_MESSAGE_BYTES, type Message } from "./protocol.js";

type Header = Pick<Message, "id" | "command" | "flags" | "error">;

/** A few hundred doorbells: one client's flood cannot keep the others waiting long. */
const READ_BYTES = 16 * 1024;

/** Cuts a socket's stream into vfio-user messages, and never blocks. */
export class Channel {
  /** False once the peer has gone. */
  isOpen = true;
  readonly #input = Buffer.allocUnsafeSlow(MAX_MESSAGE_BYTES + READ_BYTES);
  /** Where a read goes when no part of a message waits, as is usual. */
  readonly #front = this.#input.subarray(0, READ_BYTES);
  #start = 0;
  #end = 0;
  /** Linux ends a read at the message that brought descriptors, so they belong to the last byte read with them. */
  #arrivals: { fd: number; end: number }[] = [];
  #unsent: { bytes: Buffer; fds: readonly number[] } | undefined;

  constructor(readonly socket: UnixSocket) {}

  /** While part of a message waits for room, nothing else may be sent. */
  get isBlocked(): boolean {
    return this.#unsent !== undefined;
  }

  /** Reads from the socket. Call it only once `take` has run dry. */
  fill(): void {
    this.#compact();
    const fds: number[] = [];
    try {
      const room = this.#end === 0 ? this.#front : this.#input.subarray(this.#end, this.#end + READ_BYTES);
      const bytes = this.socket.receive(room, fds);
      if (bytes === null) this.isOpen = false;
      else this.#end += bytes;
    } finally {
      for (const fd of fds) this.#arrivals.push({ fd, end: this.#end });
    }
  }

  /** The next whole message. Throws if the stream has lost its framing. */
  take(): Message | undefined {
    const input = this.#input;
    const start = this.#start;
    const size = this.#end - start < HEADER.bytes ? HEADER.bytes : input.readUInt32LE(start + HEADER.size);
    if (size < HEADER.bytes || size > MAX_MESSAGE_BYTES) {
      throw new SystemError("EMSGSIZE", `a message has ${size} bytes, not ${HEADER.bytes} to ${MAX_MESSAGE_BYTES}`);
    }
    const oneTooMany = this.#arrivals[MAX_MESSAGE_FDS];
    if (oneTooMany && oneTooMany.end <= start + size) {
      throw new SystemError("EMFILE", `a message came with over ${MAX_MESSAGE_FDS} descriptors`);
    }
    if (this.#end - start < size) return undefined;
    this.#start += size;
    const fds: number[] = [];
    while (this.#arrivals[0] && this.#arrivals[0].end <= this.#start) {
      fds.push(this.#arrivals[0].fd);
      this.#arrivals.shift();
    }
    return {
      id: input.readUInt16LE(start + HEADER.id),
      command: input.readUInt16LE(start + HEADER.command),
      flags: input.readUInt32LE(start + HEADER.flags),
      error: input.readUInt32LE(start + HEADER.error),
      payload: input.subarray(start + HEADER.bytes, this.#start),
      fds,
    };
  }

  send(header: Header, payload: Uint8Array, fds: readonly number[] = []): void {
    const bytes = Buffer.allocUnsafe(HEADER.bytes + payload.length);
    bytes.writeUInt16LE(header.id, HEADER.id);
    bytes.writeUInt16LE(header.command, HEADER.command);
    bytes.writeUInt32LE(bytes.length, HEADER.size);
    bytes.writeUInt32LE(header.flags, HEADER.flags);
    bytes.writeUInt32LE(header.error, HEADER.error);
    bytes.set(payload, HEADER.bytes);
    this.#unsent = { bytes, fds };
    this.flush();
  }

  flush(): void {
    if (!this.#unsent) return;
    const { bytes, fds } = this.#unsent;
    const sent = this.socket.send(bytes, fds);
    if (sent === null) this.isOpen = false;
    if (sent === null || sent === bytes.length) this.#unsent = undefined;
    else if (sent > 0) this.#unsent = { bytes: bytes.subarray(sent), fds: [] };
  }

  close(): void {
    for (const { fd } of this.#arrivals.splice(0)) closeSync(fd);
    this.socket.close();
  }

  #compact(): void {
    if (this.#start === 0) return;
    this.#input.copyWithin(0, this.#start, this.#end);
    for (const arrival of this.#arrivals) arrival.end -= this.#start;
    this.#end -= this.#start;
    this.#start = 0;
  }
}
