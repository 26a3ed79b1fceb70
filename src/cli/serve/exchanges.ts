/** Puts mailbox exchanges into words, for `serve --verbose`. */

import { nameOf, Op, Status } from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-messages.js";
import * as ptp from "../../abi/virtchnl-ptp.js";
import type { Exchange } from "../../device/pci/function.js";
import { isBytes } from "../../engine/validation.js";

interface Struct {
  readonly bytes: number;
  decode(source: Uint8Array, start?: number): Record<string, unknown>;
}

/** A message's header, and the element of the list that follows it. */
type Shape = readonly [header: Struct, element?: Struct];

const QUEUES: Shape = [messages.QueueSelection, messages.QueueChunk];
const VECTOR_MAPS: Shape = [messages.QueueVectorMaps, messages.QueueVector];
const MACS: Shape = [messages.MacList, messages.MacEntry];
const FLOW_RULES: Shape = [messages.FlowRuleList, messages.FlowRuleInfo];

const SHAPES: Readonly<Partial<Record<string, Shape>>> = {
  VERSION: [messages.Version],
  GET_CAPS: [messages.Capabilities],
  CREATE_VPORT: [messages.CreateVport, messages.QueueRegisterChunk],
  DESTROY_VPORT: [messages.VportId],
  ENABLE_VPORT: [messages.VportId],
  DISABLE_VPORT: [messages.VportId],
  CONFIG_TX_QUEUES: [messages.ConfigTxQueues, messages.TxQueueInfo],
  CONFIG_RX_QUEUES: [messages.ConfigRxQueues, messages.RxQueueInfo],
  ENABLE_QUEUES: QUEUES,
  DISABLE_QUEUES: QUEUES,
  ADD_QUEUES: [messages.AddQueues, messages.QueueRegisterChunk],
  DEL_QUEUES: QUEUES,
  MAP_QUEUE_VECTOR: VECTOR_MAPS,
  UNMAP_QUEUE_VECTOR: VECTOR_MAPS,
  GET_RSS_KEY: [messages.RssKey],
  SET_RSS_KEY: [messages.RssKey],
  GET_RSS_LUT: [messages.RssTable],
  SET_RSS_LUT: [messages.RssTable],
  GET_RSS_HASH: [messages.RssHash],
  SET_RSS_HASH: [messages.RssHash],
  ALLOC_VECTORS: [messages.AllocVectors, messages.VectorChunk],
  DEALLOC_VECTORS: [messages.VectorChunks, messages.VectorChunk],
  GET_STATS: [messages.VportStats],
  GET_EDT_CAPS: [messages.EdtCaps],
  GET_PTYPE_INFO: [messages.PtypeWindow],
  LOOPBACK: [messages.Loopback],
  ADD_MAC_ADDR: MACS,
  DEL_MAC_ADDR: MACS,
  ADD_FLOW_RULE: FLOW_RULES,
  DEL_FLOW_RULE: FLOW_RULES,
  GET_FLOW_RULE: FLOW_RULES,
  SET_SRIOV_VFS: [messages.SriovVfs],
  GET_VLAN_CAPS: [messages.VlanCaps],
  ENABLE_VLAN_STRIPPING: [messages.VlanSetting],
  DISABLE_VLAN_STRIPPING: [messages.VlanSetting],
  ENABLE_VLAN_INSERTION: [messages.VlanSetting],
  DISABLE_VLAN_INSERTION: [messages.VlanSetting],
  CONFIG_PROMISCUOUS_MODE: [messages.Promiscuous],
  PTP_GET_CAPS: [ptp.PtpCaps],
  PTP_GET_DEV_CLK_TIME: [ptp.PtpTime],
  PTP_SET_DEV_CLK_TIME: [ptp.PtpTime],
  PTP_ADJ_DEV_CLK_TIME: [ptp.PtpStep],
  PTP_ADJ_DEV_CLK_FINE: [ptp.PtpIncrement],
  PTP_GET_VPORT_TX_TSTAMP_CAPS: [ptp.PtpLatchCaps],
  PTP_GET_VPORT_TX_TSTAMP: [ptp.PtpLatches, ptp.PtpLatch],
};

/** Bit sets, addresses and register offsets. */
const HEXADECIMAL = /([Cc]aps|Register|Ids|Flags|flags|Addr|RegStart|DynCtl|Groups)$/;
const SHOWN_BYTES = 64;

function hex(bytes: Uint8Array): string {
  return Buffer.from(bytes.subarray(0, SHOWN_BYTES)).toString("hex") + (bytes.length > SHOWN_BYTES ? "..." : "");
}

function fieldsText(values: Record<string, unknown>): string {
  const fields = Object.entries(values).map(([name, value]) => {
    if (isBytes(value)) return `${name}=${hex(value)}`;
    return `${name}=${HEXADECIMAL.test(name) ? `0x${(value as number | bigint).toString(16)}` : value}`;
  });
  return fields.join(" ");
}

/** One line for the header and one for each element. What no struct describes is shown as bytes. */
function payloadLines(shape: Shape | undefined, payload: Uint8Array): string[] {
  if (!shape || payload.length < shape[0].bytes) return payload.length > 0 ? [hex(payload)] : [];
  const [header, element] = shape;
  const values = header.decode(payload);
  const lines = [fieldsText(values)];
  let at = header.bytes;
  if (!element) return at < payload.length ? [...lines, hex(payload.subarray(at))] : lines;
  for (; lines.length <= Number(values.count) && at + element.bytes <= payload.length; at += element.bytes) {
    lines.push(fieldsText(element.decode(payload, at)));
  }
  return lines;
}

/** A reply that only echoes its request is left out. */
export function describeExchange({ request, reply, reason }: Exchange): string {
  const name = nameOf(Op, request.op);
  const outcome = reply ? nameOf(Status, reply.status) : "no reply";
  const answer = reply && Buffer.compare(reply.payload, request.payload) !== 0 ? reply.payload : new Uint8Array();
  return [
    `${name}: ${outcome}${reason ? ` (${reason})` : ""}`,
    ...payloadLines(SHAPES[name], request.payload).map((line) => `  > ${line}`),
    ...payloadLines(SHAPES[name], answer).map((line) => `  < ${line}`),
  ].join("\n");
}
