/** Opens an AF_PACKET socket with mapped rings: Linux's Documentation/networking/packet_mmap.rst. */

import { closeSync } from "node:fs";
import { Limit } from "../../abi/records/limits.js";
import { codeOf } from "../../engine/errors.js";
import type { InterfaceState } from "../interfaces.js";
import { check, libc, O_CLOEXEC, O_NONBLOCK, SOCK_RAW, SystemError } from "../system.js";

export interface PacketRings {
  readonly fd: number;
  readonly slotBytes: number;
  /** The Rx slots come first. */
  readonly rxCount: number;
  readonly txCount: number;
}

const AF_PACKET = 17;
const SOL_SOCKET = 1;
const SO_RCVBUF = 8;
const SO_RCVBUFFORCE = 33;
const SOL_PACKET = 263;
const PACKET = {
  ADD_MEMBERSHIP: 1,
  RX_RING: 5,
  STATISTICS: 6,
  COPY_THRESH: 7,
  VERSION: 10,
  TX_RING: 13,
  LOSS: 14,
  VNET_HDR: 15,
  QDISC_BYPASS: 20,
  IGNORE_OUTGOING: 23,
} as const;
/** Version 3 holds frames back until a block is full or a timer of a millisecond or more has run out. */
const TPACKET_V2 = 1;
const PACKET_MR_PROMISC = 1;
/** ETH_P_ALL in network order, as the upper half of a `struct sockaddr_ll`'s first word. */
const EVERY_PROTOCOL = 0x0300 << 16;
/** What Linux puts before a frame's payload in a slot, with room for tags. */
const SLOT_OVERHEAD = 128;
const MIN_SLOT_BYTES = 2048;
const BLOCK_BYTES = 64 << 10;
const RX_BYTES = 8 << 20;
const TX_COUNT = 256;
/** For merged frames, which are too long for a slot and wait in the socket's own queue. */
const QUEUE_BYTES = 8 << 20;

/** With no protocol, it receives nothing until it is bound to an interface. */
export function createPacketSocket(): number {
  return check(() => libc().socket(AF_PACKET, SOCK_RAW | O_CLOEXEC | O_NONBLOCK, 0), "open a packet socket");
}

/** It lasts until the packet socket closes, however the process ends. */
export function makePromiscuous(fd: number, index: number): void {
  const request = Int32Array.of(index, PACKET_MR_PROMISC, 0, 0);
  const join = (): number => libc().setsockopt(fd, SOL_PACKET, PACKET.ADD_MEMBERSHIP, request, request.byteLength);
  check(join, "make the interface promiscuous");
}

function setUp(fd: number, { name, index, mtu }: InterfaceState): PacketRings {
  const action = `set up a packet socket on ${name}`;
  const set = (level: number, option: number, ...words: number[]): number =>
    libc().setsockopt(fd, level, option, Int32Array.from(words), words.length * Int32Array.BYTES_PER_ELEMENT);
  const need = (option: number, ...words: number[]): number => check(() => set(SOL_PACKET, option, ...words), action);
  const slotBytes = Math.max(MIN_SLOT_BYTES, 2 ** Math.ceil(Math.log2(Math.min(mtu, Limit.FRAME) + SLOT_OVERHEAD)));
  const ring = (count: number): number[] => [BLOCK_BYTES, (count * slotBytes) / BLOCK_BYTES, slotBytes, count];
  const rxCount = RX_BYTES / slotBytes;
  need(PACKET.VERSION, TPACKET_V2);
  for (const option of [PACKET.VNET_HDR, PACKET.LOSS, PACKET.COPY_THRESH, PACKET.QDISC_BYPASS]) need(option, 1);
  need(PACKET.IGNORE_OUTGOING, 1);
  // Without the right to exceed it, net.core.rmem_max applies.
  if (set(SOL_SOCKET, SO_RCVBUFFORCE, QUEUE_BYTES) < 0) set(SOL_SOCKET, SO_RCVBUF, QUEUE_BYTES);
  need(PACKET.RX_RING, ...ring(rxCount));
  need(PACKET.TX_RING, ...ring(TX_COUNT));
  makePromiscuous(fd, index);
  const address = Int32Array.of(AF_PACKET | EVERY_PROTOCOL, index, 0, 0, 0);
  check(() => libc().bind(fd, address, address.byteLength), action);
  return { fd, slotBytes, rxCount, txCount: TX_COUNT };
}

export function openPacketSocket(state: InterfaceState): PacketRings {
  let fd: number | undefined;
  try {
    fd = createPacketSocket();
    return setUp(fd, state);
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    if (codeOf(error) !== "EPERM") throw error;
    const remedy = "run as root, or with the capability CAP_NET_RAW";
    throw new SystemError("EPERM", `cannot open the interface ${state.name}: not permitted; ${remedy}`);
  }
}

/** The frames that have found the Rx ring full since the last call. */
export function takePacketDrops(fd: number): number {
  const counts = new Uint32Array(2);
  libc().getsockopt(fd, SOL_PACKET, PACKET.STATISTICS, counts, Int32Array.of(counts.byteLength));
  return counts[1] as number;
}
