/** The messages on memif's socket. Each has 128 bytes, and brings one descriptor at most. */
import { closeSync } from "node:fs";
import { defineStruct } from "../../abi/layout.js";
import type { UnixSocket } from "../unix-socket.js";

export const MessageType = {
  ACK: 1,
  HELLO: 2,
  INIT: 3,
  ADD_REGION: 4,
  ADD_RING: 5,
  CONNECT: 6,
  CONNECTED: 7,
  DISCONNECT: 8,
} as const;

export const VERSION = 0x0200;
export const ETHERNET_MODE = 0;
export const CLIENT_TO_SERVER = 1;
export const SECRET_BYTES = 24;

const BYTES = 128;
const NAME_BYTES = 32;
const REASON_BYTES = 96;
const type = [0, "u16"] as const;

/** ACK has no name, and CONNECT and CONNECTED have nothing else. */
export const Named = defineStruct("Named", {}, BYTES, { type, name: [2, NAME_BYTES] });

/** The maxima of regions and rings are highest indexes, and not counts. */
export const Hello = defineStruct("Hello", {}, BYTES, {
  type,
  name: [2, NAME_BYTES],
  minVersion: [34, "u16"],
  maxVersion: [36, "u16"],
  maxRegion: [38, "u16"],
  maxRingToClient: [40, "u16"],
  maxRingToServer: [42, "u16"],
  maxLog2Size: [44, "u8"],
});

export const Init = defineStruct("Init", {}, BYTES, {
  type,
  version: [2, "u16"],
  id: [4, "u32"],
  mode: [8, "u8"],
  secret: [9, SECRET_BYTES],
  name: [33, NAME_BYTES],
});

export const AddRegion = defineStruct("AddRegion", {}, BYTES, { type, index: [2, "u16"], bytes: [4, "u64"] });

export const AddRing = defineStruct("AddRing", {}, BYTES, {
  type,
  flags: [2, "u16"],
  index: [4, "u16"],
  region: [6, "u16"],
  offset: [8, "u32"],
  log2Size: [12, "u8"],
  privateBytes: [13, "u16"],
});

const Disconnect = defineStruct("Disconnect", {}, BYTES, { type, reason: [6, REASON_BYTES] });

export const OUR_NAME: Uint8Array = Buffer.from("splitq");

export interface Message {
  readonly type: number;
  readonly bytes: Uint8Array;
  /** Only with ADD_REGION and ADD_RING, whose reader must close it. */
  readonly fd: number | undefined;
}

/** The peer has gone, and needs no DISCONNECT. */
export class PeerLeft extends Error {}

/** A field's bytes up to its terminator. */
export function terminated(field: Uint8Array): Uint8Array {
  return field.includes(0) ? field.subarray(0, field.indexOf(0)) : field;
}

/** A peer's words, in characters that cannot steer a terminal. */
function textOf(field: Uint8Array): string {
  return String.fromCharCode(...terminated(field)).replace(/[^ -~]/g, "?");
}

export function unexpected({ type: number, fd }: Message): Error {
  if (fd !== undefined) closeSync(fd);
  return new Error(`a message of type ${number} came out of turn`);
}

/** Undefined if none waits. It throws at the connection's end, and at anything that is not a message. */
export function receiveMessage(socket: UnixSocket): Message | undefined {
  const bytes = new Uint8Array(BYTES + 1);
  const fds: number[] = [];
  try {
    const length = socket.receive(bytes, fds);
    if (length === 0) return undefined;
    if (length === null) throw new PeerLeft("the peer closed the connection");
    if (length !== BYTES) throw new Error(`a message did not have ${BYTES} bytes`);
    const message = Disconnect.decode(bytes);
    if (message.type === MessageType.DISCONNECT) throw new PeerLeft(`the peer said "${textOf(message.reason)}"`);
    const hasFd = message.type === MessageType.ADD_REGION || message.type === MessageType.ADD_RING;
    return { type: message.type, bytes, fd: hasFd ? fds.shift() : undefined };
  } finally {
    for (const fd of fds) closeSync(fd);
  }
}

export function sendMessage(socket: UnixSocket, bytes: Uint8Array, fd?: number): void {
  const sent = socket.send(bytes, fd === undefined ? [] : [fd]);
  if (sent !== BYTES) throw new PeerLeft("the peer closed the connection, or does not read it");
}

/** Tells the peer why, if it is still there, and closes the socket. */
export function hangUp(socket: UnixSocket, cause: Error): void {
  const reason = Buffer.from(cause.message).subarray(0, REASON_BYTES - 1);
  if (!(cause instanceof PeerLeft)) socket.send(Disconnect.encode({ type: MessageType.DISCONNECT, reason }), []);
  socket.close();
}
