// Writes one packet's descriptors in the queue's format.
import { FlowWord } from "../abi/tx-words";
import { BaseTx } from "../generated/BaseTx";
import { BaseTxContext } from "../generated/BaseTxContext";
import {
  BaseCommand,
  BaseContextCommand,
  FlexCommand,
  FlexContextCommand,
  FlowCommand,
  Offload,
  Transport,
  Tunnel,
  Tunnelling,
  TxField,
  TxModel,
  TxType,
} from "../generated/constants";
import { FlexTxContext } from "../generated/FlexTxContext";
import { FlowTx } from "../generated/FlowTx";
import { Layers } from "../generated/Layers";
import { Segmenter } from "../generated/Segmenter";
import { Sender } from "../generated/Sender";
import { setWordAt, wordAt } from "../ring/tables";
import { describeHeaders } from "./base-checksums";
import { moved } from "./bits";
import { Lcore } from "./lcore";
import { Packet } from "./packet";

/** One for segmentation or a timestamp, and one for each tag. */
export const MAX_CONTEXTS: u32 = 3;
const FLEX_TAG_SHIFT: u32 = 16;

/** Parts of a data descriptor's second quadword. A `model` is one of TxModel. */
export class TxWord {
  /** What all of a packet's data descriptors share, but for its completion tag and a base descriptor's header lengths. */
  @inline static data(lcore: Lcore, model: u32, packet: Packet, offloads: u32): u64 {
    const hasTag = (offloads & Offload.TAG1) !== 0;
    if (model === TxModel.FLOW) {
      const stamp = offloads & Offload.DEPARTURE ? lcore.timebase.stampOf(packet.departure, lcore.presentTick) : 0;
      return FlowWord.of(TxType.FLEX_FLOW_SCHE | TxWord.ifChecksum(offloads, FlowCommand.CMD_CS_EN), stamp, 0, 0);
    }
    if (model === TxModel.QUEUE) {
      const tag = hasTag ? (FlexCommand.IL2TAG1 << TxField.FLEX_TXD_QW1_CMD_S) | (packet.tag1 << FLEX_TAG_SHIFT) : 0;
      return <u64>(
        (TxType.FLEX_L2TAG1_L2TAG2 | TxWord.ifChecksum(offloads, FlexCommand.CS_EN << TxField.FLEX_TXD_QW1_CMD_S) | tag)
      );
    }
    const command = BaseCommand.ICRC | (hasTag ? BaseCommand.IL2TAG1 : 0);
    return <u64>(command << TxField.TXD_QW1_CMD_S) | (hasTag ? (<u64>packet.tag1) << TxField.TXD_QW1_L2TAG1_S : 0);
  }

  @inline static ifChecksum(offloads: u32, bit: u32): u32 {
    return inline.always(moved(offloads, Offload.CHECKSUM, bit));
  }

  /** The two split models have it in the same place. */
  @inline static endOfPacket(model: u32): u32 {
    return model === TxModel.SINGLE ? BaseCommand.EOP << TxField.TXD_QW1_CMD_S : FlowCommand.CMD_EOP;
  }

  @inline static lengthShift(model: u32): u64 {
    return model === TxModel.SINGLE ? TxField.TXD_QW1_TX_BUF_SZ_S : ctz(FlowWord.of(0, 0, 0, 1));
  }

  @inline static length(model: u32, length: u32): u64 {
    return (<u64>length) << TxWord.lengthShift(model);
  }

  @inline static write(slot: usize, buffer: u64, word: u64): void {
    changetype<BaseTx>(slot).buffer = buffer;
    changetype<BaseTx>(slot).word = word;
  }
}

/** The length of the buffer that a descriptor with this second quadword names; -1 for a context descriptor. */
export function bufferBytesOf(model: u32, low: u32, high: u32): i32 {
  const flexType = model === TxModel.FLOW ? TxType.FLEX_FLOW_SCHE : TxType.FLEX_L2TAG1_L2TAG2;
  const isData =
    model === TxModel.SINGLE
      ? (low & TxField.TXD_QW1_DTYPE_M) === TxType.DATA
      : (low & FlowCommand.DTYPE_M) === flexType;
  return isData ? <u32>(((<u64>high) << 32) >> TxWord.lengthShift(model)) & FlowCommand.BUFSIZE_M : -1;
}

export function slotAt(sender: Sender, index: u32): FlowTx {
  return changetype<FlowTx>(sender.descriptors + index * FlowTx.BYTES);
}

function takeSlot(sender: Sender): usize {
  const slot = slotAt(sender, sender.position.next).address;
  sender.position.advance();
  sender.sinceReport++;
  return slot;
}

function takeBlankSlot(sender: Sender): usize {
  const slot = takeSlot(sender);
  v128.store(slot, i32x4.splat(0));
  return slot;
}

function tunnellingOf(layers: Layers): u32 {
  if (layers.tunnel === Tunnel.NONE) return 0;
  const outer = layers.outer;
  return (
    (outer.isIpv6 ? Tunnelling.TX_CTX_EXT_IP_IPV6 : Tunnelling.TX_CTX_EXT_IP_IPV4) |
    (((outer.transport - outer.network) / 4) << Tunnelling.TXD_CTX_QW0_TUNN_EXT_IPLEN_S) |
    (outer.transportKind === Transport.UDP ? Tunnelling.TXD_CTX_UDP_TUNNELING : Tunnelling.TXD_CTX_GRE_TUNNELING) |
    (((layers.inner.ip - outer.l4) / 2) << Tunnelling.TXD_CTX_QW0_TUNN_NATLEN_S)
  );
}

/** `offloads` is the packet's, less what software has done. With an MSS or a checksum, `headers` holds its parsed headers. */
export function putContexts(sender: Sender, packet: Packet, offloads: u32, headers: Segmenter): void {
  const mss = offloads & Offload.MSS_MASK;
  const isBase = sender.model === TxModel.SINGLE;
  if (offloads & Offload.TIMESTAMP) putTimestampContext(sender, offloads >> Offload.LATCH_SHIFT);
  const hasBaseTso = mss > 0 && isBase && sender.baseContext;
  if (mss > 0 && !hasBaseTso) {
    const context = changetype<FlexTxContext>(takeBlankSlot(sender));
    context.payloadBytes = headers.payloadBytes;
    context.mss = mss;
    context.headerBytes = headers.payloadStart;
    context.command = TxType.FLEX_TSO_CTX | FlexContextCommand.TSO;
  }
  const tunnelling = isBase && offloads & (Offload.CHECKSUM | Offload.MSS_MASK) ? tunnellingOf(headers.layers) : 0;
  if (hasBaseTso || tunnelling || (isBase && offloads & Offload.TAG2)) {
    const context = changetype<BaseTxContext>(takeBlankSlot(sender));
    const command =
      (hasBaseTso ? BaseContextCommand.TSO : 0) | (offloads & Offload.TAG2 ? BaseContextCommand.IL2TAG2 : 0);
    const lengths =
      ((<u64>headers.payloadBytes) << TxField.TXD_CTX_QW1_TSO_LEN_S) | ((<u64>mss) << TxField.TXD_CTX_QW1_MSS_S);
    context.tunnelling = tunnelling;
    context.tag2 = offloads & Offload.TAG2 ? packet.tag2 : 0;
    context.word = <u64>(TxType.CTX | (command << TxField.TXD_QW1_CMD_S)) | (hasBaseTso ? lengths : 0);
  } else if (offloads & Offload.TAG2) {
    writeTagContext(takeSlot(sender), TxType.FLEX_L2TAG2_CTX | FlexContextCommand.L2TAG2, packet.tag2);
  }
  if (offloads & Offload.TAG1 && sender.model === TxModel.FLOW) writeTag1Context(takeSlot(sender), packet.tag1);
}

/** The latch's index lies where a TSO context has the payload's length. */
function putTimestampContext(sender: Sender, latch: u32): void {
  const command = TxType.CTX | (BaseContextCommand.TSYN << TxField.TXD_QW1_CMD_S);
  TxWord.write(takeSlot(sender), 0, <u64>command | ((<u64>latch) << TxField.TXD_CTX_QW1_TSO_LEN_S));
}

function writeTagContext(slot: usize, command: u32, tag: u32): void {
  TxWord.write(slot, 0, command | (tag << FLEX_TAG_SHIFT));
}

/** A flow-scheduled data descriptor has no room for a tag. */
export function writeTag1Context(slot: usize, tag: u32): void {
  writeTagContext(slot, TxType.FLEX_L2TAG1_CTX | FlexContextCommand.L2TAG1, tag);
}

/** The second quadword that all of a packet's data descriptors share. Under flow scheduling this draws its tag. */
export function dataWord(lcore: Lcore, sender: Sender, packet: Packet, offloads: u32): u64 {
  const asked = offloads & Offload.MSS_MASK ? offloads | Offload.CHECKSUM : offloads;
  const word = TxWord.data(lcore, sender.model, packet, asked);
  if (sender.model === TxModel.FLOW) return word | FlowWord.of(0, 0, sender.tags.pop(), 0);
  if (sender.model === TxModel.QUEUE || !(asked & Offload.CHECKSUM)) return word;
  const headers = lcore.segmenter;
  // A jumbo option that the segmenter took out is still in the packet.
  return word | describeHeaders(headers.layers, headers.payloadStart - headers.headerBytes);
}

export function putData(sender: Sender, word: u64, address: u64, length: u32): void {
  TxWord.write(inline.always(takeSlot(sender)), address, word | TxWord.length(sender.model, length));
}

/** Marks the last descriptor, and keeps the packet's buffers until it is completed. */
export function endPacket(sender: Sender, word: u64, handle: u32): void {
  const last = sender.position.previous;
  const index = sender.model === TxModel.FLOW ? FlowWord.tag(word) : last;
  slotAt(sender, last).command |= TxWord.endOfPacket(sender.model);
  assert(wordAt<u32>(sender.inFlight, index) === 0);
  setWordAt<u32>(sender.inFlight, index, handle);
  sender.sent++;
}

/** Asks to hear when the ring has been read up to here. In order, that is also how buffers come back, so always. */
export function requestReport(sender: Sender): void {
  const last = slotAt(sender, sender.position.previous);
  if (sender.model === TxModel.FLOW) {
    if (sender.sinceReport < sender.reportGap) return;
    last.command |= FlowCommand.CMD_RE;
  } else if (sender.model === TxModel.QUEUE) {
    last.command |= FlexCommand.RS << TxField.FLEX_TXD_QW1_CMD_S;
  } else {
    last.command |= BaseCommand.RS << TxField.TXD_QW1_CMD_S;
    sender.tags.push(sender.position.previous);
  }
  sender.sinceReport = 0;
}
