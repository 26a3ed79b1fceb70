/** Addresses as people write them, and as the numbers that their bytes make in network order. */

import { formatMac, MAC_BYTES, type Mac, macFromBytes, macToBytes, parseMac } from "../abi/mac.js";
import { BYTE_BITS } from "../engine/units.js";

export const IPV4_BYTES = 4;
export const IPV6_BYTES = 16;
const IPV6_GROUPS = 8;
const GROUP_BITS = 16;
const HEX = 16;

export function fromBigEndian(digits: Iterable<number>, bits = BYTE_BITS): bigint {
  return [...digits].reduce((value, digit) => (value << BigInt(bits)) | BigInt(digit), 0n);
}

export function toBigEndian(value: bigint, length: number, bits = BYTE_BITS): number[] {
  return Array.from({ length }, (_, at) => Number(BigInt.asUintN(bits, value >> BigInt((length - 1 - at) * bits))));
}

export function parseIpv4(word: string): bigint | undefined {
  const parts = word.split(".");
  const isByte = (part: string): boolean => /^(0|[1-9]\d{0,2})$/.test(part) && Number(part) <= 0xff;
  return parts.length === IPV4_BYTES && parts.every(isByte) ? fromBigEndian(parts.map(Number)) : undefined;
}

export function formatIpv4(value: bigint): string {
  return toBigEndian(value, IPV4_BYTES).join(".");
}

/** The three forms of RFC 4291, section 2.2. */
export function parseIpv6(word: string): bigint | undefined {
  const tailStart = word.lastIndexOf(":") + 1;
  const tail = parseIpv4(word.slice(tailStart));
  const halves = (tail === undefined ? word : `${word.slice(0, tailStart)}0:0`).split("::");
  const [before = [], after] = halves.map((half) => (half === "" ? [] : half.split(":")));
  const missing = IPV6_GROUPS - before.length - (after?.length ?? 0);
  if (halves.length > 2 || (after ? missing < 1 : missing !== 0)) return undefined;
  const groups = [...before, ...Array<string>(missing).fill("0"), ...(after ?? [])];
  if (!groups.every((group) => /^[\da-f]{1,4}$/i.test(group))) return undefined;
  const values = groups.map((group) => Number.parseInt(group, HEX));
  return fromBigEndian(values, GROUP_BITS) | (tail ?? 0n);
}

/** RFC 5952, section 4.2: "::" stands for the first of the longest runs of two or more zeros. */
export function formatIpv6(value: bigint): string {
  const groups = toBigEndian(value, IPV6_GROUPS, GROUP_BITS).map((group) => group.toString(HEX));
  const text = groups.join(":");
  const [longest] = [...text.matchAll(/\b0(:0)+\b/g)].sort((a, b) => b[0].length - a[0].length);
  if (!longest) return text;
  const [before, after] = [text.slice(0, longest.index), text.slice(longest.index + longest[0].length)];
  return (before || ":") + (after || ":");
}

export function tryMac(word: string): Mac | undefined {
  try {
    return parseMac(word);
  } catch {
    return undefined;
  }
}

export function parseMacField(word: string): bigint | undefined {
  const mac = tryMac(word);
  return mac === undefined ? undefined : fromBigEndian(macToBytes(mac));
}

export function formatMacField(value: bigint): string {
  return formatMac(macFromBytes(Uint8Array.from(toBigEndian(value, MAC_BYTES))));
}
