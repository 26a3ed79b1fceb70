import { BufferCacheRecord } from "../generated/BufferCache";
import { Handle, SizeClass } from "../generated/constants";
import { LaneRecord } from "../generated/Lane";
import { BufferCache, dataOf, headerOf } from "./buffer-cache";

@unmanaged
export class Lane extends LaneRecord {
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
    const classes = length > this.cache(SizeClass.LARGE).shelf.bufferBytes ? SizeClass.COUNT : SizeClass.LARGE + 1;
    for (let sizeClass: u32 = 0; sizeClass < classes; sizeClass++) {
      const cache = this.cache(sizeClass);
      const handle = length <= cache.shelf.bufferBytes ? cache.take() : 0;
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
export function takeBuffer(lane: Lane, sizeClass: u32): u32 {
  return lane.cache(sizeClass).take();
}

export function releaseBuffer(lane: Lane, handle: u32): void {
  lane.release(handle);
}

/** Before the lane's thread ends. */
export function shelveAll(lane: Lane): void {
  for (let sizeClass: u32 = 0; sizeClass < SizeClass.COUNT; sizeClass++) {
    const cache = lane.cache(sizeClass);
    while (cache.count > 0) cache.shelve(min(cache.count, cache.shelf.batch));
  }
}

/**
 * How many bytes of a frame to put into each buffer. A frame that could be chained leaves half of the big buffers
 * to those that must be in one piece.
 */
export function pieceBytes(lane: Lane, length: u32): u32 {
  let sizeClass = SizeClass.LARGE;
  while (length > lane.cache(sizeClass).shelf.bufferBytes) sizeClass++;
  const shelf = lane.cache(sizeClass).shelf;
  const inUse = shelf.carved - shelf.shelved - lane.cache(sizeClass).count;
  return inUse < (shelf.count + 1) / 2 ? length : lane.cache(SizeClass.LARGE).shelf.bufferBytes;
}
