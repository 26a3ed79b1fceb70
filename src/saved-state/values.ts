/** The kinds of value that saved states are made of. */
import * as z from "zod";
import { MAC_BYTES } from "../abi/mac.js";
import { countDrops, DROP_REASONS, type DropCounts, type DropReason } from "../abi/records/outcomes.js";

const BASE64_GROUP = { BYTES: 3, LETTERS: 4 } as const;
/** Few enough to pass as a call's arguments. */
const TEXT_PIECE = 8192;

/** Far beyond any clock, yet small enough that no sum or product of times is infinite. */
const MOST_NANOS = 2 ** 100;

export function upTo(most: number): z.ZodInt {
  return z.int().min(0).max(most);
}

export const halfWord = upTo(0xffff);
export const word = upTo(0xffff_ffff);
export const count = upTo(Number.MAX_SAFE_INTEGER);
/** 64 bits in decimal, since JSON's numbers have only 53. */
export const longWord = z.string().refine((text) => /^\d{1,20}$/.test(text) && BigInt(text) < 2n ** 64n, {
  error: "must be a 64-bit number in decimal",
});
/** On the engine's clock. */
export const nanos = z.number().min(-MOST_NANOS).max(MOST_NANOS);
export const mac = z.string().regex(new RegExp(`^[0-9a-f]{2}(:[0-9a-f]{2}){${MAC_BYTES - 1}}$`));
export const mask = z.string().regex(/^0x[0-9a-f]{1,16}$/);
export const drops = z.partialRecord(z.enum(DROP_REASONS), count);

/** Text from a saved state or a peer must not be able to steer a terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, " ");
}

export function toMask(bits: bigint | number): string {
  return `0x${bits.toString(16)}`;
}

export function toBase64(bytes: Uint8Array): string {
  let text = "";
  for (let at = 0; at < bytes.length; at += TEXT_PIECE) {
    text += Reflect.apply(String.fromCharCode, undefined, bytes.subarray(at, at + TEXT_PIECE));
  }
  return btoa(text);
}

export function fromBase64(base64: string): Uint8Array {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
}

/** From `least` to `most` bytes in base64. */
export function bytes(least: number, most: number): z.ZodType<string> {
  const lengthOf = (text: string): number =>
    (text.length / BASE64_GROUP.LETTERS) * BASE64_GROUP.BYTES -
    Number(text.endsWith("=")) -
    Number(text.endsWith("=="));
  const isValid = (text: string): boolean =>
    text.length % BASE64_GROUP.LETTERS === 0 &&
    lengthOf(text) >= least &&
    lengthOf(text) <= most &&
    /^[A-Za-z0-9+/]*={0,2}$/.test(text);
  return z.string().refine(isValid, { error: `must be ${least} to ${most} bytes in base64` });
}

/** A long list of 16-bit numbers, packed little-endian: as JSON it would take longer than all else to read. */
export function packHalfWords(values: readonly number[]): string {
  return toBase64(new Uint8Array(Uint16Array.from(values).buffer));
}

export function unpackHalfWords(base64: string): number[] {
  const { buffer, length } = fromBase64(base64);
  return Array.from(new Uint16Array(buffer, 0, length >> 1));
}

/** Reasons that never happened are left out, so a state stays readable when a release adds one. */
export function saveDrops(counts: DropCounts): Partial<Record<DropReason, number>> {
  return Object.fromEntries(Object.entries(counts).filter(([, dropped]) => dropped > 0));
}

export function loadDrops(saved: Partial<Record<DropReason, number>>): DropCounts {
  return countDrops((reason) => saved[reason] ?? 0);
}
