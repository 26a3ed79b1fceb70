/** The fields that a rule can match: where each lies in the flow key, and how its values are written. */

import { MAC_BYTES } from "../abi/mac.js";
import { FlowKey, Trait } from "../abi/records/steering.js";
import { BYTE_BITS } from "../engine/units.js";
import {
  formatIpv4,
  formatIpv6,
  formatMacField,
  IPV4_BYTES,
  IPV6_BYTES,
  parseIpv4,
  parseIpv6,
  parseMacField,
} from "./addresses.js";
import { parseNumber } from "./text/words.js";

export interface Field {
  readonly offset: number;
  readonly bytes: number;
  /** What a user is to write. */
  readonly expected: string;
  readonly parse: (word: string) => bigint | undefined;
  readonly format: (value: bigint) => string;
  /** Whether "/16" after a value counts the leading bits to compare. */
  readonly isAddress?: true;
  /** The byte of the key, and the bits in it, that say whether a frame has this field. */
  readonly presence?: readonly [offset: number, bits: number];
}

/** What a rule asks of one field. Only the bits that are set in `mask` are compared. */
export interface Condition {
  readonly value: bigint;
  readonly mask: bigint;
}

export function allBitsOf({ bytes }: Pick<Field, "bytes">): bigint {
  return (1n << BigInt(bytes * BYTE_BITS)) - 1n;
}

function numeric(offset: number, bytes: number, what: string, presence?: Field["presence"]): Field {
  const most = allBitsOf({ bytes });
  const parse = (word: string): bigint | undefined => {
    const value = parseNumber(word);
    return value !== undefined && value <= most ? value : undefined;
  };
  return { offset, bytes, expected: `${what} from 0 to ${most}`, parse, format: String, presence };
}

const IPV4 = {
  bytes: IPV4_BYTES,
  expected: "an IPv4 address such as 192.0.2.1 or 10.1.0.0/16",
  parse: parseIpv4,
  format: formatIpv4,
  isAddress: true,
} as const;
const IPV6 = {
  bytes: IPV6_BYTES,
  expected: "an IPv6 address such as 2001:db8::1 or 2001:db8::/32",
  parse: parseIpv6,
  format: formatIpv6,
  isAddress: true,
} as const;
const MAC = {
  bytes: MAC_BYTES,
  expected: "a MAC address such as 02:00:00:00:00:01",
  parse: parseMacField,
  format: formatMacField,
  isAddress: true,
} as const;
const HAS_PORTS = [FlowKey.TRAITS, Trait.PORTS] as const;
const IS_TAGGED = [FlowKey.IS_TAGGED, 1] as const;

export const FIELDS = {
  source4: { offset: FlowKey.SOURCE4, ...IPV4 },
  destination4: { offset: FlowKey.DESTINATION4, ...IPV4 },
  source6: { offset: FlowKey.SOURCE6, ...IPV6 },
  destination6: { offset: FlowKey.DESTINATION6, ...IPV6 },
  sourceMac: { offset: FlowKey.SOURCE_MAC, ...MAC },
  destinationMac: { offset: FlowKey.DESTINATION_MAC, ...MAC },
  sourcePort: numeric(FlowKey.PORTS, 2, "a port", HAS_PORTS),
  destinationPort: numeric(FlowKey.PORTS + 2, 2, "a port", HAS_PORTS),
  tos: numeric(FlowKey.TOS, 1, "a number"),
  protocol: numeric(FlowKey.PROTOCOL, 1, "a protocol number"),
  etherType: numeric(FlowKey.ETHER_TYPE, 2, "an EtherType"),
  tpid: numeric(FlowKey.TAG, 2, "a TPID", IS_TAGGED),
  tci: numeric(FlowKey.TAG + 2, 2, "a tag's priority and id", IS_TAGGED),
  flex: numeric(FlowKey.FLEX, 2, "a number", [FlowKey.TRAITS, Trait.FLEX]),
  tunnelId: numeric(FlowKey.TUNNEL_ID, 3, "a tunnel id", [FlowKey.IS_TUNNELLED, 1]),
} as const satisfies Record<string, Field>;

export type FieldName = keyof typeof FIELDS;

function parseMask(field: Field, word: string): bigint | undefined {
  if (!field.isAddress || !/^\d{1,3}$/.test(word)) return field.parse(word);
  return Number(word) <= field.bytes * BYTE_BITS ? allBitsOf(field) ^ (allBitsOf(field) >> BigInt(word)) : undefined;
}

/** A value, alone or followed by a slash and either a prefix length or the bits to compare. */
export function parseCondition(field: Field, word: string): Condition | undefined {
  const [valueWord = "", maskWord, surplus] = word.split("/");
  const value = field.parse(valueWord);
  const mask = maskWord === undefined ? allBitsOf(field) : parseMask(field, maskWord);
  return value === undefined || mask === undefined || surplus !== undefined ? undefined : { value, mask };
}
