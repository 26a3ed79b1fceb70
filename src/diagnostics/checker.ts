/** Sets the data path's checks up, and collects what they and the mailbox find. */
import { BufferCheck, Debt, TxCheck } from "../abi/records/checker.js";
import { RxFeature, TxFeature } from "../abi/records/queues.js";
import { Finding as FindingRecord, Findings, Worker } from "../abi/records/worker.js";
import { nameOf, Op, QueueType, Status } from "../abi/virtchnl-constants.js";
import type { Device } from "../device/device.js";
import type { Exchange, PciFunction } from "../device/pci/function.js";
import type { Vport } from "../device/vport/vport.js";
import { type DecodedDescriptor, decodeRxBuffer, decodeSingleRx, decodeTx } from "./descriptors.js";
import { explain, type FindingRule } from "./finding-rules.js";
import type { FindingLog } from "./findings.js";
import { RING_TYPES, type RingType } from "./ring-dump.js";

/** Other refusals are the device's own: an operation that it lacks, a quota, or a policy. */
const REFUSALS: Readonly<Record<number, FindingRule>> = {
  [Status.ERR_ESM]: "operationOrder",
  [Status.ERR_EBUSY]: "operationOrder",
  [Status.ERR_EINVAL]: "badRequest",
  [Status.ERR_ENXIO]: "badRequest",
};

const DESCRIPTOR_BYTES = FindingRecord.offsets.violation;

function decode(type: number, bytes: Uint8Array): DecodedDescriptor | null {
  // The data path leaves it blank when no descriptor is at fault.
  if (bytes.every((byte) => byte === 0)) return null;
  if (type === QueueType.TX) return decodeTx(bytes);
  return type === QueueType.RX_BUFFER ? decodeRxBuffer(bytes) : decodeSingleRx(bytes, false);
}

export class Checker {
  readonly #lost: number[];

  constructor(
    readonly device: Device,
    readonly log: FindingLog,
    readonly isStrict: boolean,
  ) {
    this.#lost = device.workers.records.map(() => 0);
  }

  watch(owner: PciFunction): void {
    const place = { function: owner.id, queue: null, index: null };
    owner.mailboxFailureListeners.add((message) =>
      this.log.add({ rule: "dmaUnmapped", ...place, descriptor: null, message }),
    );
    if (!this.isStrict) return;
    owner.exchangeListeners.add(({ request, reply, reason = "" }: Exchange) => {
      const rule = REFUSALS[reply?.status ?? Status.SUCCESS];
      if (!rule) return;
      const descriptor = { kind: "request", op: nameOf(Op, request.op), length: request.payload.length };
      this.log.add({ rule, ...place, descriptor, message: reason });
    });
  }

  compile(vport: Vport): void {
    if (!this.isStrict) return;
    this.#compileTx(vport);
    for (const { record, bufferQueues } of vport.rx.filter(({ isEnabled }) => isEnabled)) {
      record.features |= RxFeature.CHECKED;
      for (const bufferQueue of bufferQueues)
        bufferQueue.record.checker = bufferQueue.block("checker", BufferCheck.bytes);
    }
  }

  /** Empties each worker's ring of findings. The workers may be running. */
  collect(): void {
    const { engine } = this.device;
    for (const worker of this.device.workers.records) {
      const written = engine.load(worker.address + Worker.offsets.findingsWritten);
      let read = worker.findingsRead;
      if (read === written) continue;
      for (; read !== written; read = (read + 1) >>> 0) {
        this.#take(worker.findings + (read % Findings.ENTRIES) * FindingRecord.bytes);
      }
      engine.store(worker.address + Worker.offsets.findingsRead, read);
      const lost = worker.findingsLost;
      this.log.addUnnamed((lost - (this.#lost[worker.index] ?? 0)) >>> 0);
      this.#lost[worker.index] = lost;
    }
  }

  #take(address: number): void {
    const { engine } = this.device;
    const { violation, value, functionId, type, id, index, descriptor } = FindingRecord.at(engine, address);
    const { rule, message } = explain(violation, value);
    this.log.add({
      rule,
      function: functionId,
      queue: { type: RING_TYPES[type] as RingType, id },
      index,
      descriptor: decode(type, engine.bytes.slice(descriptor, descriptor + DESCRIPTOR_BYTES)),
      message,
    });
  }

  /** A queue that has been disabled takes its part of a shared debt with it, so each debt is added up afresh. */
  #compileTx({ tx, completionQueues }: Vport): void {
    const { engine } = this.device;
    const debts = new Map(completionQueues.map((queue) => [queue, Debt.at(engine, queue.block("debt", Debt.bytes))]));
    for (const debt of debts.values()) debt.owed = 0;
    for (const queue of tx.filter(({ isEnabled }) => isEnabled)) {
      const { record } = queue;
      const check = TxCheck.at(engine, queue.block("checker", TxCheck.bytes));
      if (record.checker !== check.address) check.scanned = queue.ring.position.next;
      record.checker = check.address;
      record.features |= TxFeature.CHECKED;
      const debt = queue.completions && debts.get(queue.completions);
      if (!debt) continue;
      check.debt = debt.address;
      debt.owed += check.owed;
    }
  }
}
