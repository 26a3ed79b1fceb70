/** Packet bytes travel apart from the state, in blocks named by their address on the source, so that they can go first. */
import { defineStruct } from "../../abi/layout.js";
import { Limit } from "../../abi/records/limits.js";
import type { Instance } from "../../engine/instance.js";
import { ensure } from "../../engine/validation.js";
import { BUS_OFFSET } from "../memory/records.js";

const BlockHeader = defineStruct("BlockHeader", {}, 12, { address: [0, "u64"], length: [8, "u32"] });
const RECORD_BYTES = 1 << 20;
const WORD_BYTES = 4;
const FIRST_BUS_ADDRESS = Number(BUS_OFFSET);

function isUnchanged({ view, bytes }: Instance, address: number, sent: Uint8Array): boolean {
  const words = new DataView(sent.buffer);
  let at = 0;
  for (; at + WORD_BYTES <= sent.length; at += WORD_BYTES) {
    if (view.getInt32(address + at, true) !== words.getInt32(at, true)) return false;
  }
  for (; at < sent.length; at++) if (bytes[address + at] !== sent[at]) return false;
  return true;
}

/** A buffer's name is its bus address, which is how descriptors refer to it. */
export function blockAt(address: number): number {
  return FIRST_BUS_ADDRESS + address;
}

/**
 * Sends a block only if the destination does not have these very bytes. The dirty log cannot tell that: most of what
 * a driver's buffers hold was written by the application.
 */
export class BlockSender {
  #sent = new Map<number, Uint8Array>();
  #named = new Map<number, Uint8Array>();
  #changed: [block: number, bytes: Uint8Array][] = [];

  constructor(readonly instance: Instance) {}

  /** Returns the block's name. */
  add(address: number, length: number): number {
    const block = blockAt(address);
    let bytes = this.#sent.get(block);
    if (bytes?.length !== length || !isUnchanged(this.instance, address, bytes)) {
      bytes = this.instance.bytes.slice(address, address + length);
      this.#changed.push([block, bytes]);
    }
    this.#named.set(block, bytes);
    return block;
  }

  /** Ends a round, and returns the payloads of its MEMORY records. */
  flush(): Uint8Array[] {
    const payloads: Uint8Array[] = [];
    let left = this.#changed.reduce((total, [, { length }]) => total + BlockHeader.bytes + length, 0);
    for (let index = 0; left > 0; ) {
      const payload = new Uint8Array(Math.min(left, RECORD_BYTES));
      const view = new DataView(payload.buffer);
      let at = 0;
      for (let next = this.#changed[index]; next; next = this.#changed[++index]) {
        const [block, bytes] = next;
        if (at + BlockHeader.bytes + bytes.length > payload.length) break;
        view.setBigUint64(at + BlockHeader.offsets.address, BigInt(block), true);
        view.setUint32(at + BlockHeader.offsets.length, bytes.length, true);
        payload.set(bytes, at + BlockHeader.bytes);
        at += BlockHeader.bytes + bytes.length;
      }
      payloads.push(payload.subarray(0, at));
      left -= at;
    }
    [this.#sent, this.#named, this.#changed] = [this.#named, new Map(), []];
    return payloads;
  }
}

/** The latest contents of every block that has come. */
export class BlockStore {
  readonly blocks = new Map<number, Uint8Array>();

  take(payload: Uint8Array): void {
    const view = new DataView(payload.buffer, payload.byteOffset, payload.length);
    for (let at = 0; at < payload.length; ) {
      ensure(at + BlockHeader.bytes <= payload.length, "a record of memory ends inside a block's header");
      const block = Number(view.getBigUint64(at + BlockHeader.offsets.address, true));
      const length = view.getUint32(at + BlockHeader.offsets.length, true);
      at += BlockHeader.bytes;
      ensure(length <= payload.length - at, "a record of memory ends inside a block");
      this.blocks.set(block, payload.subarray(at, at + length));
      at += length;
    }
  }

  get(block: number, most: number = Limit.SUPER_FRAME): Uint8Array {
    const bytes = this.blocks.get(block);
    ensure(bytes, `the saved NIC lacks its memory at 0x${block.toString(16)}`);
    ensure(bytes.length <= most, `the block at 0x${block.toString(16)} has ${bytes.length} bytes, where ${most} fit`);
    return bytes;
  }
}
