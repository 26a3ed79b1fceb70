/** Where everything of a driver lies in its one block of memory. It depends on its role and its configuration alone. */
import { FlowTx, Idpf, RxBuffer, RxCompletion, TxCompletion } from "../../abi/descriptors.js";
import { alignUp, CACHE_LINE } from "../../abi/layout.js";
import {
  BufferPrefix,
  BufferRing,
  CompletionRing,
  HeaderBuffer,
  Lcore,
  Mempool,
  Packet,
  Receiver,
  Sender,
  Timebase,
} from "../../abi/records/driver.js";
import { Limit } from "../../abi/records/limits.js";
import { MailboxDescriptor } from "../../abi/virtchnl-messages.js";
import { STAGING_BYTES } from "../../engine/instance.js";
import type { DriverConfig } from "../config.js";

const PAGE = 1 << Limit.PAGE_SHIFT;
const WORD = 4;
const BURST_AREA_BYTES = 65_536 * Packet.bytes;
const THREAD_BURST_AREA_BYTES = 16_384 * Packet.bytes;
/** Spare buffers that each thread may keep to itself, and how many move at a time. */
const COMMON_CACHE = { limit: 256, batch: 64 };
/** Two bursts of the usual size can be read as flat packets, however few buffers are spare. */
const LEAST_MERGED_BUFFERS = 64;
/** What a driver should take at most, which leaves the device room in a memory of 4 GiB. */
const BUDGET_BYTES = 2 ** 32 - 2 ** 26;

export interface DriverRole {
  /** Other threads may take its queues, and each then needs room for its bursts. */
  readonly lendsQueues: boolean;
  /** Each common size has a buffer for every Tx and Rx slot, though Rx posts only some. With many slots, this many are left over. */
  readonly mostSlack: number;
}

/** Many VFs may have to fit into the one memory, so they get little beyond what their options promise. */
export const DRIVER_ROLES = {
  pf: { lendsQueues: true, mostSlack: 16_384 },
  vf: { lendsQueues: false, mostSlack: 1024 },
} as const satisfies Record<string, DriverRole>;

export interface MempoolPlan {
  readonly record: number;
  readonly bufferBytes: number;
  /** With its prefix each buffer takes an odd number of cache lines, so that buffers spread over all cache sets. */
  readonly stride: number;
  readonly count: number;
  readonly limit: number;
  readonly batch: number;
  /** The first buffer's header. */
  readonly start: number;
}

export interface LcorePlan {
  readonly record: number;
  readonly staging: number;
  readonly burstArea: number;
  readonly burstAreaBytes: number;
}

export interface RingPlan {
  readonly record: number;
  readonly descriptors: number;
  readonly size: number;
}

export interface BufferRingPlan extends RingPlan {
  readonly payloads: number;
  readonly headers: number;
}

export interface SenderPlan extends RingPlan {
  readonly inFlight: number;
  readonly tags: number;
  readonly halfDone: number;
}

export interface ReceiverPlan extends RingPlan {
  /** The entries of its refill queue for each buffer queue. */
  readonly refills: readonly number[];
}

export interface PortPlan {
  readonly senders: readonly SenderPlan[];
  readonly receivers: readonly ReceiverPlan[];
  readonly completionRings: readonly RingPlan[];
  /** For each group of Rx queues: the large buffers' buffer queue, then in the split model the small ones'. */
  readonly bufferRings: readonly (readonly BufferRingPlan[])[];
}

export interface MailboxPlan {
  readonly sendRing: number;
  readonly receiveRing: number;
  readonly sendBuffers: number;
  readonly receiveBuffers: number;
}

export interface DriverPlan {
  readonly mailbox: MailboxPlan;
  readonly timebase: number;
  readonly mempools: readonly MempoolPlan[];
  /** This thread's, then one for each queue pair that another thread might take. */
  readonly lcores: readonly LcorePlan[];
  readonly ports: readonly PortPlan[];
  /** Rings and buffers: the only part that the device may reach. */
  readonly shared: Extent;
  readonly own: Extent;
}

export interface Extent {
  readonly start: number;
  readonly bytes: number;
}

class Arena {
  #used = 0;

  constructor(readonly start: number) {}

  take(bytes: number, alignment = CACHE_LINE): number {
    const offset = alignUp(this.#used, alignment);
    this.#used = offset + bytes;
    return this.start + offset;
  }

  get extent(): Extent {
    return { start: this.start, bytes: alignUp(this.#used, PAGE) };
  }
}

function times<T>(count: number, make: (index: number) => T): T[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

/** How many descriptors pass between requests for a report of the ring's head. */
export function reportGap(ringSize: number): number {
  return Math.min(Idpf.TX_SPLITQ_RE_MIN_GAP, ringSize >> 2);
}

/** A completion ring has no tail, so it must hold all that its queues can be owed at once, and their markers. */
export function completionRingSize({ ringSize, ruleMiss, queues, txQueuesPerCompletionQueue }: DriverConfig): number {
  const owed = ringSize * (ruleMiss ? 2 : 1) + Math.ceil(ringSize / reportGap(ringSize)) + 2;
  return Math.min(queues, txQueuesPerCompletionQueue) * owed;
}

/** `excess` bytes are saved, as far as may be, on the small buffers that Rx does not post: a large one can stand in for each. */
function planMempools(
  config: DriverConfig,
  role: DriverRole,
  shared: Arena,
  own: Arena,
  excess: number,
): MempoolPlan[] {
  const { spareBuffers: spare, ringSize } = config;
  const pairs = config.ports * config.queues;
  const slots = pairs * ringSize;
  const countFor = (posted: number): number =>
    slots + Math.min(slots, posted + role.mostSlack) + (pairs + 1) * COMMON_CACHE.limit + spare;
  const postedSmall = config.rxModel === "split" ? slots >> 1 : 0;
  const spared = Math.ceil(excess / (BufferPrefix.BYTES + Idpf.HDR_BUF_SIZE));
  const leastSmall = postedSmall > 0 ? slots + postedSmall + (pairs + 1) * COMMON_CACHE.limit : 0;
  const merged = config.coalescing ? LEAST_MERGED_BUFFERS : 0;
  const classes = [
    { bufferBytes: Idpf.HDR_BUF_SIZE, count: Math.max(countFor(postedSmall) - spared, leastSmall), ...COMMON_CACHE },
    { bufferBytes: 2048, count: countFor(slots - postedSmall), ...COMMON_CACHE },
    // A jumbo frame, Linux's largest TSO packet, and BIG TCP's.
    { bufferBytes: Limit.STAGE, count: spare >> 2, limit: 16, batch: 8 },
    { bufferBytes: (1 << 16) + Limit.HEADER, count: Math.max(spare >> 6, merged), limit: 1, batch: 1 },
    { bufferBytes: Limit.SUPER_FRAME + 1, count: spare >> 8, limit: 1, batch: 1 },
  ];
  return classes.map((mempool) => {
    const stride = BufferPrefix.BYTES + mempool.bufferBytes;
    return { ...mempool, stride, record: own.take(Mempool.bytes), start: shared.take(stride * mempool.count, PAGE) };
  });
}

function planPort(config: DriverConfig, shared: Arena, own: Arena): PortPlan {
  const { queues, ringSize } = config;
  const ring = (record: number, size: number, stride: number): RingPlan => ({
    record: own.take(record),
    descriptors: shared.take(size * stride),
    size,
  });
  const bufferRing = (plan: RingPlan): BufferRingPlan => ({
    ...plan,
    payloads: own.take(plan.size * WORD),
    headers: config.headerSplit ? shared.take(plan.size * HeaderBuffer.STRIDE) : 0,
  });
  const isSplitRx = config.rxModel === "split";
  // As in Linux the two buffer queues share the Rx ring's size, so completions cannot overrun it.
  const bufferRingSize = isSplitRx ? ringSize >> 1 : ringSize;
  const receivers = times(queues, () => ({
    ...ring(Receiver.bytes, ringSize, RxCompletion.bytes),
    refills: times(isSplitRx ? 2 : 1, () => own.take(bufferRingSize * WORD)),
  }));
  const groups = (sharers: number): number => Math.ceil(queues / sharers);
  return {
    receivers,
    bufferRings: isSplitRx
      ? times(groups(config.rxQueuesPerBufferQueue), () =>
          times(2, () => bufferRing(ring(BufferRing.bytes, bufferRingSize, RxBuffer.bytes))),
        )
      : receivers.map(({ descriptors }) => [
          bufferRing({ record: own.take(BufferRing.bytes), descriptors, size: ringSize }),
        ]),
    senders: times(queues, () => ({
      ...ring(Sender.bytes, ringSize, FlowTx.bytes),
      inFlight: own.take(ringSize * WORD),
      tags: own.take(ringSize * WORD),
      halfDone: own.take(ringSize),
    })),
    completionRings: times(config.txModel === "split" ? groups(config.txQueuesPerCompletionQueue) : 0, () =>
      ring(CompletionRing.bytes, completionRingSize(config), TxCompletion.bytes),
    ),
  };
}

function planAt(
  config: DriverConfig,
  role: DriverRole,
  sharedStart: number,
  ownStart: number,
  excess: number,
): DriverPlan {
  const [shared, own] = [new Arena(sharedStart), new Arena(ownStart)];
  const mailboxRing = Idpf.DFLT_MBX_Q_LEN * MailboxDescriptor.bytes;
  const mailboxBuffers = Idpf.DFLT_MBX_Q_LEN * Idpf.CTLQ_MAX_BUF_LEN;
  const mailbox = {
    sendRing: shared.take(mailboxRing),
    receiveRing: shared.take(mailboxRing),
    sendBuffers: shared.take(mailboxBuffers),
    receiveBuffers: shared.take(mailboxBuffers),
  };
  const ports = times(config.ports, () => planPort(config, shared, own));
  const mempools = planMempools(config, role, shared, own, excess);
  const lcores = times(1 + (role.lendsQueues ? config.ports * config.queues : 0), (index) => {
    const burstAreaBytes = index === 0 ? BURST_AREA_BYTES : THREAD_BURST_AREA_BYTES;
    return {
      record: own.take(Lcore.bytes),
      staging: own.take(STAGING_BYTES),
      burstArea: own.take(burstAreaBytes),
      burstAreaBytes,
    };
  });
  const timebase = own.take(Timebase.bytes);
  return { mailbox, timebase, ports, mempools, lcores, shared: shared.extent, own: own.extent };
}

/** `allocate` gives zeroed memory. Pages that are never used cost nothing, so the plan can be generous. */
export function planDriver(
  config: DriverConfig,
  role: DriverRole,
  allocate: (bytes: number, alignment: number) => number,
): DriverPlan {
  const full = planAt(config, role, 0, 0, 0);
  const excess = Math.max(0, full.shared.bytes + full.own.bytes - BUDGET_BYTES);
  const { shared, own } = excess === 0 ? full : planAt(config, role, 0, 0, excess);
  const start = allocate(shared.bytes + own.bytes, PAGE);
  return planAt(config, role, start, start + shared.bytes, excess);
}
