/** Makes the shared WebAssembly memory, within what the host allows. */
import { IS_NODE, nodeModule } from "./host.js";

export const WASM_PAGE = 65_536;
const MAX_PAGES = 65_536;
/** The memory starts with this many pages, and grows by at least as many. */
export const GROWTH_PAGES = 256;
const MEBIBYTE = 2 ** 20;
const KIBIBYTE = 1024;

/** The engine's memory is full, or the host will give no more. Users know it as a RangeError. */
export class OutOfMemoryError extends RangeError {}

export interface Reservation {
  readonly memory: WebAssembly.Memory;
  /** It can grow to this size at most. */
  readonly maxBytes: number;
}

export function describeSize(bytes: number): string {
  const mebibytes = Math.round(bytes / MEBIBYTE);
  return mebibytes % KIBIBYTE === 0 ? `${mebibytes / KIBIBYTE} GiB` : `${mebibytes} MiB`;
}

/** The limit of `ulimit -v` and what is left of it, in bytes. Undefined if there is none, or no way to tell. */
function addressSpace(): { limit: number; free: number } | undefined {
  const read = (file: string, pattern: RegExp): number =>
    Number(pattern.exec(nodeModule("fs")?.readFileSync(`/proc/self/${file}`, "utf8") ?? "")?.[1]);
  try {
    const limit = read("limits", /^Max address space\s+(\d+)/m);
    return limit ? { limit, free: limit - read("status", /^VmSize:\s+(\d+)/m) * KIBIBYTE } : undefined;
  } catch {
    return undefined;
  }
}

function refusal(limit: number | undefined, cause: unknown): OutOfMemoryError {
  const problem = "cannot reserve address space for the card's memory";
  if (!IS_NODE) return new OutOfMemoryError(`${problem}: close other NICs or pages`, { cause });
  const reason = limit
    ? `this process is limited to ${describeSize(limit)} (ulimit -v). Raise the limit`
    : "that many are not free. Close other NICs, raise ulimit -v";
  const flag = "start Node (20.15 or later) with --disable-wasm-trap-handler, which NODE_OPTIONS can carry";
  return new OutOfMemoryError(
    `${problem}: Node sets aside up to 10 GiB for each WebAssembly memory, and ${reason}, or ${flag}`,
    { cause },
  );
}

/**
 * A shared memory cannot move, so its greatest size is reserved at once. This asks for 4 GiB and then for less and less.
 * Under a limit it takes half of what is free at most: V8 would take it all, and Node would abort at its next allocation.
 */
export function reserveMemory(): Reservation {
  const space = addressSpace();
  const most = space ? Math.min(MAX_PAGES, Math.floor(space.free / 2 / WASM_PAGE)) : MAX_PAGES;
  let cause: unknown;
  for (let maximum = most; maximum > GROWTH_PAGES; maximum >>>= 1) {
    try {
      const memory = new WebAssembly.Memory({ initial: GROWTH_PAGES, maximum, shared: true });
      return { memory, maxBytes: maximum * WASM_PAGE };
    } catch (error) {
      cause = error;
    }
  }
  throw refusal(space?.limit, cause);
}
