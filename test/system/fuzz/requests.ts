/** A sound request for each operation of a driver's, in an order that works. */
import { join } from "../../../src/abi/lists.js";
import { FlowActionType, Op, Protocol, QueueType } from "../../../src/abi/virtchnl-constants.js";
import * as messages from "../../../src/abi/virtchnl-messages.js";
import * as ptp from "../../../src/abi/virtchnl-ptp.js";
import { bareDevice, RawDriver, type RawSetup } from "../../support/raw-driver.js";

export interface Request {
  op: number;
  payload: Uint8Array;
}

const EVERYTHING = { csumCaps: 0xffffff, segCaps: 0xff, rscCaps: 0xff, rssCaps: 0xffn, otherCaps: 0xffffffn };

/** TCP to port 5678 goes to queue 0. */
const FLOW_RULE = messages.FlowRuleInfo.encode({
  headerCount: 2,
  headers: join([
    messages.FlowHeader.encode({ hdrType: Protocol.IPV4 }),
    messages.FlowHeader.encode({
      hdrType: Protocol.TCP,
      bufferSpec: Uint8Array.of(0, 0, 0x16, 0x2e),
      bufferMask: Uint8Array.of(0, 0, 0xff, 0xff),
    }),
  ]),
  actionCount: 1,
  actions: messages.FlowAction.encode({ actionType: FlowActionType.QUEUE }),
});

export function soundRequests(model: RawSetup["model"]): Request[] {
  const fn = bareDevice().device.addFunction(0, { offersQueueScheduling: true });
  const requests: Request[] = [];
  fn.exchangeListeners.add(({ request: { op, payload } }) => requests.push({ op, payload }));
  const driver = new RawDriver(fn).bringUp({ model, caps: EVERYTHING, ringSize: 8, promiscuous: true });
  const vport = messages.VportId.encode({});
  const macs = join([messages.MacList.encode({ count: 1 }), messages.MacEntry.encode({ addr: Uint8Array.of(2, 9) })]);
  const maps = join([
    messages.QueueVectorMaps.encode({ count: 1 }),
    messages.QueueVector.encode({ queueType: QueueType.RX, vectorId: 1 }),
  ]);
  driver.call(Op.GET_EDT_CAPS, messages.EdtCaps.encode({}));
  driver.call(Op.GET_PTYPE_INFO, messages.PtypeWindow.encode({ numPtypes: 58 }));
  driver.call(Op.ALLOC_VECTORS, messages.AllocVectors.encode({ numVectors: 2 }));
  driver.call(Op.MAP_QUEUE_VECTOR, maps);
  driver.call(Op.SET_RSS_KEY, messages.RssKey.encode({ count: 40 }), new Uint8Array(40).fill(7));
  driver.call(Op.SET_RSS_LUT, messages.RssTable.encode({ count: 2 }), new Uint8Array(8));
  driver.call(Op.SET_RSS_HASH, messages.RssHash.encode({ ptypeGroups: 1n << 33n }));
  driver.call(Op.GET_RSS_KEY, messages.RssKey.encode({}));
  driver.call(Op.GET_RSS_LUT, messages.RssTable.encode({}));
  driver.call(Op.GET_RSS_HASH, messages.RssHash.encode({}));
  driver.call(Op.ADD_MAC_ADDR, macs);
  driver.call(Op.DEL_MAC_ADDR, macs);
  driver.call(Op.LOOPBACK, messages.Loopback.encode({ enable: 1 }));
  driver.call(Op.GET_VLAN_CAPS, messages.VlanCaps.encode({ ethertypes: 1 }));
  for (const op of [
    Op.ENABLE_VLAN_STRIPPING,
    Op.ENABLE_VLAN_INSERTION,
    Op.DISABLE_VLAN_STRIPPING,
    Op.DISABLE_VLAN_INSERTION,
  ]) {
    driver.call(op, messages.VlanSetting.encode({ outerEthertype: 1 }));
  }
  for (const op of [Op.ADD_FLOW_RULE, Op.DEL_FLOW_RULE])
    driver.call(op, messages.FlowRuleList.encode({ count: 1 }), FLOW_RULE);
  driver.call(Op.PTP_GET_CAPS, ptp.PtpCaps.encode({ caps: 0x3ff }));
  driver.call(Op.PTP_ADJ_DEV_CLK_FINE, ptp.PtpIncrement.encode({ incval: 5n << 30n }));
  driver.call(Op.PTP_SET_DEV_CLK_TIME, ptp.PtpTime.encode({ devTimeNs: 1n << 60n }));
  driver.call(Op.PTP_ADJ_DEV_CLK_TIME, ptp.PtpStep.encode({ delta: 1000n }));
  driver.call(Op.PTP_GET_DEV_CLK_TIME, ptp.PtpTime.encode({}));
  driver.call(Op.PTP_GET_VPORT_TX_TSTAMP_CAPS, ptp.PtpLatchCaps.encode({}));
  driver.call(Op.PTP_GET_VPORT_TX_TSTAMP, ptp.PtpLatches.encode({ count: 1 }), ptp.PtpLatch.encode({ index: 3 }));
  driver.call(Op.GET_STATS, vport);
  driver.call(Op.ADD_QUEUES, messages.AddQueues.encode({ numTxQ: 1, numTxComplq: 1, numRxQ: 1, numRxBufq: 2 }));
  driver.call(Op.DISABLE_QUEUES, driver.allQueues());
  driver.call(Op.ENABLE_QUEUES, driver.allQueues());
  driver.call(Op.UNMAP_QUEUE_VECTOR, maps);
  driver.call(
    Op.DEALLOC_VECTORS,
    messages.VectorChunks.encode({ count: 1 }),
    messages.VectorChunk.encode({ startVectorId: 1, numVectors: 2 }),
  );
  driver.call(Op.DEL_QUEUES, driver.allQueues());
  driver.call(Op.DISABLE_VPORT, vport);
  driver.call(Op.DESTROY_VPORT, vport);
  return requests;
}
