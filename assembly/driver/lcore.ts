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
    while (cache.count > 0) cache.flush(min(cache.count, cache.mempool.batch));
  }
}

/**
 * How many bytes of a frame to put into each buffer. A frame that could be chained leaves half of the big buffers
 * to those that must be in one piece.
 */
export function pieceBytes(lcore: Lcore, length: u32): u32 {
  let sizeClass = SizeClass.LARGE;
  while (length > lcore.cache(sizeClass).mempool.bufferBytes) sizeClass++;
  const mempool = lcore.cache(sizeClass).mempool;
  const inUse = mempool.carved - mempool.available - lcore.cache(sizeClass).count;
  return inUse < (mempool.count + 1) / 2 ? length : lcore.cache(SizeClass.LARGE).mempool.bufferBytes;
}
