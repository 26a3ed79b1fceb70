/** Packets that the device has begun and not finished: half sent, waiting for their time, or waiting for buffers. */
import { FlowTx } from "../../abi/descriptors.js";
import type { View } from "../../abi/layout.js";
import { join } from "../../abi/lists.js";
import { formatMac } from "../../abi/mac.js";
import { FrameStatus } from "../../abi/packet-types.js";
import type { Frame } from "../../abi/records/packet.js";
import { Coalescing, Merge, PacedCell, PacedPacket, Pacer } from "../../abi/records/queues.js";
import type { Progress } from "../../abi/records/switch.js";
import type { Engine } from "../../engine/engine.js";
import { ensure } from "../../engine/validation.js";
import { fromBase64, toBase64 } from "../../saved-state/values.js";
import type { DataPlane } from "../data-plane/data-plane.js";
import type { SavedProgress, SavedRxQueue, SavedTxQueue, SavedVerdict } from "../pci/state/schema.js";
import type { RxQueue } from "./rx-queue.js";
import type { TxQueue } from "./tx-queue.js";

const INTEL_STATUS = 0xffff;

/** Slots differ from card to card, so vports are named by their addresses. */
export function saveProgress({ engine, vports }: DataPlane, progress: View<typeof Progress>): SavedProgress {
  const isServed = (slot: number): boolean =>
    (((engine.bytes[progress.served + (slot >> 3)] ?? 0) >> (slot & 7)) & 1) > 0;
  const served = progress.isPartial ? vports.flatMap((vport, slot) => (vport && isServed(slot) ? vport.mac : [])) : [];
  return { segments: progress.segments, served: served.map(formatMac) };
}

export function loadProgress(
  { engine, vports }: DataPlane,
  progress: View<typeof Progress>,
  saved: SavedProgress,
): void {
  Object.assign(progress, { segments: saved.segments, isPartial: saved.served.length > 0 });
  if (saved.served.length === 0) return;
  for (const [slot, vport] of vports.entries()) {
    if (vport && saved.served.includes(formatMac(vport.mac))) {
      Atomics.or(engine.bytes, progress.served + (slot >> 3), 1 << (slot & 7));
    }
  }
}

/** In the order in which they will leave. */
export function savePaced({ host: { engine }, record }: TxQueue): SavedTxQueue["paced"] {
  if (!record.pacer) return [];
  const { heap, cells, count } = Pacer.at(engine, record.pacer);
  const packets = Array.from({ length: count }, (_, at) => PacedPacket.at(engine, heap + at * PacedPacket.bytes));
  packets.sort((a, b) => a.due - b.due || Number(a.order - b.order));
  return packets.map(({ due, first, count: descriptorCount }) => {
    const descriptors: Uint8Array[] = [];
    for (let index = first; descriptors.length < descriptorCount; ) {
      const { descriptor, next } = PacedCell.at(engine, cells + index * PacedCell.bytes);
      descriptors.push(engine.bytes.subarray(descriptor, descriptor + FlowTx.bytes));
      index = next;
    }
    return { due, descriptors: toBase64(join(descriptors)) };
  });
}

/** `dueAt` turns a saved time into one on this engine's clock. */
export function loadPaced(queue: TxQueue, paced: SavedTxQueue["paced"], dueAt: (saved: number) => number): void {
  const { engine } = queue.host;
  for (const { due, descriptors } of paced) {
    ensure(queue.owner && queue.record.pacer, `Tx queue ${queue.id} holds paced packets but does not pace`);
    const { job } = queue.owner;
    const bytes = fromBase64(descriptors);
    ensure(bytes.length % FlowTx.bytes === 0, `a paced packet of Tx queue ${queue.id} ends inside a descriptor`);
    engine.bytes.set(bytes, job.descriptors);
    job.descriptorCount = bytes.length / FlowTx.bytes;
    const isAdmitted = engine.exports.admit(queue.record.pacer, job.address, dueAt(due));
    ensure(isAdmitted, `Tx queue ${queue.id} holds more paced descriptors than its ring has`);
  }
}

/** The bytes alone would not do: a short frame is judged before it is padded, and stripped tags are gone from them. */
export function saveVerdict(engine: Engine, frame: View<typeof Frame>): SavedVerdict {
  engine.exports.settle(frame.address);
  const { ptype, status, hash, tag1, tag2 } = frame;
  return {
    packetType: ptype,
    status: status & INTEL_STATUS,
    hasUdpChecksum: !(status & FrameStatus.NO_UDP_CHECKSUM),
    hash,
    vlan: tag1,
    outerVlan: status & FrameStatus.L2TAG2P ? tag2 : null,
  };
}

/** Offsets into the frame always come from the parser, never from the saved state. */
export function loadFrame(
  engine: Engine,
  frame: View<typeof Frame>,
  data: number,
  bytes: Uint8Array,
  saved: SavedVerdict,
): void {
  engine.bytes.fill(0, frame.address, data);
  engine.bytes.set(bytes, data);
  Object.assign(frame, { data, length: bytes.length });
  engine.exports.inspect(frame.address);
  const extras =
    (saved.hasUdpChecksum ? 0 : FrameStatus.NO_UDP_CHECKSUM) | (saved.outerVlan === null ? 0 : FrameStatus.L2TAG2P);
  Object.assign(frame, {
    end: frame.ptype === saved.packetType ? frame.end : 0,
    ptype: saved.packetType,
    status: saved.status | extras,
    seed: 0,
    hash: saved.hash,
    tag1: saved.vlan,
    tag2: saved.outerVlan ?? 0,
  });
}

function mergesOf({ host, record }: RxQueue): View<typeof Merge>[] {
  const length = record.merges ? Coalescing.FLOWS : 0;
  return Array.from({ length }, (_, at) => Merge.at(host.engine, record.merges + at * Merge.bytes));
}

/** Makes each a whole packet that takes no more segments. */
export function sealMerges(queue: RxQueue): void {
  for (const { segments, address } of mergesOf(queue)) {
    if (segments > 0 && queue.owner) queue.host.engine.exports.sealMerge(address, queue.owner.layers.inner.address);
  }
}

/** Once they are sealed. */
export function saveMerged(queue: RxQueue): SavedRxQueue["merged"] {
  const { engine } = queue.host;
  return mergesOf(queue)
    .filter(({ segments }) => segments > 0)
    .map(({ frame, segments }) => ({
      ...saveVerdict(engine, frame),
      frame: toBase64(engine.bytes.subarray(frame.data, frame.data + frame.length)),
      segments,
      segmentBytes: frame.segmentBytes,
    }));
}

export function loadMerged(queue: RxQueue, merged: SavedRxQueue["merged"]): void {
  const merges = mergesOf(queue);
  for (const [at, saved] of merged.entries()) {
    const merge = merges[at];
    ensure(merge, `Rx queue ${queue.id} holds merged packets but does not coalesce`);
    const { frame } = merge;
    loadFrame(queue.host.engine, frame, merge.bytes, fromBase64(saved.frame), saved);
    frame.segmentBytes = saved.segmentBytes;
    if (saved.segments > 1) frame.status |= FrameStatus.COALESCED;
    Object.assign(merge, { segments: saved.segments, isClosed: true });
  }
  queue.record.openMerges = merged.length;
}
