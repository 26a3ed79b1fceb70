/** Shows a function's rings as the device sees them. It only reads, so the workers may be running. */
import { FlowTx, RxBuffer, TxCompletion } from "../abi/descriptors.js";
import { RxFormat } from "../abi/records/queues.js";
import { QueueType } from "../abi/virtchnl-constants.js";
import type { PciFunction } from "../device/pci/function.js";
import type { Queue } from "../device/vport/queue.js";
import { RxQueue } from "../device/vport/rx-queue.js";
import { CompletionQueue, TxQueue } from "../device/vport/tx-queue.js";
import {
  type DecodedDescriptor,
  type Decoder,
  decodeRxBuffer,
  decodeRxCompletion,
  decodeSingleRx,
  decodeTx,
  decodeTxCompletion,
  formatDescriptor,
  hex,
} from "./descriptors.js";

/** A Tx ring, an Rx ring, a ring of Tx completions, or a buffer queue. */
export type RingType = "tx" | "rx" | "completion" | "buffer";

/** One ring at one moment. */
export interface RingDump {
  /** 0 is the PF, and VF n is n + 1. */
  function: number;
  /** The vport's id within its function. */
  vport: number;
  /** What kind of ring it is. */
  type: RingType;
  /** Its queue's id among those of its kind. */
  id: number;
  /** "halted" by a mistake of the driver's, or "stalled" by an injected fault. */
  state: "disabled" | "running" | "halted" | "stalled";
  /** The ring's bus address. */
  base: string;
  /** How many slots it has. */
  size: number;
  /** The next slot that the device will read or write. */
  head: number;
  /** Null for the rings that have no tail register. */
  tail: number | null;
  /** The GEN value of the device's current lap. Null for the rings that have no GEN bit. */
  phase: number | null;
  /** The slots around the head, in ring order. */
  descriptors: { index: number; descriptor: DecodedDescriptor }[];
}

/** Which rings to show, and how much of them. */
export interface RingSelection {
  /** Only rings of this kind. Default: all. */
  type?: RingType;
  /** Only rings with this queue id. Default: all. */
  id?: number;
  /** Slots to decode, half of them before the head: 0 to 65,535. Default 16. */
  count?: number;
}

const DEFAULT_COUNT = 16;

export const RING_TYPES: Readonly<Record<number, RingType>> = {
  [QueueType.TX]: "tx",
  [QueueType.RX]: "rx",
  [QueueType.TX_COMPLETION]: "completion",
  [QueueType.RX_BUFFER]: "buffer",
};

function formatOf(queue: Queue): [stride: number, decode: Decoder] {
  if (queue.type === QueueType.TX) return [FlowTx.bytes, decodeTx];
  if (queue instanceof CompletionQueue) return [queue.record.stride || TxCompletion.bytes, decodeTxCompletion];
  if (!(queue instanceof RxQueue)) return [RxBuffer.bytes, decodeRxBuffer];
  const isBase = queue.record.format === RxFormat.BASE;
  return [
    RxBuffer.bytes,
    queue.ownBufferQueue ? (bytes: Uint8Array) => decodeSingleRx(bytes, isBase) : decodeRxCompletion,
  ];
}

function stateOf(queue: Queue): RingDump["state"] {
  if (!queue.isEnabled) return "disabled";
  if ((queue instanceof TxQueue || queue instanceof RxQueue) && queue.record.label.halted) return "halted";
  return queue instanceof TxQueue && queue.isStalled ? "stalled" : "running";
}

function dumpRing(queue: Queue, vport: number, count: number): RingDump {
  const { base, position } = queue.ring;
  const { size, next: head, phase } = position;
  const [stride, decode] = formatOf(queue);
  const hasGen = queue.type === QueueType.TX_COMPLETION || (queue instanceof RxQueue && !queue.ownBufferQueue);
  const first = count >= size ? 0 : head + size - (count >> 1);
  return {
    function: queue.host.id,
    vport,
    type: RING_TYPES[queue.type] as RingType,
    id: queue.id,
    state: stateOf(queue),
    base: hex(base),
    size,
    head,
    tail: hasGen ? null : queue.host.engine.load(queue.doorbell),
    phase: hasGen ? phase : null,
    descriptors: Array.from({ length: Math.min(count, size) }, (_, at) => {
      const index = (first + at) % size;
      const bytes = queue.host.dma.read(base + BigInt(index * stride), stride);
      return { index, descriptor: bytes ? decode(bytes) : { kind: "unmapped" } };
    }),
  };
}

/** The rings that the driver has configured. */
export function dumpRings(owner: PciFunction, { type, id, count = DEFAULT_COUNT }: RingSelection = {}): RingDump[] {
  const isWanted = (queue: Queue): boolean =>
    queue.info !== undefined && (id ?? queue.id) === queue.id && (!type || type === RING_TYPES[queue.type]);
  return [...owner.vports.values()].flatMap((vport) =>
    vport.queues.filter(isWanted).map((queue) => dumpRing(queue, vport.id, count)),
  );
}

export function functionName(id: number): string {
  return id === 0 ? "pf" : `vf ${id - 1}`;
}

function formatRing(ring: RingDump): string {
  const { type, id, state, base, size, head, tail, phase } = ring;
  const name = `${functionName(ring.function)} vport ${ring.vport} ${type} ${id}`;
  const title = `${name}: ${state}, ${size} slots at ${base}, head ${head}, ${tail === null ? `GEN ${phase}` : `tail ${tail}`}`;
  const lines = ring.descriptors.map(({ index, descriptor }) => {
    const marks = `${index === head ? "H" : " "}${index === tail ? "T" : " "}`;
    return `  ${marks} ${String(index).padStart(String(size).length)}  ${formatDescriptor(descriptor)}`;
  });
  return [title, ...lines].join("\n");
}

/** Rings as text: a line for each ring and each descriptor, with H at the head and T at the tail. */
export function formatRings(rings: readonly RingDump[]): string {
  return rings.map(formatRing).join("\n");
}
