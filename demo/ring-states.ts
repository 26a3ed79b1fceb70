/** Reads one queue pair's rings: the device's positions from its ring dump, and the driver's from its records. */
import { FlowTx, Idpf, RxBuffer, RxCompletion, TxCompletion } from "../src/abi/descriptors.js";
import type { View } from "../src/abi/layout.js";
import { CompletionRing, type RefillQueue } from "../src/abi/records/driver.js";
import { QueueType } from "../src/abi/virtchnl-constants.js";
import type { DecodedDescriptor } from "../src/diagnostics/descriptors.js";
import { dumpRings, RING_TYPES, type RingDump } from "../src/diagnostics/ring-dump.js";
import type { PortControl } from "../src/driver/control/port-control.js";
import type { Nic } from "../src/index.js";

export type RingKey = "buffer-large" | "buffer-small" | "rx" | "refill-large" | "refill-small" | "tx" | "completion";

export interface Slot {
  readonly bytes: Uint8Array;
  readonly descriptor: DecodedDescriptor;
}

export interface RingState {
  /** The reader's next slot. */
  readonly head: number;
  /** The writer's next slot. */
  readonly tail: number;
  /** The GEN value of the writer's lap. Null where a tail register tells the reader what is new. */
  readonly phase: number | null;
  readonly slots: readonly Slot[];
}

const REFILL_ENTRY_BYTES = 4;

function readRefill({ parts: { engine } }: Nic, { entries, producer, consumer }: View<typeof RefillQueue>): RingState {
  const slots = Array.from({ length: producer.size }, (_, slot): Slot => {
    const address = entries + slot * REFILL_ENTRY_BYTES;
    const word = engine.load(address);
    return {
      bytes: engine.bytes.slice(address, address + REFILL_ENTRY_BYTES),
      descriptor: { kind: "refill", gen: word & Idpf.RFL_BI_GEN_M ? 1 : 0, id: word & Idpf.RFL_BI_BUFID_M },
    };
  });
  return { head: consumer.next, tail: producer.next, phase: producer.phase, slots };
}

export function readRings(nic: Nic, queue: number): Record<RingKey, RingState> {
  const { pf, driver, engine } = nic.parts;
  const { vport, rings } = driver.controls[0] as PortControl;
  const [sender, receiver] = [rings.senders[queue], rings.receivers[queue]];
  if (!sender || !receiver) throw new RangeError(`there is no queue ${queue}`);

  /** Where the device is the writer, its own position is the tail, and only the driver knows the head. */
  const read = (type: number, index: number, stride: number, driverHead?: number): RingState => {
    const selection = { type: RING_TYPES[type], id: vport.idOf(type, index), count: Idpf.MAX_DESCS };
    const { base, head, tail, phase, descriptors } = dumpRings(pf, selection)[0] as RingDump;
    const slots = descriptors.map(({ index: slot, descriptor }) => ({
      descriptor,
      bytes: pf.dma.read(BigInt(base) + BigInt(slot * stride), stride) ?? new Uint8Array(),
    }));
    return { head: driverHead ?? head, tail: tail ?? head, phase, slots };
  };
  return {
    "buffer-large": read(QueueType.RX_BUFFER, 2 * queue, RxBuffer.bytes),
    "buffer-small": read(QueueType.RX_BUFFER, 2 * queue + 1, RxBuffer.bytes),
    rx: read(QueueType.RX, queue, RxCompletion.bytes, receiver.position.next),
    "refill-large": readRefill(nic, receiver.large.refill),
    "refill-small": readRefill(nic, receiver.small.refill),
    tx: read(QueueType.TX, queue, FlowTx.bytes),
    completion: read(
      QueueType.TX_COMPLETION,
      queue,
      TxCompletion.bytes,
      CompletionRing.at(engine, sender.completionRing).position.next,
    ),
  };
}

/** Written, and not read yet. */
export function isWaiting({ head, tail, slots: { length } }: RingState, slot: number): boolean {
  return (slot - head + length) % length < (tail - head + length) % length;
}
