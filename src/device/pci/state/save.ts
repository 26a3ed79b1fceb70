/** Reads a function's present state. The workers are quiet, and nothing changes. */
import { formatMac, type Mac } from "../../../abi/mac.js";
import { RxQueueInfo, TxQueueInfo } from "../../../abi/virtchnl-messages.js";
import { saveDrops, toBase64, toMask } from "../../../saved-state/values.js";
import type { Mailbox } from "../../virtchnl/mailbox.js";
import { readTraffic, type VportCounts } from "../../vport/counters.js";
import { saveVportExtras } from "../../vport/extras-state.js";
import { saveMerged, savePaced, saveProgress } from "../../vport/in-flight-state.js";
import type { Queue } from "../../vport/queue.js";
import type { RxQueue } from "../../vport/rx-queue.js";
import type { TxQueue } from "../../vport/tx-queue.js";
import type { Vport } from "../../vport/vport.js";
import type { FunctionState } from "../function-state.js";
import {
  CAPABILITY_WORDS,
  type FunctionHeader,
  PHASES,
  type SavedCounts,
  type SavedFunction,
  type SavedQueue,
  type SavedRxQueue,
  type SavedTxQueue,
  type SavedVport,
} from "./schema.js";

/** What saving and loading need of a function. */
export interface Migratable extends FunctionState {
  readonly mailbox: Mailbox;
  reportInterrupts(): void;
  serveMailbox(): void;
}

/** The address that a vport's driver was told, where it was told so by another function. */
export const inheritedMacs = new WeakMap<Vport, Mac>();

export function saveHeader({ settings, capabilities }: FunctionState): FunctionHeader {
  const { kind, queues, vports, vectors } = settings;
  const words = CAPABILITY_WORDS.map((name) => [name, toMask(capabilities.granted[name])]);
  return { kind, queues, vports, vectors, capabilities: Object.fromEntries(words) };
}

function saveCounts({ tx, rx, txDrops, rxDrops, segmented, coalesced }: VportCounts): SavedCounts {
  return { tx, rx, txDrops: saveDrops(txDrops), rxDrops: saveDrops(rxDrops), segmented, coalesced };
}

function saveQueue<Info extends NonNullable<Queue["info"]>>(
  queue: Queue<Info>,
  layout: { encode(info: Info): Uint8Array },
): SavedQueue {
  const { id, isEnabled, interrupt, info, doorbell, ring, host } = queue;
  return {
    id,
    enabled: isEnabled,
    interrupt: interrupt ?? null,
    head: ring.position.next,
    phase: info ? ring.position.phase : 1,
    tail: doorbell && host.engine.load(doorbell),
    info: info ? toBase64(layout.encode(info)) : null,
  };
}

function saveTx(owner: FunctionState, queue: TxQueue): SavedTxQueue {
  const { label, traffic, segmented, progress } = queue.record;
  return {
    ...saveQueue(queue, TxQueueInfo),
    halted: label.halted,
    violations: label.violations,
    traffic: readTraffic(traffic),
    segmented: Number(segmented),
    progress: saveProgress(owner.dataPlane, progress),
    paced: savePaced(queue),
  };
}

function saveRx(queue: RxQueue): SavedRxQueue {
  const { label, traffic, coalesced } = queue.record;
  return {
    ...saveQueue(queue, RxQueueInfo),
    halted: label.halted,
    violations: label.violations,
    traffic: readTraffic(traffic),
    coalesced: Number(coalesced),
    merged: saveMerged(queue),
  };
}

function saveVport(owner: FunctionState, vport: Vport): SavedVport {
  const { rss } = vport;
  const { txqModel, rxqModel, defaultRxQ, numRxQ, rssAlgorithm } = vport.shape;
  const { txDrops, rxDrops } = vport.counts();
  const mac = inheritedMacs.get(vport) ?? vport.mac;
  return {
    id: vport.id,
    mac: formatMac(mac),
    enabled: vport.isEnabled,
    shape: { txqModel, rxqModel, defaultRxQ, numRxQ, rssAlgorithm },
    rss: { key: toBase64(rss.key), table: [...rss.table], hashTypes: toMask(rss.hashTypes) },
    macs: [...vport.macs].filter((other) => other !== mac).map(formatMac),
    promiscuous: vport.promiscuous,
    loopback: vport.loopback,
    ...saveVportExtras(vport),
    counts: saveCounts({ ...vport.retired, txDrops, rxDrops }),
    tx: vport.tx.map((queue) => saveTx(owner, queue)),
    rx: vport.rx.map(saveRx),
    completionQueues: vport.completionQueues.map((queue) => ({
      ...saveQueue(queue, TxQueueInfo),
      worker: queue.owner?.index ?? null,
    })),
    bufferQueues: vport.bufferQueues.map((queue) => ({
      ...saveQueue(queue, RxQueueInfo),
      worker: queue.owner?.index ?? null,
      mostPosted: queue.record.peak,
      violations: queue.record.label.violations,
    })),
  };
}

/** `clock` is when the function stopped. */
export function saveFunction(owner: Migratable, clock: number): SavedFunction {
  const { registers, waiting } = owner.mailbox;
  return {
    clock,
    workers: owner.dataPlane.record.workerCount,
    phase: PHASES[owner.phase] ?? "reset",
    capabilities: saveHeader(owner).capabilities,
    linkUp: owner.linkUp,
    mailbox: {
      registers: { ...registers },
      waiting: waiting.map(({ op, status, parameter, cookie, payload }) => ({
        op,
        status,
        parameter,
        cookie,
        payload: toBase64(payload),
      })),
    },
    vectors: owner.vectors.save(),
    counts: saveCounts(owner.retired),
    violations: { ...owner.retiredViolations },
    vports: [...owner.vports.values()].map((vport) => saveVport(owner, vport)),
  };
}
