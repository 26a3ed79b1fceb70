/** Opens an AF_XDP socket on each of an interface's Rx queues: Linux's Documentation/networking/af_xdp.rst. */

import { closeSync } from "node:fs";
import { constants } from "node:os";
import { XdpDescriptor, XdpLimit } from "../../abi/records/links/sockets.js";
import { codeOf, messageOf } from "../../engine/errors.js";
import { NANOS_PER_MILLI } from "../../engine/units.js";
import { ensure } from "../../engine/validation.js";
import { countRxQueues, type InterfaceState } from "../interfaces.js";
import { isReady } from "../reactor.js";
import { createSealedFile, whileMapped } from "../shared-file.js";
import { attempt, check, libc, O_CLOEXEC, SOCK_RAW, SystemError } from "../system.js";
import { createPacketSocket, makePromiscuous } from "./packet-socket.js";
import { attachProgram } from "./xdp-program.js";

/** In the order of `struct xdp_mmap_offsets`. `offset` is what `mmap` knows each ring by. */
export const XDP_RINGS = [
  { name: "rx", option: 2, offset: 0, entries: XdpLimit.RX_ENTRIES, entryBytes: XdpDescriptor.bytes },
  { name: "tx", option: 3, offset: 0x8000_0000, entries: XdpLimit.TX_ENTRIES, entryBytes: XdpDescriptor.bytes },
  { name: "fill", option: 5, offset: 0x1_0000_0000, entries: XdpLimit.RX_ENTRIES, entryBytes: 8 },
  { name: "completion", option: 6, offset: 0x1_8000_0000, entries: XdpLimit.TX_ENTRIES, entryBytes: 8 },
] as const;

export interface XdpQueue {
  readonly fd: number;
  /** The UMEM is a file, so that any card can map it. */
  readonly umem: number;
  readonly umemBytes: number;
}

export interface XdpSockets {
  readonly queues: readonly XdpQueue[];
  readonly chunkBytes: number;
  /** The longest frame that the sockets can send. */
  readonly maxFrame: number;
  readonly isZeroCopy: boolean;
  close(): void;
}

const AF_XDP = 44;
const SOL_XDP = 283;
const XDP = { MMAP_OFFSETS: 1, UMEM_REG: 4, STATISTICS: 7, OPTIONS: 8, MAX_TX_SKB_BUDGET: 9 } as const;
const XDP_USE = { NEED_WAKEUP: 1 << 3, SG: 1 << 4 } as const;
const XDP_OPTIONS_ZEROCOPY = 1;
/** `struct xdp_ring_offset` and `struct xdp_statistics`, in their 64-bit words. */
const RING_OFFSET = { producer: 0, consumer: 1, entries: 2, flags: 3, words: 4 } as const;
const STATISTICS = { rxDropped: 0, rxRingFull: 3, words: 6 } as const;
/** XDP's headroom, the Ethernet header and tags, and what drivers keep behind a frame. */
const CHUNK_OVERHEAD = 256 + 22;
const PAGE_OVERHEAD = CHUNK_OVERHEAD + 320;
const CHUNK_BYTES = { small: 2048, page: 4096 } as const;
const MAX_QUEUES = 64;
/** Linux frees a queue some time after its last socket has closed. */
const BUSY = { tries: 100, millis: 10 } as const;

function read(fd: number, option: number, words: number): BigUint64Array {
  const values = new BigUint64Array(words);
  check(() => libc().getsockopt(fd, SOL_XDP, option, values, Int32Array.of(values.byteLength)), "ask an XDP socket");
  return values;
}

/** Where each part of one of XDP_RINGS lies in its mapping. */
export function ringOffsets(fd: number, ring: number): Record<"producer" | "consumer" | "entries" | "flags", number> {
  const all = read(fd, XDP.MMAP_OFFSETS, XDP_RINGS.length * RING_OFFSET.words);
  const at = (word: number): number => Number(all[ring * RING_OFFSET.words + word]);
  const { producer, consumer, entries, flags } = RING_OFFSET;
  return { producer: at(producer), consumer: at(consumer), entries: at(entries), flags: at(flags) };
}

/** The frames that a socket has had no room for, since it was opened. */
export function xdpDrops(fd: number): number {
  const counts = read(fd, XDP.STATISTICS, STATISTICS.words);
  return Number(counts[STATISTICS.rxDropped]) + Number(counts[STATISTICS.rxRingFull]);
}

function setUp({ fd, umem, umemBytes }: XdpQueue, chunkBytes: number, address: Uint32Array): void {
  const set = (option: number, value: ArrayBufferView): number =>
    libc().setsockopt(fd, SOL_XDP, option, value, value.byteLength);
  const bind = (): number => libc().bind(fd, address, address.byteLength);
  // Linux pins the pages, and has no further need of this mapping.
  whileMapped(umem, umemBytes, (start) => {
    check(() => set(XDP.UMEM_REG, BigUint64Array.from([start, umemBytes, chunkBytes], BigInt)), "lock the UMEM");
  });
  for (const { option, entries } of XDP_RINGS) check(() => set(option, Int32Array.of(entries)), "make an XDP ring");
  // Without this, which came with Linux 6.17, a system call sends 32 frames at most.
  set(XDP.MAX_TX_SKB_BUDGET, Int32Array.of(XdpLimit.TX_ENTRIES));
  for (let tries = 1; ; tries++) {
    const result = attempt(bind);
    if (result === 0) return;
    if (result !== -constants.errno.EBUSY || tries === BUSY.tries) break;
    isReady(umem, 0, BUSY.millis * NANOS_PER_MILLI);
  }
  check(bind, "bind an XDP socket");
}

function explain(error: unknown, name: string, hasChains: boolean): unknown {
  const code = String(codeOf(error));
  const instead = `use interface:${name} (createInterfaceWire) instead`;
  const inUse = `another XDP program or socket is on it; end that, or ${instead}`;
  const unsupported = `${messageOf(error)}; XDP needs Linux ${hasChains ? "6.6 at this MTU" : "5.9"} or newer, so ${instead}`;
  const reasons: Record<string, string> = {
    EPERM: "not permitted; run as root, or with the capabilities CAP_NET_RAW, CAP_NET_ADMIN and CAP_BPF",
    ENOBUFS: 'its buffers are over the limit on locked memory; raise "ulimit -l"',
    EBUSY: inUse,
    EEXIST: inUse,
    EAFNOSUPPORT: `this kernel has no AF_XDP; ${instead}`,
    EINVAL: unsupported,
    ENOTSUP: unsupported,
  };
  const reason = reasons[code];
  return reason ? new SystemError(code, `cannot open the interface ${name} for XDP: ${reason}`) : error;
}

export function openXdpSockets({ name, index, mtu }: InterfaceState): XdpSockets {
  const chunkBytes = mtu + CHUNK_OVERHEAD <= CHUNK_BYTES.small ? CHUNK_BYTES.small : CHUNK_BYTES.page;
  const hasChains = mtu + PAGE_OVERHEAD > CHUNK_BYTES.page;
  const fds: number[] = [];
  const keep = (fd: number): number => fds[fds.push(fd) - 1] as number;
  const close = (): void => {
    for (const fd of fds.splice(0).reverse()) closeSync(fd);
  };
  const open = (_: unknown, queue: number): XdpQueue => {
    const fd = keep(check(() => libc().socket(AF_XDP, SOCK_RAW | O_CLOEXEC, 0), "open an XDP socket"));
    const umemBytes = (XdpLimit.RX_ENTRIES + XdpLimit.TX_ENTRIES) * chunkBytes;
    const opened = { fd, umem: keep(createSealedFile("umem", umemBytes)), umemBytes };
    // Asked for neither copying nor zero-copy, Linux takes zero-copy where the driver has it.
    const flags = XDP_USE.NEED_WAKEUP | (hasChains ? XDP_USE.SG : 0);
    setUp(opened, chunkBytes, Uint32Array.of(AF_XDP | (flags << 16), index, queue, 0));
    return opened;
  };
  try {
    const length = countRxQueues(name);
    const remedy = `lower that with "ethtool -L ${name} combined ${MAX_QUEUES}"`;
    ensure(length <= MAX_QUEUES, `${name} has ${length} queues, and the most is ${MAX_QUEUES}: ${remedy}`, RangeError);
    const queues = Array.from({ length }, open);
    const sockets = queues.map(({ fd }) => fd);
    attachProgram(index, sockets, hasChains, keep);
    makePromiscuous(keep(createPacketSocket()), index);
    const isZeroCopy = sockets.every((fd) => Number(read(fd, XDP.OPTIONS, 1)[0]) & XDP_OPTIONS_ZEROCOPY);
    return {
      queues,
      chunkBytes,
      maxFrame: hasChains ? Number.POSITIVE_INFINITY : chunkBytes - CHUNK_OVERHEAD,
      isZeroCopy,
      close,
    };
  } catch (error) {
    close();
    throw explain(error, name, hasChains);
  }
}
