import { closeSync } from "node:fs";
import { MemifDescriptor, MemifRing } from "../../abi/records/links/memif.js";
import type { UnixSocket } from "../unix-socket.js";
import { hangUp, type Message } from "./messages.js";

export interface Region {
  readonly fd: number;
  readonly bytes: number;
  readonly pageBytes?: number;
}

export interface RingPlace {
  readonly region: number;
  readonly offset: number;
  readonly size: number;
  readonly eventfd: number;
  /** Only a client knows where the buffers are: one for each slot, in region 0. */
  readonly buffers?: { readonly offset: number; readonly stride: number; readonly bytes: number };
}

export function ringBytes(size: number): number {
  return MemifRing.bytes + size * MemifDescriptor.bytes;
}

/** One connection, from its first message to its last, and the memory that the two sides have agreed on. */
export abstract class Session {
  abstract readonly isClient: boolean;
  readonly regions: Region[] = [];
  readonly rx: RingPlace[] = [];
  readonly tx: RingPlace[] = [];
  /** The handshake is over but for `confirm`, and the rings may be used. */
  isAgreed = false;
  readonly #fds: number[] = [];

  constructor(readonly socket: UnixSocket) {}

  /** Throws if the message ends the connection. */
  abstract handle(message: Message): void;

  /** Once the rings are in use. */
  confirm(): void {}

  close(cause: Error): void {
    hangUp(this.socket, cause);
    for (const fd of this.#fds.splice(0)) closeSync(fd);
  }

  /** The descriptor is closed with the session. */
  protected keep(fd: number): number {
    this.#fds.push(fd);
    return fd;
  }
}
