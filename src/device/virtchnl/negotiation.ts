/** What the device offers, and what a driver has been granted. */
import { Idpf } from "../../abi/descriptors.js";
import type { Values } from "../../abi/layout.js";
import { Limit } from "../../abi/records/limits.js";
import { registersOf } from "../../abi/registers.js";
import {
  allOf,
  ChecksumCap,
  HeaderSplitCap,
  OtherCap,
  RawChecksumCap,
  RscCap,
  RssCap,
  SegmentCap,
  TunnelCap,
} from "../../abi/virtchnl-constants.js";
import * as messages from "../../abi/virtchnl-messages.js";
import type { FunctionSettings } from "../pci/settings.js";
import { MAILBOX_VECTOR } from "../pci/vectors.js";

export type CapabilityValues = Values<typeof messages.Capabilities>;

/** Linux sends frames this short; the device pads them. */
const MIN_PACKET = 17;

const ALWAYS_OFFERED =
  OtherCap.MACFILTER |
  OtherCap.WB_ON_ITR |
  OtherCap.PROMISC |
  OtherCap.LINK_SPEED |
  OtherCap.VLAN |
  OtherCap.FLOW_STEER |
  OtherCap.PTP |
  OtherCap.EDT |
  OtherCap.RX_FLEX_DESC |
  OtherCap.PTYPE |
  OtherCap.LOOPBACK |
  OtherCap.MISS_COMPL_TAG;

/** Drivers adopt the reply without masking it, so it holds only what was both asked for and implemented. */
export function grant(request: CapabilityValues, settings: FunctionSettings): CapabilityValues {
  const others =
    ALWAYS_OFFERED |
    (settings.offersQueueScheduling ? OtherCap.SPLITQ_QSCHED : 0) |
    (settings.maxVfs > 0 ? OtherCap.SRIOV : 0);
  // Linux steers flows if it is granted that, but never asks. It is the one driver that always asks for SR-IOV.
  const asked = request.otherCaps | (request.otherCaps & BigInt(OtherCap.SRIOV) ? BigInt(OtherCap.FLOW_STEER) : 0n);
  return {
    csumCaps: request.csumCaps & (allOf(ChecksumCap) | allOf(RawChecksumCap) | allOf(TunnelCap)),
    segCaps: request.segCaps & allOf(SegmentCap),
    hsplitCaps: request.hsplitCaps & allOf(HeaderSplitCap),
    rscCaps: request.rscCaps & allOf(RscCap),
    rssCaps: request.rssCaps & BigInt(allOf(RssCap)),
    otherCaps: asked & BigInt(others),
    mailboxDynCtl: registersOf(settings.kind).vectors,
    mailboxVectorId: MAILBOX_VECTOR,
    numAllocatedVectors: settings.vectors,
    maxRxQ: settings.queues,
    maxTxQ: settings.queues,
    maxRxBufq: 2 * settings.queues,
    maxTxComplq: settings.queues,
    maxSriovVfs: settings.maxVfs,
    maxVports: settings.vports,
    defaultNumVports: 1,
    maxTxHdrSize: Limit.TSO_HEADER,
    maxSgBufsPerTxPkt: Idpf.TX_MAX_MTU_SEG,
    minSsoPacketLen: MIN_PACKET,
    maxHdrBufPerLso: Limit.HEADER_BUFFERS,
  };
}

export class Capabilities {
  constructor(readonly granted: CapabilityValues = messages.Capabilities.decode(messages.Capabilities.encode({}))) {}

  /** One of OtherCap. */
  has(capability: number): boolean {
    return (this.granted.otherCaps & BigInt(capability)) !== 0n;
  }

  get hasTxTunnels(): boolean {
    const { csumCaps, segCaps } = this.granted;
    return (csumCaps & TunnelCap.TX_CSUM_L4) !== 0 || (segCaps & SegmentCap.TX_SINGLE_TUNNEL) !== 0;
  }

  get hasRxTunnels(): boolean {
    return (this.granted.csumCaps & TunnelCap.RX_CSUM_L4) !== 0;
  }

  get hasRawChecksum(): boolean {
    return (this.granted.csumCaps & RawChecksumCap.RX_CSUM_GENERIC) !== 0;
  }

  get hasCoalescing(): boolean {
    return this.granted.rscCaps !== 0;
  }
}
