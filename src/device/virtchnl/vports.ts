import { BaseRxdid, Idpf, Rxdid } from "../../abi/descriptors.js";
import { join, readStruct } from "../../abi/lists.js";
import { macToBytes } from "../../abi/mac.js";
import { Limit } from "../../abi/records/limits.js";
import type { DropCounts } from "../../abi/records/outcomes.js";
import { allOf, Op, OtherCap, Txdid, Virtchnl } from "../../abi/virtchnl-constants.js";
import { CreateVport, Loopback, VportId, VportStats } from "../../abi/virtchnl-messages.js";
import { ensure } from "../../engine/validation.js";
import type { FunctionState } from "../pci/function-state.js";
import type { Vport, VportShape } from "../vport/vport.js";
import { flowSteeringOffer } from "./flow-rules.js";
import type { Handlers } from "./handler.js";
import { isUplink } from "./ptp.js";
import { findRuns, grantRuns } from "./queue-grants.js";
import { Refuse } from "./refusals.js";

const MODELS: readonly number[] = [Virtchnl.QUEUE_MODEL_SINGLE, Virtchnl.QUEUE_MODEL_SPLIT];

export function checkShape({ txqModel, rxqModel, defaultRxQ, numRxQ, rssAlgorithm }: VportShape): VportShape {
  ensure(
    MODELS.includes(txqModel) && MODELS.includes(rxqModel),
    "a queue model is neither single nor split",
    Refuse.EINVAL,
  );
  ensure(
    defaultRxQ < Math.max(numRxQ, 1),
    `default Rx queue ${defaultRxQ} is not among the vport's ${numRxQ}`,
    Refuse.EINVAL,
  );
  const isSymmetric = rssAlgorithm === Virtchnl.RSS_ALG_TOEPLITZ_SYMMETRIC;
  return {
    txqModel,
    rxqModel,
    defaultRxQ,
    numRxQ,
    rssAlgorithm: isSymmetric ? rssAlgorithm : Virtchnl.RSS_ALG_TOEPLITZ_ASYMMETRIC,
  };
}

function createVport(owner: FunctionState, request: Uint8Array): Uint8Array {
  const wanted = readStruct(CreateVport, request);
  // DPDK asks for 16 pairs whatever GET_CAPS said, and uses no more than that said.
  const { queues } = owner.settings;
  const counts = {
    numTxQ: Math.min(wanted.numTxQ, queues),
    numTxComplq: Math.min(wanted.numTxComplq, queues),
    numRxQ: Math.min(wanted.numRxQ, queues),
    numRxBufq: Math.min(wanted.numRxBufq, 2 * queues),
  };
  const shape = checkShape({ ...wanted, ...counts });
  const runs = findRuns(owner, shape, counts);
  const vport = owner.createVport(shape);
  const chunks = grantRuns(vport, runs);
  const steering = flowSteeringOffer(owner);
  const header = CreateVport.encode({
    ...shape,
    ...counts,
    numTxComplq: vport.completionQueues.length,
    numRxBufq: vport.bufferQueues.length,
    ...steering,
    vportFlags: (steering.vportFlags ?? 0) | (isUplink(owner, vport.id) ? Virtchnl.VPORT_UPLINK_PORT : 0),
    vportType: wanted.vportType,
    vportIndex: wanted.vportIndex,
    vportId: vport.id,
    maxMtu: Idpf.MAX_FRAME_SIZE,
    defaultMacAddr: macToBytes(vport.mac),
    rxDescIds: BigInt(Rxdid.FLEX_SPLITQ_M | BaseRxdid.BASE_M),
    txDescIds: BigInt(allOf(Txdid)),
    rssKeySize: Idpf.RSS_KEY_LEN,
    rssLutSize: Limit.RSS_TABLE,
    count: chunks.length,
  });
  return join([header, ...chunks]);
}

function named(owner: FunctionState, request: Uint8Array): Vport {
  return owner.vport(readStruct(VportId, request).vportId);
}

function destroyVport(owner: FunctionState, request: Uint8Array): undefined {
  owner.destroyVport(named(owner, request));
}

function enableVport(owner: FunctionState, request: Uint8Array): undefined {
  const vport = named(owner, request);
  vport.isEnabled = true;
  owner.announceLink(vport);
}

function disableVport(owner: FunctionState, request: Uint8Array): undefined {
  named(owner, request).isEnabled = false;
}

function loopback(owner: FunctionState, request: Uint8Array): undefined {
  const { vportId, enable } = readStruct(Loopback, request);
  owner.needs(OtherCap.LOOPBACK);
  owner.vport(vportId).loopback = enable !== 0;
}

/** Errors are the driver's or the frame's fault; the other drops are discards. */
function splitDrops(drops: DropCounts): { errors: bigint; discards: bigint } {
  const errors = drops.runt + drops.oversize + drops.badOffload + drops.badDescriptor;
  const all = Object.values(drops).reduce((total, count) => total + count, 0);
  return { errors: BigInt(errors), discards: BigInt(all - errors) };
}

function getStats(owner: FunctionState, request: Uint8Array): Uint8Array {
  const vport = named(owner, request);
  const { tx, rx, txDrops, rxDrops } = vport.counts();
  const [sending, receiving] = [splitDrops(txDrops), splitDrops(rxDrops)];
  return VportStats.encode({
    vportId: vport.id,
    rxBytes: BigInt(rx.bytes),
    rxUnicast: BigInt(rx.packets - rx.multicast - rx.broadcast),
    rxMulticast: BigInt(rx.multicast),
    rxBroadcast: BigInt(rx.broadcast),
    rxDiscards: receiving.discards,
    rxErrors: receiving.errors,
    rxInvalidFrameLength: BigInt(rxDrops.oversize),
    rxOverflowDrop: BigInt(rxDrops.noBuffer),
    txBytes: BigInt(tx.bytes),
    txUnicast: BigInt(tx.packets - tx.multicast - tx.broadcast),
    txMulticast: BigInt(tx.multicast),
    txBroadcast: BigInt(tx.broadcast),
    txDiscards: sending.discards,
    txErrors: sending.errors,
  });
}

export const vportHandlers: Handlers = {
  [Op.CREATE_VPORT]: createVport,
  [Op.DESTROY_VPORT]: destroyVport,
  [Op.ENABLE_VPORT]: enableVport,
  [Op.DISABLE_VPORT]: disableVport,
  [Op.LOOPBACK]: loopback,
  [Op.GET_STATS]: getStats,
};
