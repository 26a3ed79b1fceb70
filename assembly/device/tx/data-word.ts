// The second quadword of a Tx data descriptor, in each of the three queue models. The first is the buffer's address in all.
import { FlowWord } from "../../abi/tx-words";
import { BaseCommand, Checksums, FlexCommand, FlowCommand, TxField, TxModel, TxType } from "../../generated/constants";

const LENGTH_SHIFT: u64 = 48;
const FLEX: u32 = TxField.FLEX_TXD_QW1_CMD_S;
const BASE: u32 = TxField.TXD_QW1_CMD_S;

/** Where `model` is a constant, each of these is too, or takes an instruction or two. */
export class DataWord {
  @inline static of(descriptor: usize): u64 {
    return load<u64>(descriptor + FlowWord.OFFSET);
  }

  @inline static type(model: u32): u32 {
    if (model === TxModel.FLOW) return TxType.FLEX_FLOW_SCHE;
    return model === TxModel.QUEUE ? TxType.FLEX_L2TAG1_L2TAG2 : TxType.DATA;
  }

  @inline static typeMask(model: u32): u32 {
    return model === TxModel.SINGLE ? TxField.TXD_QW1_DTYPE_M : FlowCommand.DTYPE_M;
  }

  /** EOP. The flex format has it where the flow-scheduled one does. */
  @inline static endBit(model: u32): u32 {
    return model === TxModel.SINGLE ? BaseCommand.EOP << BASE : FlowCommand.CMD_EOP;
  }

  /** RE under flow scheduling, otherwise RS. */
  @inline static reportBit(model: u32): u32 {
    if (model === TxModel.FLOW) return FlowCommand.CMD_RE;
    return model === TxModel.QUEUE ? FlexCommand.RS << FLEX : BaseCommand.RS << BASE;
  }

  /** IL2TAG1. Under flow scheduling a tag takes a context descriptor. */
  @inline static tagBit(model: u32): u32 {
    if (model === TxModel.FLOW) return 0;
    return model === TxModel.QUEUE ? FlexCommand.IL2TAG1 << FLEX : BaseCommand.IL2TAG1 << BASE;
  }

  @inline static checksumBits(model: u32): u32 {
    if (model === TxModel.FLOW) return FlowCommand.CMD_CS_EN;
    return model === TxModel.QUEUE
      ? FlexCommand.CS_EN << FLEX
      : (BaseCommand.IIPT_IPV4_CSUM | BaseCommand.L4T_EOFT_UDP) << BASE;
  }

  /** The Checksums that it asks for. */
  @inline static checksums(word: u64, model: u32): u32 {
    if (model !== TxModel.SINGLE) return <u32>word & DataWord.checksumBits(model) ? Checksums.ALL : 0;
    const command = <u32>word >> BASE;
    const ip = (command & BaseCommand.IIPT_IPV4_CSUM) === BaseCommand.IIPT_IPV4_CSUM ? Checksums.IP : 0;
    return ip | (command & BaseCommand.L4T_EOFT_UDP ? Checksums.TRANSPORT : 0);
  }

  @inline static length(word: u64, model: u32): u32 {
    return (
      <u32>(word >> (model === TxModel.SINGLE ? TxField.TXD_QW1_TX_BUF_SZ_S : LENGTH_SHIFT)) & FlowCommand.BUFSIZE_M
    );
  }
}
