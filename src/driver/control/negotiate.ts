/** The first exchanges with a function: version, capabilities, vectors and packet types. */
import { Idpf } from "../../abi/descriptors.js";
import { readList, readStruct } from "../../abi/lists.js";
import { Pacing } from "../../abi/records/limits.js";
import {
  allOf,
  ChecksumCap,
  HeaderSplitCap,
  Op,
  OtherCap,
  RawChecksumCap,
  RscCap,
  RssCap,
  SegmentCap,
  TunnelCap,
  Virtchnl,
} from "../../abi/virtchnl-constants.js";
import {
  AllocVectors,
  Capabilities,
  EdtCaps,
  HalfWord,
  PtypeInfo,
  PtypeWindow,
  VectorChunk,
  Version,
} from "../../abi/virtchnl-messages.js";
import type { DriverConfig } from "../config.js";
import type { MailboxClient } from "./mailbox.js";

/** As many of the longest packet type records as one reply is sure to hold. */
const PTYPE_WINDOW = 58;

/** The protocol ids of each packet type, outermost first. */
export type PacketTypes = Record<number, readonly number[]>;

export interface Negotiated {
  readonly maxBuffers: number;
  /** One for each queue pair of each port, counting up from here. */
  readonly firstVector: number;
  readonly packetTypes: PacketTypes;
}

function wantedCapabilities(config: DriverConfig): Uint8Array {
  const when = (isOn: boolean, flags: number): number => (isOn ? flags : 0);
  const others =
    OtherCap.MACFILTER |
    OtherCap.PROMISC |
    OtherCap.LOOPBACK |
    OtherCap.VLAN |
    when(config.txScheduling === "queue", OtherCap.SPLITQ_QSCHED) |
    when(config.pacing, OtherCap.EDT) |
    when(config.ptp, OtherCap.PTP) |
    when(config.ruleMiss === "tag", OtherCap.MISS_COMPL_TAG);
  return Capabilities.encode({
    csumCaps:
      allOf(ChecksumCap) | when(config.rawChecksum, allOf(RawChecksumCap)) | when(config.tunnels, allOf(TunnelCap)),
    segCaps: allOf(SegmentCap) & ~when(!config.tunnels, SegmentCap.TX_SINGLE_TUNNEL),
    hsplitCaps: when(config.headerSplit, allOf(HeaderSplitCap)),
    rscCaps: when(config.coalescing, allOf(RscCap)),
    rssCaps: BigInt(allOf(RssCap)),
    otherCaps: BigInt(others),
  });
}

async function agreeOnCapabilities(mailbox: MailboxClient, config: DriverConfig): Promise<number> {
  const request = wantedCapabilities(config);
  const wanted = Capabilities.decode(request);
  const granted = readStruct(Capabilities, await mailbox.request(Op.GET_CAPS, request));
  for (const name of ["csumCaps", "segCaps", "hsplitCaps", "rscCaps", "rssCaps", "otherCaps"] as const) {
    const missing = BigInt(wanted[name]) & ~BigInt(granted[name]);
    if (missing) throw new Error(`the device does not grant ${name} 0x${missing.toString(16)}`);
  }
  const pairs = config.ports * config.queues;
  if (pairs > Math.min(granted.maxTxQ, granted.maxRxQ) || config.ports > granted.maxVports) {
    const offer = `${granted.maxTxQ} queue pairs over ${granted.maxVports} ports`;
    throw new RangeError(`the function has ${offer}, and the driver wants ${pairs} over ${config.ports}`);
  }
  if (config.pacing) {
    const { tstampGranularityNs } = readStruct(EdtCaps, await mailbox.request(Op.GET_EDT_CAPS, EdtCaps.encode({})));
    if (tstampGranularityNs !== BigInt(Pacing.TICK_NANOS))
      throw new Error(`the device paces in ticks of ${tstampGranularityNs} ns`);
  }
  return granted.maxSgBufsPerTxPkt;
}

async function learnPacketTypes(mailbox: MailboxClient): Promise<PacketTypes> {
  const types: PacketTypes = {};
  // Ids above these would not fit a single-queue base descriptor, so the device has none.
  for (let startPtypeId = 0; startPtypeId < Idpf.RX_MAX_BASE_PTYPE; startPtypeId += PTYPE_WINDOW) {
    const reply = await mailbox.request(
      Op.GET_PTYPE_INFO,
      PtypeWindow.encode({ startPtypeId, numPtypes: PTYPE_WINDOW }),
    );
    let offset = PtypeWindow.bytes;
    for (let left = readStruct(PtypeWindow, reply).numPtypes; left > 0; left--) {
      const { id, count } = readStruct(PtypeInfo, reply, offset);
      offset += PtypeInfo.bytes;
      types[id] = Array.from(
        { length: count },
        (_, at) => readStruct(HalfWord, reply, offset + at * HalfWord.bytes).value,
      );
      offset += count * HalfWord.bytes;
    }
  }
  return types;
}

export async function negotiate(mailbox: MailboxClient, config: DriverConfig): Promise<Negotiated> {
  const ours = { major: Virtchnl.VERSION_MAJOR_2, minor: Virtchnl.VERSION_MINOR_0 };
  const { major, minor } = readStruct(Version, await mailbox.request(Op.VERSION, Version.encode(ours)));
  if (major !== ours.major)
    throw new Error(`the device speaks virtchnl ${major}.${minor}, not ${ours.major}.${ours.minor}`);
  const maxBuffers = await agreeOnCapabilities(mailbox, config);
  const numVectors = config.ports * config.queues;
  const [, [chunk]] = readList(
    AllocVectors,
    VectorChunk,
    await mailbox.request(Op.ALLOC_VECTORS, AllocVectors.encode({ numVectors })),
  );
  if (!chunk || chunk.numVectors < numVectors)
    throw new Error(`the device did not grant ${numVectors} vectors in one run`);
  return { maxBuffers, firstVector: chunk.startVectorId, packetTypes: await learnPacketTypes(mailbox) };
}
