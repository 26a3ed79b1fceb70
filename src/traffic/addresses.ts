/** IP addresses and ranges of them, as users write them. */

import type { Values } from "../abi/layout.js";
import type { AddressRange as RangeRecord } from "../abi/records/traffic-neighbours.js";
import { BYTE_BITS } from "../engine/units.js";
import { ensure } from "../engine/validation.js";
import { FIELDS } from "../rules/fields.js";

/** Consecutive addresses that differ only in their last 32 bits. `first` has 4 or 16 bytes. */
export type AddressRange = Values<typeof RangeRecord>;

const WORD_BITS = 32n;
const MAX_ADDRESSES = 2 ** 24;

function numberOf(text: string, isIpv6: boolean): bigint | undefined {
  return (isIpv6 ? FIELDS.source6 : FIELDS.source4).parse(text);
}

function endsOf(text: string, isIpv6: boolean, bits: number): [bigint | undefined, bigint | undefined] {
  const [, start = "", sign, rest = ""] = /^([^/-]*)([/-])?(.*)$/s.exec(text) ?? [];
  const first = numberOf(start, isIpv6);
  if (sign !== "/") return [first, sign ? numberOf(rest, isIpv6) : first];
  if (first === undefined || !/^\d{1,3}$/.test(rest) || Number(rest) > bits) return [undefined, undefined];
  const hostBits = (1n << BigInt(bits - Number(rest))) - 1n;
  return [first & ~hostBits, first | hostBits];
}

/** Reads "198.18.0.2", "198.18.0.2-198.18.0.9" or "198.19.1.0/24", and the same for IPv6. `name` leads an error. */
export function parseRange(name: string, text: string): AddressRange {
  const refuse = (problem: string): Error => new RangeError(`${name}: ${JSON.stringify(text)} ${problem}`);
  const isIpv6 = text.includes(":");
  const { bytes } = isIpv6 ? FIELDS.source6 : FIELDS.source4;
  const [first, last] = endsOf(text, isIpv6, bytes * BYTE_BITS);
  const forms = "is not an IP address, a range such as 198.18.0.2-198.18.0.9, or a prefix such as 198.19.1.0/24";
  ensure(first !== undefined && last !== undefined, forms, refuse);
  ensure(first <= last, "ends before it starts", refuse);
  ensure(last - first < MAX_ADDRESSES, `has more than ${MAX_ADDRESSES} addresses`, refuse);
  ensure(first >> WORD_BITS === last >> WORD_BITS, "has addresses that differ before their last 32 bits", refuse);
  const byteAt = (_: unknown, at: number): number =>
    Number(BigInt.asUintN(BYTE_BITS, first >> BigInt((bytes - 1 - at) * BYTE_BITS)));
  return { first: Uint8Array.from({ length: bytes }, byteAt), count: Number(last - first) + 1, isIpv6 };
}
