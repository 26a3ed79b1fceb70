import { BaseRxdid, FlowTx, Idpf, RxBuffer, Rxdid, RxField, TxCompletion, TxField } from "../../abi/descriptors.js";
import { join, readList, readStruct } from "../../abi/lists.js";
import { Limit } from "../../abi/records/limits.js";
import { Op, QueueType, Virtchnl } from "../../abi/virtchnl-constants.js";
import {
  AddQueues,
  ConfigRxQueues,
  ConfigTxQueues,
  QueueChunk,
  QueueSelection,
  RxQueueInfo,
  TxQueueInfo,
} from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Queue } from "../vport/queue.js";
import type { RxInfo } from "../vport/rx-queue.js";
import type { TxInfo } from "../vport/tx-queue.js";
import type { Vport } from "../vport/vport.js";
import type { Handlers } from "./handler.js";
import { findRuns, grantRuns } from "./queue-grants.js";
import { Refuse } from "./refusals.js";

const MIN_RING = 2;
const SCHEDULING_MODES: readonly number[] = [Virtchnl.TXQ_SCHED_MODE_QUEUE, Virtchnl.TXQ_SCHED_MODE_FLOW];
const ADDRESS_SPACE = 1n << 64n;

/** Aligned descriptors never straddle two mappings. */
function checkRing(info: TxInfo | RxInfo, stride: number, most: number): void {
  const { ringLen, dmaRingAddr, queueId } = info;
  ensure(
    ringLen >= MIN_RING && ringLen <= most,
    `queue ${queueId} has ${ringLen} descriptors; ${MIN_RING} to ${most} are allowed`,
    Refuse.EINVAL,
  );
  ensure(
    dmaRingAddr % BigInt(stride) === 0n,
    `queue ${queueId}'s ring is not aligned to ${stride} bytes`,
    Refuse.EINVAL,
  );
  ensure(
    dmaRingAddr + BigInt(ringLen * stride) <= ADDRESS_SPACE,
    `queue ${queueId}'s ring wraps around the address space`,
    Refuse.EINVAL,
  );
}

function checkTx(vport: Vport, info: TxInfo): void {
  if (info.type === QueueType.TX_COMPLETION) {
    checkRing(info, TxCompletion.bytes, Number.POSITIVE_INFINITY);
    return;
  }
  ensure(info.type === QueueType.TX, `type ${info.type} is not a Tx queue's`, Refuse.EINVAL);
  checkRing(info, FlowTx.bytes, Idpf.MAX_DESCS);
  ensure(
    info.model === vport.shape.txqModel,
    `Tx queue ${info.queueId} has another model than its vport`,
    Refuse.EINVAL,
  );
  if (info.model === Virtchnl.QUEUE_MODEL_SINGLE) return;
  ensure(
    info.relativeQueueId <= TxField.TXD_COMPLQ_QID_M,
    `relative queue id ${info.relativeQueueId} does not fit a completion`,
    Refuse.EINVAL,
  );
  // Linux uses queue scheduling on its XDP queues whatever was negotiated, and oopses if it is refused.
  ensure(SCHEDULING_MODES.includes(info.schedMode), `there is no scheduling mode ${info.schedMode}`, Refuse.EINVAL);
}

function checkRx(vport: Vport, info: RxInfo): void {
  const { type, queueId, dataBufferSize, maxPktSize } = info;
  ensure(type === QueueType.RX || type === QueueType.RX_BUFFER, `type ${type} is not an Rx queue's`, Refuse.EINVAL);
  checkRing(info, RxBuffer.bytes, Idpf.MAX_DESCS);
  ensure(!(info.qflags & Virtchnl.RX_DESC_SIZE_16BYTE), "16-byte Rx descriptors are not implemented", Refuse.EINVAL);
  const isSingle = vport.shape.rxqModel === Virtchnl.QUEUE_MODEL_SINGLE;
  if (type === QueueType.RX_BUFFER || isSingle) {
    const fits = dataBufferSize >= Limit.MIN_RX_BUFFER && dataBufferSize <= RxField.LEN_PBUF_M;
    ensure(
      fits,
      `buffers of ${dataBufferSize} bytes are outside ${Limit.MIN_RX_BUFFER} to ${RxField.LEN_PBUF_M}`,
      Refuse.EINVAL,
    );
  }
  if (type === QueueType.RX_BUFFER) return;
  ensure(info.model === vport.shape.rxqModel, `Rx queue ${queueId} has another model than its vport`, Refuse.EINVAL);
  const [least, most] = [Limit.MIN_FRAME + Limit.FCS_BYTES, Limit.FRAME + Limit.FCS_BYTES];
  ensure(
    maxPktSize >= least && maxPktSize <= most,
    `a packet size of ${maxPktSize} is outside ${least} to ${most}`,
    Refuse.EINVAL,
  );
  ensure(
    info.hdrBufferSize <= RxField.LEN_HDR_M,
    `header buffers hold ${RxField.LEN_HDR_M} bytes at most`,
    Refuse.EINVAL,
  );
  const formats = BigInt(Rxdid.FLEX_SPLITQ_M | (isSingle ? BaseRxdid.BASE_M : 0));
  ensure(
    info.descIds & formats,
    `Rx queue ${queueId} asks for no descriptor format that the device has`,
    Refuse.EINVAL,
  );
}

function configure<Info extends TxInfo | RxInfo>(
  vport: Vport,
  infos: Info[],
  check: (vport: Vport, info: Info) => void,
): undefined {
  ensure(infos.length > 0, "the message names no queue", Refuse.EINVAL);
  const queues = infos.map((info) => {
    check(vport, info);
    const queue = vport.queue(info.type, info.queueId);
    ensure(!queue.isEnabled, `queue ${info.queueId} of type ${info.type} is configured while enabled`, Refuse.EBUSY);
    return [queue, info] as const;
  });
  for (const [queue, info] of queues) queue.configure(info);
}

function configureTx(owner: FunctionState, request: Uint8Array): undefined {
  const [{ vportId }, infos] = readList(ConfigTxQueues, TxQueueInfo, request);
  configure(owner.vport(vportId), infos, checkTx);
}

function configureRx(owner: FunctionState, request: Uint8Array): undefined {
  const [{ vportId }, infos] = readList(ConfigRxQueues, RxQueueInfo, request);
  configure(owner.vport(vportId), infos, checkRx);
}

function select(owner: FunctionState, request: Uint8Array): [Vport, Queue[]] {
  const [{ vportId }, chunks] = readList(QueueSelection, QueueChunk, request);
  const vport = owner.vport(vportId);
  ensure(chunks.length > 0, "the message names no queue", Refuse.EINVAL);
  const queues = chunks.flatMap(({ type, startQueueId, numQueues }) => {
    ensure(
      numQueues <= vport.queuesOf(type).length,
      `the vport has fewer than ${numQueues} queues of type ${type}`,
      Refuse.ENXIO,
    );
    return Array.from({ length: numQueues }, (_, at) => vport.queue(type, startQueueId + at));
  });
  return [vport, queues];
}

function enableQueues(owner: FunctionState, request: Uint8Array): undefined {
  const [vport, queues] = select(owner, request);
  vport.enableQueues(queues);
}

function disableQueues(owner: FunctionState, request: Uint8Array): undefined {
  const [vport, queues] = select(owner, request);
  vport.disableQueues(queues, true);
}

function checkNotFrozen(owner: FunctionState): void {
  ensure(!owner.adminHooks?.hasClasses, "the queue count is frozen while there are traffic classes", Refuse.EBUSY);
}

function deleteQueues(owner: FunctionState, request: Uint8Array): undefined {
  checkNotFrozen(owner);
  const [vport, queues] = select(owner, request);
  vport.deleteQueues(queues);
}

function addQueues(owner: FunctionState, request: Uint8Array): Uint8Array {
  checkNotFrozen(owner);
  const wanted = readStruct(AddQueues, request);
  const vport = owner.vport(wanted.vportId);
  const chunks = grantRuns(vport, findRuns(owner, vport.shape, wanted));
  return join([AddQueues.encode({ ...wanted, count: chunks.length }), ...chunks]);
}

export const queueHandlers: Handlers = {
  [Op.CONFIG_TX_QUEUES]: configureTx,
  [Op.CONFIG_RX_QUEUES]: configureRx,
  [Op.ENABLE_QUEUES]: enableQueues,
  [Op.DISABLE_QUEUES]: disableQueues,
  [Op.ADD_QUEUES]: addQueues,
  [Op.DEL_QUEUES]: deleteQueues,
};
