import { now } from "../clock";
import { BufferCacheRecord } from "../generated/BufferCache";
import { Handle, SizeClass } from "../generated/constants";
import { LcoreRecord } from "../generated/Lcore";
import { BufferCache, dataOf, headerOf } from "./buffer-cache";

@unmanaged
export class Lcore extends LcoreRecord {
  @inline cache(sizeClass: u32): BufferCache {
    return changetype<BufferCache>(this.caches + sizeClass * BufferCacheRecord.BYTES);
  }

  @inline cacheOf(handle: u32): BufferCache {
    return this.cache(handle & Handle.CLASS_MASK);
  }

  @inline busAddress(data: usize): u64 {
    return this.busOffset + <u64>data;
  }

  @inline busAddressOf(handle: u32): u64 {
    return this.busAddress(dataOf(handle));
  }

  /** The smallest free buffer that holds `length` bytes, or 0. Small packets leave the few big buffers alone. */
  allocate(length: u32): u32 {
    const classes = length > this.cache(SizeClass.LARGE).mempool.bufferBytes ? SizeClass.COUNT : SizeClass.LARGE + 1;
    for (let sizeClass: u32 = 0; sizeClass < classes; sizeClass++) {
      const cache = this.cache(sizeClass);
      const handle = length <= cache.mempool.bufferBytes ? cache.take() : 0;
      if (handle) return handle;
    }
    return 0;
  }

  /** Frees a packet's buffer, or its whole chain. */
  release(handle: u32): void {
    if (!(handle & Handle.CHAINED)) {
      this.cacheOf(handle).give(handle);
      return;
    }
    for (let link = handle & ~Handle.CHAINED; link !== 0; ) {
      const next = headerOf(link).next;
      this.cacheOf(link).give(link);
      link = next;
    }
  }

  /** The usual case of `release`, with no call. False if it did nothing. */
  @inline tryRelease(handle: u32): bool {
    if (handle & Handle.CHAINED) return false;
    return this.cacheOf(handle).tryGive(handle);
  }

  /** Frees the packets whose handles lie `stride` bytes apart, and clears those. It passes over zeros, and returns how many it freed. */
  releaseAll(first: usize, count: u32, stride: u32): u32 {
    const end = first + count * stride;
    let freed: u32 = 0;
    for (let at = first; at !== end; at += stride) {
      const handle = load<u32>(at);
      if (handle === 0) continue;
      store<u32>(at, 0);
      freed++;
      if (!this.tryRelease(handle)) this.release(handle);
    }
    return freed;
  }

  /** In strict mode, once the application has sent a packet. */
  seal(handle: u32): void {
    for (let link = handle; link !== 0; link = handle & Handle.CHAINED ? headerOf(link).next : 0)
      this.cacheOf(link).seal(link);
  }

  /** Before departure times are turned into stamps. */
  readClock(): void {
    this.presentTick = this.timebase.tickAt(now());
  }
}

/** A handle, or 0 if the pool has no buffer of this class left. */
export function takeBuffer(lcore: Lcore, sizeClass: u32): u32 {
  return lcore.cache(sizeClass).take();
}

export function releaseBuffer(lcore: Lcore, handle: u32): void {
  lcore.release(handle);
}

/** Before the lcore's thread ends. */
export function flushCaches(lcore: Lcore): void {
  for (let sizeClass: u32 = 0; sizeClass < SizeClass.COUNT; sizeClass++) {
    const cache = lcore.cache(sizeClass);
    while (cache.endQuarantine());
    while (cache.count > 0) cache.flush(min(cache.count, cache.mempool.batch));
  }
}

/** Looks for stale writes in the buffers that are in quarantine now. */
export function checkSeals(lcore: Lcore): void {
  for (let sizeClass: u32 = 0; sizeClass < SizeClass.COUNT; sizeClass++) {
    const cache = lcore.cache(sizeClass);
    for (let handle = cache.oldest; handle !== 0; handle = headerOf(handle).next) cache.seal(handle);
  }
}

/**
 * How many bytes of a frame to put into each buffer. A frame that could be chained leaves half of the big buffers
 * to those that must be in one piece.
 */
export function pieceBytes(lcore: Lcore, length: u32): u32 {
  let sizeClass = SizeClass.LARGE;
  while (length > lcore.cache(sizeClass).mempool.bufferBytes) sizeClass++;
  const cache = lcore.cache(sizeClass);
  const mempool = cache.mempool;
  const inUse = mempool.carved - mempool.available - cache.count - cache.quarantined;
  return inUse < (mempool.count + 1) / 2 ? length : lcore.cache(SizeClass.LARGE).mempool.bufferBytes;
}
