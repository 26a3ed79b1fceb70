/** What the JavaScript host provides, also where a test environment such as jest's jsdom hides it. */

interface NodeModules {
  fs: typeof import("node:fs");
  perf_hooks: typeof import("node:perf_hooks");
  util: typeof import("node:util");
  worker_threads: typeof import("node:worker_threads");
}

export const IS_NODE = typeof process === "object" && process.versions?.node !== undefined;

/** One of Node's modules, by a way that bundlers leave alone. Undefined in a browser, and before Node 20.16. */
export function nodeModule<Name extends keyof NodeModules>(name: Name): NodeModules[Name] | undefined {
  return IS_NODE ? (process.getBuiltinModule?.(`node:${name}`) as NodeModules[Name] | undefined) : undefined;
}

export function encodeUtf8(text: string): Uint8Array {
  const Encoder = globalThis.TextEncoder ?? nodeModule("util")?.TextEncoder;
  return new Encoder().encode(text);
}

/** Drops a byte-order mark. Wrong bytes become U+FFFD, or with `fatal` a TypeError. */
export function decodeText(bytes: Uint8Array, encoding = "utf-8", options?: { fatal: boolean }): string {
  const Decoder = globalThis.TextDecoder ?? nodeModule("util")?.TextDecoder;
  return new Decoder(encoding, options).decode(bytes);
}

/** `structuredClone` for arrays and plain objects. Under jest that is missing, or makes objects of another realm. */
export function clonePlain<T>(value: T): T {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(clonePlain) as T;
  return Object.fromEntries(Object.entries(value).map(([key, member]) => [key, clonePlain(member)])) as T;
}
