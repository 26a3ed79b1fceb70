import { inflateSync } from "fflate/browser";
import { CACHE_LINE } from "../abi/layout.js";
import { WASM_DEFLATED_BASE64 } from "./binary.generated.js";
import { Heap } from "./heap.js";
import { type Clock, Instance, realClock, STAGING_BYTES } from "./instance.js";
import { describeSize, GROWTH_PAGES, OutOfMemoryError, reserveMemory, WASM_PAGE } from "./memory.js";
import { realMillis, TIME_ORIGIN } from "./timers.js";

/** The first page holds the module's constants. The last stays empty, so that no address plus a length wraps. */
const HEAP_START = WASM_PAGE;
const GUARD_BYTES = WASM_PAGE;
/** Twice the growth in external memory at which V8 starts a full collection. */
const MOST_BALLAST_BYTES = 128 << 20;

export interface EngineOptions {
  /** Another build of the data path, such as an instrumented one. */
  readonly module?: WebAssembly.Module;
  readonly clock?: Clock;
  /** When the real clock reads zero, in milliseconds since 1970. */
  readonly epoch?: number;
}

let compiled: WebAssembly.Module | undefined;

/** The module is most of a bundle's size, so it is compressed. */
function unpack(base64: string): Uint8Array<ArrayBuffer> {
  const text = atob(base64);
  const deflated = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) deflated[at] = text.charCodeAt(at);
  return inflateSync(deflated) as Uint8Array<ArrayBuffer>;
}

function builtInModule(): WebAssembly.Module {
  if (typeof WebAssembly === "undefined") {
    throw new Error("splitq needs WebAssembly, which is turned off here, as it is by Node's --jitless");
  }
  if (typeof SharedArrayBuffer === "undefined") {
    throw new Error(
      "splitq needs shared memory, so the page must be cross-origin isolated. Serve it with the headers " +
        '"Cross-Origin-Opener-Policy: same-origin" and "Cross-Origin-Embedder-Policy: require-corp".',
    );
  }
  compiled ??= new WebAssembly.Module(unpack(WASM_DEFLATED_BASE64));
  return compiled;
}

/** The thread that owns a shared memory and allocates in it. */
export class Engine extends Instance {
  readonly epoch: number;
  readonly #heap: Heap;
  readonly #maxBytes: number;
  /** Memory from here on has never been handed out, so it is zero without being touched. */
  #untouched = HEAP_START;

  constructor({ module = builtInModule(), clock, epoch = TIME_ORIGIN + realMillis() }: EngineOptions = {}) {
    const { memory, maxBytes } = reserveMemory();
    super(module, memory, clock ?? realClock(epoch));
    this.epoch = epoch;
    this.#maxBytes = maxBytes;
    this.#heap = new Heap(HEAP_START, maxBytes - GUARD_BYTES);
    this.staging = this.allocate(STAGING_BYTES);
  }

  /** Zeroed memory. The memory may grow, so workers must be paused. */
  allocate(bytes: number, alignment = CACHE_LINE): number {
    const untouched = this.#untouched;
    const address = this.reserve(bytes, alignment);
    this.bytes.fill(0, address, Math.min(address + bytes, untouched));
    return address;
  }

  /** Addresses whose contents do not matter, because something will be mapped over them. */
  reserve(bytes: number, alignment = CACHE_LINE): number {
    const address = this.#heap.take(bytes, alignment);
    if (address === undefined) {
      const size = describeSize(this.#maxBytes);
      throw new OutOfMemoryError(
        `cannot fit ${bytes} more bytes into the engine's ${size} (${this.bytesInUse} are in use)`,
      );
    }
    try {
      this.#growTo(address + bytes);
    } catch (cause) {
      this.#heap.give(address);
      const size = describeSize(address + bytes);
      throw new OutOfMemoryError(`the host will not let the engine's memory grow to ${size}`, { cause });
    }
    this.#untouched = Math.max(this.#untouched, address + bytes);
    return address;
  }

  #growTo(end: number): void {
    const pages = this.bytes.length / WASM_PAGE;
    const missing = Math.ceil(end / WASM_PAGE) - pages;
    if (missing <= 0) return;
    this.memory.grow(Math.min(Math.max(missing, GROWTH_PAGES), (this.#maxBytes - GUARD_BYTES) / WASM_PAGE - pages));
    this.refreshViews();
  }

  free(address: number): void {
    this.#heap.give(address);
  }

  /**
   * For an engine that has stopped. V8 does not count a shared memory, so gigabytes of them could pile up between two
   * collections. It does count this buffer, whose pages are never touched.
   */
  inviteCollection(): void {
    void new ArrayBuffer(Math.min(this.bytes.length, MOST_BALLAST_BYTES));
  }

  get bytesInUse(): number {
    return this.#heap.bytesInUse;
  }
}
