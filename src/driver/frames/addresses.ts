/** MAC and IP addresses, between text and the bytes of a packet. */
import { formatMac, MAC_BYTES, macFromBytes, macToBytes, parseMac } from "../../abi/mac.js";
import { ensure, validateInteger } from "../../engine/validation.js";
import { formatIpv6, fromBigEndian, toBigEndian } from "../../rules/addresses.js";
import { FIELDS } from "../../rules/fields.js";

const { source4: IPV4, source6: IPV6 } = FIELDS;
/** What an IPv4-mapped address has above its last 32 bits (RFC 4291, 2.5.5.2). */
const MAPPED = 0xffffn;

function bytesAt(view: DataView, offset: number, length: number): Uint8Array {
  ensure(typeof view?.getUint8 === "function", "view must be a DataView, such as burst.view", TypeError);
  validateInteger("offset", offset, 0, view.byteLength - length);
  return new Uint8Array(view.buffer, view.byteOffset + offset, length);
}

/** The six bytes of a MAC address such as "02:00:00:00:00:01". */
export function macBytes(text: string): Uint8Array {
  return macToBytes(parseMac(text));
}

/** The 4 bytes of an IPv4 address, or the 16 of an IPv6 address. */
export function ipBytes(text: string): Uint8Array {
  ensure(typeof text === "string", "an IP address must be a string", TypeError);
  const { bytes, parse, expected } = text.includes(":") ? IPV6 : IPV4;
  const value = parse(text);
  ensure(value !== undefined, `${JSON.stringify(text)} is not ${expected}`, RangeError);
  return Uint8Array.from(toBigEndian(value, bytes));
}

/** The MAC address at `offset`, as text. */
export function readMac(view: DataView, offset: number): string {
  return formatMac(macFromBytes(bytesAt(view, offset, MAC_BYTES)));
}

/** The IPv4 or IPv6 address at `offset`, as text in the usual short form. */
export function readIp(view: DataView, offset: number, version: 4 | 6): string {
  ensure(version === 4 || version === 6, `version must be 4 or 6, not ${String(version)}`, RangeError);
  const bytes = bytesAt(view, offset, version === 4 ? IPV4.bytes : IPV6.bytes);
  if (version === 4) return bytes.join(".");
  const isMapped = fromBigEndian(bytes.subarray(0, -IPV4.bytes)) === MAPPED;
  return isMapped ? `::ffff:${bytes.subarray(-IPV4.bytes).join(".")}` : formatIpv6(fromBigEndian(bytes));
}
