/** Hands out queue ids. Each type gets one run of them: DPDK keeps only the last chunk of a type. */
import { Doorbells } from "../../abi/records/bus.js";
import { QueueType, Virtchnl } from "../../abi/virtchnl-constants.js";
import { QueueRegisterChunk } from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Vport, VportShape } from "../vport/vport.js";
import { Refuse } from "./refusals.js";

export interface QueueCounts {
  numTxQ: number;
  numTxComplq: number;
  numRxQ: number;
  numRxBufq: number;
}

export interface Run {
  readonly type: number;
  readonly start: number;
  readonly count: number;
}

/** Changes nothing. Completion and buffer queues exist only in the split-queue model. */
export function findRuns(owner: FunctionState, shape: VportShape, counts: QueueCounts): Run[] {
  const wanted: [number, number][] = [
    [QueueType.TX, counts.numTxQ],
    [QueueType.RX, counts.numRxQ],
    [QueueType.TX_COMPLETION, shape.txqModel === Virtchnl.QUEUE_MODEL_SPLIT ? counts.numTxComplq : 0],
    [QueueType.RX_BUFFER, shape.rxqModel === Virtchnl.QUEUE_MODEL_SPLIT ? counts.numRxBufq : 0],
  ];
  return wanted
    .filter(([, count]) => count > 0)
    .map(([type, count]) => {
      const taken = owner.queueIdsTaken(type);
      const start = taken.findIndex(
        (_, id) => id + count <= taken.length && !taken.slice(id, id + count).includes(true),
      );
      ensure(start >= 0, `${count} queues of type ${type} are more than this function has free`, Refuse.ENOSPC);
      return { type, start, count };
    });
}

/** Returns the chunks that describe them. */
export function grantRuns(vport: Vport, runs: readonly Run[]): Uint8Array[] {
  return runs.map(({ type, start, count }) => {
    for (let id = start; id < start + count; id++) vport.addQueue(type, id);
    const tail = vport.host.doorbells.offsetOf(type, start);
    return QueueRegisterChunk.encode({
      type,
      startQueueId: start,
      numQueues: count,
      qtailRegStart: BigInt(tail),
      qtailRegSpacing: tail && Doorbells.SPACING,
    });
  });
}
