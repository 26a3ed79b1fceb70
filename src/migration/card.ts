/** Frames that belong to no function: in the wire's rings, and between workers. */

import { FrameEntry, VirtioNet } from "../abi/records/bus.js";
import { Limit } from "../abi/records/limits.js";
import { DROP_REASONS, Drop, dropReason } from "../abi/records/outcomes.js";
import { Frame } from "../abi/records/packet.js";
import { WireMode } from "../abi/records/worker.js";
import type { Device } from "../device/device.js";
import { SHORTEST_FRAME } from "../device/pci/state/schema.js";
import { loadFrame, loadProgress, saveProgress, saveVerdict } from "../device/vport/in-flight-state.js";
import type { RxQueue } from "../device/vport/rx-queue.js";
import type { BlockSender, BlockStore } from "../driver/state/memory.js";
import { paired, writeDrops } from "../driver/state/records.js";
import type { FrameQueue } from "../engine/frame-queue.js";
import { ensure } from "../engine/validation.js";
import { fromBase64, saveDrops, toBase64 } from "../saved-state/values.js";
import type { SavedCard, SavedWireFrame } from "./schema.js";

function rxQueuesOf({ vports }: Device): RxQueue[] {
  return vports.flatMap((vport) => vport?.rx.filter(({ isReady }) => isReady) ?? []);
}

function saveWireFrame(memory: BlockSender, ring: FrameQueue, frame: number): SavedWireFrame {
  return {
    block: memory.add(frame, ring.field(frame, "length")),
    request: toBase64(memory.instance.bytes.subarray(frame - VirtioNet.HEADER_BYTES, frame)),
    queue: ring.field(frame, "queue"),
  };
}

export function saveCard(memory: BlockSender, device: Device): SavedCard {
  const { engine, wire } = device;
  const drops = device.drops();
  const queues = new Map(rxQueuesOf(device).map((queue) => [queue.record.address, queue]));
  const handoffs = device.handoffs.flatMap((ring) => {
    const worker = device.workers.records.findIndex(({ waker }) => waker.address === ring.record.producer);
    return ring.waiting().flatMap((address) => {
      const frame = Frame.at(engine, address);
      const queue = queues.get(frame.queue);
      if (!queue) {
        drops.queueStopped++;
        return [];
      }
      const block = memory.add(frame.data, frame.length);
      return { ...saveVerdict(engine, frame), block, worker, function: queue.host.id, queue: queue.id };
    });
  });
  // A wire that discards never takes anything out of its rings.
  const isKept = device.record.wireMode === WireMode.RING;
  return {
    drops: saveDrops(drops),
    incoming: wire.ingress.waiting().map((frame) => {
      const { mtu, segments, drop } = FrameEntry.at(engine, frame - FrameEntry.bytes);
      return { ...saveWireFrame(memory, wire.ingress, frame), mtu, segments, dropped: dropReason(drop) ?? null };
    }),
    incomingProgress: saveProgress(device, wire.record.progress),
    outgoing: wire.egress.map((ring) =>
      (isKept ? ring.waiting() : []).map((frame) => saveWireFrame(memory, ring, frame)),
    ),
    handoffs,
  };
}

/** Returns the address of `length` bytes behind a blank header. */
function append(ring: FrameQueue, length: number): number {
  const frame = ring.reserve(length);
  ensure(frame, "the saved NIC has more frames in one of the card's rings than it holds");
  ring.engine.bytes.fill(0, frame - FrameEntry.bytes, frame);
  ring.commit(length);
  return frame;
}

function loadWireFrame(memory: BlockStore, ring: FrameQueue, saved: SavedWireFrame, fields: object = {}): void {
  const { engine } = ring;
  const bytes = memory.get(saved.block);
  const frame = append(ring, bytes.length);
  engine.write(frame, bytes);
  engine.bytes.set(fromBase64(saved.request), frame - VirtioNet.HEADER_BYTES);
  Object.assign(FrameEntry.at(engine, frame - FrameEntry.bytes), { queue: saved.queue, ...fields });
}

function loadHandoffs(memory: BlockStore, device: Device, handoffs: SavedCard["handoffs"]): void {
  const queues = new Map(rxQueuesOf(device).map((queue) => [`${queue.host.id}/${queue.id}`, queue]));
  for (const saved of handoffs) {
    const queue = queues.get(`${saved.function}/${saved.queue}`);
    const [from, to] = [device.workerFor(saved.worker).waker.address, queue?.owner?.waker.address];
    const ring = device.handoffs.find(({ record }) => record.producer === from && record.consumer === to);
    ensure(queue && ring, `no frame can go from worker ${saved.worker} to Rx queue ${saved.queue}`);
    const bytes = memory.get(saved.block, Limit.FRAME);
    ensure(bytes.length >= SHORTEST_FRAME, `a frame between workers has only ${bytes.length} bytes`);
    const frame = Frame.at(device.engine, append(ring, Frame.bytes + bytes.length));
    loadFrame(device.engine, frame, frame.address + Frame.bytes, bytes, saved);
    frame.queue = queue.record.address;
  }
}

/** After the functions. `takesRequests` says that the wire can finish checksums and segment. */
export function loadCard(memory: BlockStore, device: Device, saved: SavedCard, takesRequests: boolean): void {
  const { wire, engine } = device;
  const { wireMode } = device.record;
  const outgoing = saved.outgoing.flat();
  ensure(
    (saved.incoming.length === 0 || wireMode !== WireMode.LOOPBACK) &&
      (outgoing.length === 0 || wireMode === WireMode.RING),
    "frames wait in the saved NIC's wire, so it needs a wire of your own",
  );
  ensure(
    takesRequests || outgoing.every(({ request }) => fromBase64(request).every((byte) => byte === 0)),
    "frames wait for a TAP to finish their checksums, so the saved NIC needs a TAP",
  );
  writeDrops(engine, device.workerFor(0).drops, saved.drops);
  for (const { mtu, segments, dropped, ...frame } of saved.incoming) {
    const drop = dropped ? Drop.RUNT + DROP_REASONS.indexOf(dropped) : Drop.NONE;
    loadWireFrame(memory, wire.ingress, frame, { mtu, segments, drop });
  }
  loadProgress(device, wire.record.progress, saved.incomingProgress);
  for (const [ring, frames] of paired(wire.egress, saved.outgoing, "outgoing rings")) {
    for (const frame of frames) loadWireFrame(memory, ring, frame);
  }
  loadHandoffs(memory, device, saved.handoffs);
  for (const ring of [wire.ingress, ...wire.egress, ...device.handoffs]) ring.publish();
}
