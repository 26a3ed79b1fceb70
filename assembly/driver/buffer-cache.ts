import { BufferCacheRecord } from "../generated/BufferCache";
import { BufferHeader } from "../generated/BufferHeader";
import { BufferPrefix, Handle } from "../generated/constants";
import { setWordAt, wordAt } from "../ring/tables";
import { sealOf } from "./seal";

const ONE_CHANGE: u64 = 1 << 32;

export function dataOf(handle: u32): usize {
  return handle & ~Handle.TAG_BITS;
}

export function headerOf(handle: u32): BufferHeader {
  return changetype<BufferHeader>(dataOf(handle) - BufferPrefix.BYTES);
}

function withTop(old: u64, handle: u32): u64 {
  return ((old & ~(ONE_CHANGE - 1)) + ONE_CHANGE) | handle;
}

/** Last in, first out: the buffer that was used last is the one most likely to be in the processor's cache. */
@unmanaged
export class BufferCache extends BufferCacheRecord {
  /** A handle, or 0 if the pool has no buffer of this size left. */
  @inline take(): u32 {
    return this.count > 0 || this.restock() ? this.pop() : 0;
  }

  @inline give(handle: u32): void {
    if (this.directLimit === 0) this.quarantine(handle);
    else this.keep(handle);
  }

  @inline keep(handle: u32): void {
    if (this.count === this.limit) this.flush(this.mempool.batch);
    this.push(handle);
  }

  /** `give` for a loop that may make no call. False if the cache is full, or the buffer must go into quarantine. */
  @inline tryGive(handle: u32): bool {
    const count = this.count;
    if (count >= this.directLimit) return false;
    setWordAt<u32>(this.handles, count, handle);
    this.count = count + 1;
    return true;
  }

  /** How many handles a loop may write at `top` by itself. */
  @inline get room(): u32 {
    return max(this.directLimit, this.count) - this.count;
  }

  /** Just past the handle that `pop` would give. */
  @inline get top(): usize {
    return this.handles + this.count * sizeof<u32>();
  }

  @inline pop(): u32 {
    assert(this.count > 0);
    return wordAt<u32>(this.handles, --this.count);
  }

  @inline push(handle: u32): void {
    assert(this.count < this.limit && handle !== 0);
    setWordAt<u32>(this.handles, this.count++, handle);
  }

  /** Fills an empty cache with a batch from the mempool, or else with buffers that were never used. */
  restock(): bool {
    const mempool = this.mempool;
    let top = atomic.load<u64>(mempool.topAddress);
    while (<u32>top !== 0) {
      const found = atomic.cmpxchg<u64>(mempool.topAddress, top, withTop(top, headerOf(<u32>top).nextBatch));
      if (found === top) {
        for (let handle = <u32>top; handle !== 0; handle = headerOf(handle).next) this.push(handle);
        atomic.sub<u32>(mempool.availableAddress, this.count);
        return true;
      }
      top = found;
    }
    return this.carve() || this.endQuarantine();
  }

  carve(): bool {
    const mempool = this.mempool;
    let start = atomic.load<u32>(mempool.carvedAddress);
    while (start < mempool.count) {
      const end = min(start + mempool.batch, mempool.count);
      const found = atomic.cmpxchg<u32>(mempool.carvedAddress, start, end);
      if (found === start) {
        for (let index = end; index > start; index--) this.push(mempool.first + (index - 1) * mempool.stride);
        return true;
      }
      start = found;
    }
    return false;
  }

  /** Moves one to `batch` buffers to the mempool, where any thread finds them. */
  flush(count: u32): void {
    const mempool = this.mempool;
    let first: u32 = 0;
    for (let left = count; left > 0; left--) {
      const handle = this.pop();
      headerOf(handle).next = first;
      first = handle;
    }
    atomic.add<u32>(mempool.availableAddress, count);
    let top = atomic.load<u64>(mempool.topAddress);
    while (true) {
      headerOf(first).nextBatch = <u32>top;
      const found = atomic.cmpxchg<u64>(mempool.topAddress, top, withTop(top, first));
      if (found === top) return;
      top = found;
    }
  }

  /** Notes what a buffer holds, and counts a stale write if that has changed since it was last sealed. */
  seal(handle: u32): void {
    const header = headerOf(handle);
    const seal = sealOf(dataOf(handle) - BufferPrefix.HEADROOM, dataOf(handle) + this.mempool.bufferBytes);
    if (header.seal !== 0 && header.seal !== seal) this.staleWrites++;
    header.seal = seal;
  }

  /** A freed buffer lies sealed and unused until `limit` more have been freed, or the pool is empty. */
  quarantine(handle: u32): void {
    if (this.quarantined === this.limit) this.endQuarantine();
    this.seal(handle);
    headerOf(handle).next = 0;
    if (this.quarantined++ === 0) this.oldest = handle;
    else headerOf(this.newest).next = handle;
    this.newest = handle;
  }

  /** Of the buffer that has lain longest. False if there is none. */
  endQuarantine(): bool {
    const handle = this.oldest;
    if (handle === 0) return false;
    this.oldest = headerOf(handle).next;
    this.quarantined--;
    this.seal(handle);
    headerOf(handle).seal = 0;
    this.keep(handle);
    return true;
  }
}
