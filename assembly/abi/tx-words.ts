// The packed words of the flow-scheduled Tx descriptor and of the Tx completion.
import { TxField } from "../generated/constants";

const DEPARTURE_SHIFT: u32 = 8;
const TAG_SHIFT: u64 = 32;
const LENGTH_SHIFT: u64 = 48;
const VALUE_SHIFT: u32 = 16;

export class FlowWord {
  @inline static get OFFSET(): u32 {
    return 8;
  }

  @inline static of(command: u32, departure: u32, tag: u32, length: u32): u64 {
    return (
      <u64>(command | (departure << DEPARTURE_SHIFT)) | ((<u64>tag) << TAG_SHIFT) | ((<u64>length) << LENGTH_SHIFT)
    );
  }

  @inline static departure(word: u64): u32 {
    return <u32>word >> DEPARTURE_SHIFT;
  }

  @inline static tag(word: u64): u32 {
    return <u32>(word >> TAG_SHIFT) & 0xffff;
  }
}

export class CompletionWord {
  @inline static of(queueId: u32, kind: u32, generation: u32, value: u32): u32 {
    const flags = (kind << TxField.TXD_COMPLQ_COMPL_TYPE_S) | (generation << TxField.TXD_COMPLQ_GEN_S);
    return queueId | flags | (value << VALUE_SHIFT);
  }

  @inline static generation(word: u32): u32 {
    return (word >> TxField.TXD_COMPLQ_GEN_S) & 1;
  }

  @inline static kind(word: u32): u32 {
    return (word & TxField.TXD_COMPLQ_COMPL_TYPE_M) >> TxField.TXD_COMPLQ_COMPL_TYPE_S;
  }

  @inline static queueId(word: u32): u32 {
    return word & TxField.TXD_COMPLQ_QID_M;
  }

  /** The value if all else is as in `model`; otherwise more than any value. */
  @inline static valueIfLike(word: u32, model: u32): u32 {
    return rotl<u32>(word ^ model, VALUE_SHIFT);
  }

  /**
   * Zeros if the four long completions at `slots` are `model` with these values. The loads need not be atomic: nothing
   * else that the device wrote is read after them.
   */
  @inline static differences(slots: usize, model: u32, values: v128): v128 {
    const words = i32x4.shuffle(v128.load(slots), v128.load(slots, sizeof<v128>()), 0, 2, 4, 6);
    return v128.xor(words, v128.or(i32x4.splat(model), i32x4.shl(values, VALUE_SHIFT)));
  }

  @inline static withValue(model: u32, value: u32): u32 {
    return model | (value << VALUE_SHIFT);
  }

  @inline static value(word: u32): u32 {
    return word >> VALUE_SHIFT;
  }
}
