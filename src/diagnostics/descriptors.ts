/** Turns descriptors into named fields, for people to read. */
import {
  BaseCommand,
  BaseContextCommand,
  BaseRx,
  BaseRxWriteBack,
  BaseTx,
  CompletionKind,
  FlexCommand,
  FlexContextCommand,
  FlexRxWriteBack,
  FlexTx,
  FlexTxContext,
  FlowCommand,
  FlowTx,
  RxBuffer,
  RxCompletion,
  RxField,
  RxStatus,
  SingleRxBuffer,
  TxCompletion,
  TxField,
  TxType,
} from "../abi/descriptors.js";
import { nameOf } from "../abi/virtchnl-constants.js";

/** `kind` says which descriptor it is, and so which other fields it has. Addresses are hexadecimal strings. */
export interface DecodedDescriptor {
  /** Its format, such as "flowData" or "txCompletion". */
  readonly kind: string;
  /** The fields of that format. Flags are names joined by "|". */
  readonly [field: string]: string | number;
}

export type Decoder = (bytes: Uint8Array) => DecodedDescriptor;

export function hex(value: bigint | number): string {
  return `0x${value.toString(16)}`;
}

function flagsOf(word: number, flags: Readonly<Record<string, number>>): string {
  return Object.entries(flags)
    .flatMap(([name, bits]) => ((word & bits) === bits ? name : []))
    .join("|");
}

function bitsOf(word: bigint, shift: number, mask: number): number {
  return Number((word >> BigInt(shift)) & BigInt(mask));
}

const FLOW_FLAGS = { EOP: FlowCommand.CMD_EOP, CS_EN: FlowCommand.CMD_CS_EN, RE: FlowCommand.CMD_RE };
const { EOP, RS, IL2TAG1 } = BaseCommand;
const { DD, EOF } = RxStatus;

function decodeBaseTx(bytes: Uint8Array, type: number): DecodedDescriptor {
  const { buffer, word } = BaseTx.decode(bytes);
  const command = Number(BigInt.asUintN(16, word)) >> TxField.TXD_QW1_CMD_S;
  if (type === TxType.DATA) {
    const length = bitsOf(word, TxField.TXD_QW1_TX_BUF_SZ_S, FlowCommand.BUFSIZE_M);
    return { kind: "baseData", buffer: hex(buffer), length, flags: flagsOf(command, { EOP, RS, IL2TAG1 }) };
  }
  return {
    kind: "baseContext",
    payloadBytes: bitsOf(word, TxField.TXD_CTX_QW1_TSO_LEN_S, TxField.TXD_FLEX_CTX_TLEN_M),
    mss: bitsOf(word, TxField.TXD_CTX_QW1_MSS_S, TxField.TXD_FLEX_CTX_MSS_RT_M),
    flags: flagsOf(command, BaseContextCommand),
  };
}

export function decodeTx(bytes: Uint8Array): DecodedDescriptor {
  const { buffer, command, tag, length, departure } = FlowTx.decode(bytes);
  const baseType = command & TxField.TXD_QW1_DTYPE_M;
  if (baseType <= TxType.CTX) return decodeBaseTx(bytes, baseType);
  if (baseType === TxType.DESC_DONE) return { kind: "done" };
  const data = { buffer: hex(buffer), length: length & FlowCommand.BUFSIZE_M };
  const context = FlexTxContext.decode(bytes);
  switch (command & FlowCommand.DTYPE_M) {
    case TxType.FLEX_FLOW_SCHE: {
      const stamp = departure.reduceRight((high, byte) => (high << 8) | byte, 0);
      return { kind: "flowData", ...data, tag, departure: stamp, flags: flagsOf(command, FLOW_FLAGS) };
    }
    case TxType.FLEX_L2TAG1_L2TAG2: {
      const flags = flagsOf(FlexTx.decode(bytes).command >> TxField.FLEX_TXD_QW1_CMD_S, FlexCommand);
      return { kind: "flexData", ...data, flags };
    }
    case TxType.FLEX_TSO_CTX:
      return {
        kind: "tsoContext",
        payloadBytes: context.payloadBytes & TxField.TXD_FLEX_CTX_TLEN_M,
        mss: context.mss & TxField.TXD_FLEX_CTX_MSS_RT_M,
        headerBytes: context.headerBytes,
        flags: flagsOf(context.command, { TSO: FlexContextCommand.TSO }),
      };
    case TxType.FLEX_L2TAG1_CTX:
    case TxType.FLEX_L2TAG2_CTX:
      return { kind: "vlanContext", vlan: context.tag, flags: flagsOf(context.command, FlexContextCommand) };
    default:
      return { kind: "unknown", type: command & FlowCommand.DTYPE_M };
  }
}

export function decodeTxCompletion(bytes: Uint8Array): DecodedDescriptor {
  // The short form lacks only bytes that are reserved.
  const padded = new Uint8Array(TxCompletion.bytes);
  padded.set(bytes.subarray(0, TxCompletion.bytes));
  const { kindWord, value } = TxCompletion.decode(padded);
  return {
    kind: "txCompletion",
    gen: kindWord >> TxField.TXD_COMPLQ_GEN_S,
    type: nameOf(CompletionKind, (kindWord & TxField.TXD_COMPLQ_COMPL_TYPE_M) >> TxField.TXD_COMPLQ_COMPL_TYPE_S),
    queue: kindWord & TxField.TXD_COMPLQ_QID_M,
    value,
  };
}

export function decodeRxBuffer(bytes: Uint8Array): DecodedDescriptor {
  const { id, payload, header } = RxBuffer.decode(bytes);
  return { kind: "rxBuffer", id, buffer: hex(payload), header: hex(header) };
}

export function decodeRxCompletion(bytes: Uint8Array): DecodedDescriptor {
  const { lengthWord, headerWord, ptypeWord, bufferId, statusLow, statusHigh, hash1, hash2, hash3 } =
    RxCompletion.decode(bytes);
  return {
    kind: "rxCompletion",
    gen: (lengthWord & RxField.GEN_M) >> RxField.GEN_S,
    length: lengthWord & RxField.LEN_PBUF_M,
    headerBytes: headerWord & RxField.LEN_HDR_M,
    bufferQueue: lengthWord & RxField.BUFQ_ID_M ? 1 : 0,
    id: bufferId,
    packetType: ptypeWord & RxField.PTYPE_M,
    hash: hex((hash1 | (hash2 << 16) | (hash3 << 24)) >>> 0),
    flags: flagsOf(statusLow | (statusHigh << 8), RxStatus),
  };
}

/** In the single-queue model one slot holds first the buffer and then, with DD set, what was received. */
export function decodeSingleRx(bytes: Uint8Array, isBase: boolean): DecodedDescriptor {
  const { status, length, ptypeWord, hash } = FlexRxWriteBack.decode(bytes);
  if (!(status & DD)) return { kind: "rxBuffer", buffer: hex(SingleRxBuffer.decode(bytes).payload) };
  if (!isBase) {
    const packetType = ptypeWord & RxField.PTYPE_M;
    return { kind: "rxWriteBack", length, packetType, hash: hex(hash), flags: flagsOf(status, RxStatus) };
  }
  const base = BaseRxWriteBack.decode(bytes);
  return {
    kind: "rxWriteBack",
    length: bitsOf(base.word, BaseRx.QW1_LEN_PBUF_S, RxField.LEN_PBUF_M),
    packetType: bitsOf(base.word, BaseRx.QW1_PTYPE_S, 0xff),
    hash: hex(base.hash),
    flags: flagsOf(status, { DD, EOF, L3L4P: BaseRx.STATUS_L3L4P_M }),
  };
}

export function formatDescriptor({ kind, ...fields }: DecodedDescriptor): string {
  const named = Object.entries(fields).flatMap(([name, value]) => (value === "" ? [] : `${name}=${value}`));
  return [kind, ...named].join(" ");
}
