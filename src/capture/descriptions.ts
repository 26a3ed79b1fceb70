/** The parts of a capture that describe its frames: pcap's file header, and pcapng's section and interface blocks. */

import {
  Block,
  BlockOption,
  BlockType,
  FileFormat,
  InterfaceBlock,
  LinkType,
  OptionCode,
  PcapRecord,
  SectionBlock,
} from "../abi/records/capture.js";
import { Limit } from "../abi/records/limits.js";
import { BYTE_BITS } from "../engine/units.js";
import { DamageError, FormatError } from "./errors.js";

export const MAGIC_BYTES = 4;
export const PCAP_HEADER = { major: 4, linkType: 20, bytes: 24 } as const;
const PCAP_VERSION = { major: 2, minor: 4 } as const;
const PCAPNG_MAJOR_VERSION = 1;
const NANOSECOND_MAGIC = 0xa1b23c4d;

/** `if_tsresol` is a negative power of ten, or of two if it has this bit. */
const POWER_OF_TWO = 0x80;
const MICROSECONDS = 6;
const NANOSECONDS = 9;
const MAX_U64 = 2n ** 64n - 1n;

/** Kuznetsov's modified pcap, which some routers write, adds the interface, protocol and packet type to each record. */
const RECORD_BYTES = { plain: PcapRecord.BYTES, nokia: 20, modified: 24, suse: 28 } as const;
const PCAP_VARIANTS = new Map<number, { resolution: number; recordSizes: FileDescription["recordSizes"] }>([
  [
    0xa1b2c3d4,
    { resolution: MICROSECONDS, recordSizes: [RECORD_BYTES.plain, RECORD_BYTES.modified, RECORD_BYTES.nokia] },
  ],
  [NANOSECOND_MAGIC, { resolution: NANOSECONDS, recordSizes: [RECORD_BYTES.plain] }],
  [0xa1b2cd34, { resolution: MICROSECONDS, recordSizes: [RECORD_BYTES.modified, RECORD_BYTES.suse] }],
]);

/** The upper bits of pcap's link type word may give the length of the FCS, in units of two bytes. */
const LINK_WORD = { typeMask: 0xffff, hasFcsLength: 0x0400_0000, fcsShift: 28, fcsUnit: 2 } as const;
/** The longest Ethernet frame that libpcap and Wireshark read. */
export const SNAP_LENGTH = 262_144;

/** How files start that are often mistaken for something readable, in hexadecimal. */
const COMPRESSORS = {
  zstd: /^(28b52ffd|5.2a4d18)/,
  lz4: /^04224d18/,
  xz: /^fd377a58/,
  bzip2: /^425a68/,
  zip: /^504b0304/,
};
const OTHER_FORMATS = { snoop: /^736e6f6f/, "Network Monitor": /^(474d4255|52545353)/, NetXray: /^58435000/ };
export const IS_EMPTY = "the file is empty";
export const NOT_A_CAPTURE = "not a pcap or pcapng capture";

/** The fields of a CaptureInterface. */
export interface InterfaceDescription {
  readonly linkType: number;
  readonly snapLength: number;
  readonly fcsBytes: number;
  readonly binaryExponent: number;
  readonly ticksPerSecond: bigint;
  readonly multiplier: bigint;
  readonly divisor: bigint;
  readonly offsetSeconds: number;
}

export interface FileDescription {
  readonly format: number;
  readonly isBigEndian: boolean;
  /** The sizes that the header of a pcap record may have, the usual one first. */
  readonly recordSizes: readonly [number, ...number[]];
}

type Ticks = Pick<InterfaceDescription, "binaryExponent" | "ticksPerSecond" | "multiplier" | "divisor">;

function ticksOf(resolution: number): Ticks {
  const exponent = resolution & ~POWER_OF_TWO;
  const isBinary = exponent !== resolution;
  const perSecond = (isBinary ? 2n : 10n) ** BigInt(exponent);
  const ticksPerSecond = perSecond > MAX_U64 ? 0n : perSecond;
  if (isBinary) return { ticksPerSecond, binaryExponent: exponent, multiplier: 0n, divisor: 1n };
  const multiplier = 10n ** BigInt(Math.max(NANOSECONDS - exponent, 0));
  const divisor = 10n ** BigInt(Math.max(exponent - NANOSECONDS, 0));
  // No count of such short ticks reaches a nanosecond, and nor does a count of the shortest binary ones.
  if (divisor > MAX_U64) return ticksOf(POWER_OF_TWO | (POWER_OF_TWO - 1));
  return { ticksPerSecond, binaryExponent: 0, multiplier, divisor };
}

/** From a file's first MAGIC_BYTES. A pcapng file has a byte order for each section. */
export function identifyFile(start: DataView): FileDescription {
  if (start.getUint32(0) === BlockType.SECTION)
    return { format: FileFormat.PCAPNG, isBigEndian: false, recordSizes: [0] };
  for (const isBigEndian of [false, true]) {
    const variant = PCAP_VARIANTS.get(start.getUint32(0, !isBigEndian));
    if (variant) return { format: FileFormat.PCAP, isBigEndian, recordSizes: variant.recordSizes };
  }
  const hex = start
    .getUint32(0)
    .toString(16)
    .padStart(2 * MAGIC_BYTES, "0");
  const findIn = (kinds: Record<string, RegExp>): string | undefined =>
    Object.entries(kinds).find(([, magic]) => magic.test(hex))?.[0];
  const [compressor, format] = [findIn(COMPRESSORS), findIn(OTHER_FORMATS)];
  if (compressor) throw new FormatError(`compressed with ${compressor}: unpack it, or pipe it in`);
  throw new FormatError(format ? `${NOT_A_CAPTURE}: convert this ${format} file with editcap` : NOT_A_CAPTURE);
}

export function readPcapHeader(header: DataView, littleEndian: boolean): InterfaceDescription {
  const major = header.getUint16(PCAP_HEADER.major, littleEndian);
  if (major !== PCAP_VERSION.major) throw new FormatError(`pcap version ${major} is not supported`);
  const word = header.getUint32(PCAP_HEADER.linkType, littleEndian);
  return {
    linkType: word & LINK_WORD.typeMask,
    snapLength: 0,
    fcsBytes: word & LINK_WORD.hasFcsLength ? (word >>> LINK_WORD.fcsShift) * LINK_WORD.fcsUnit : 0,
    offsetSeconds: 0,
    ...ticksOf(PCAP_VARIANTS.get(header.getUint32(0, littleEndian))?.resolution ?? MICROSECONDS),
  };
}

function requireBytes(block: DataView, bytes: number, what: string): void {
  if (bytes > block.byteLength) throw new DamageError(`${what} does not fit its block`);
}

/** A block comes without its closing length. */
export function checkSection(block: DataView, littleEndian: boolean): void {
  requireBytes(block, SectionBlock.BYTES, "a section header");
  const major = block.getUint16(SectionBlock.MAJOR, littleEndian);
  if (major !== PCAPNG_MAJOR_VERSION) throw new FormatError(`pcapng version ${major} is not supported`);
}

export function readInterface(block: DataView, littleEndian: boolean): InterfaceDescription {
  requireBytes(block, InterfaceBlock.BYTES, "an interface description");
  let [resolution, offsetSeconds, fcsLength] = [MICROSECONDS, 0, 0];
  for (let at: number = InterfaceBlock.BYTES; at < block.byteLength; ) {
    const code = block.getUint16(at + BlockOption.CODE, littleEndian);
    const length = block.getUint16(at + BlockOption.LENGTH, littleEndian);
    const value = at + BlockOption.BYTES;
    if (code === OptionCode.END) break;
    requireBytes(block, value + length, "an interface option");
    if (code === OptionCode.TIME_RESOLUTION && length === 1) resolution = block.getUint8(value);
    if (code === OptionCode.FCS_LENGTH && length === 1) fcsLength = block.getUint8(value);
    if (code === OptionCode.TIME_OFFSET && length === BigInt64Array.BYTES_PER_ELEMENT) {
      offsetSeconds = Number(block.getBigInt64(value, littleEndian));
    }
    at = value + Math.ceil(length / Block.WORD) * Block.WORD;
  }
  return {
    linkType: block.getUint16(InterfaceBlock.LINK_TYPE, littleEndian),
    snapLength: block.getUint32(InterfaceBlock.SNAP_LENGTH, littleEndian),
    // The specification counts bits, but its own example counts bytes, and writers follow either.
    fcsBytes: fcsLength < BYTE_BITS ? fcsLength : Math.floor(fcsLength / BYTE_BITS),
    offsetSeconds,
    ...ticksOf(resolution),
  };
}

function halves(first: number, second: number): number {
  return first | (second << 16);
}

function blockOf(type: number, ...words: number[]): number[] {
  const length = Block.BYTES + (words.length + 1) * Block.WORD;
  return [type, length, ...words, length];
}

/** The little-endian words that start a file of Ethernet frames with nanosecond times. */
export function fileHeader(format: number, declaresFcs: boolean): number[] {
  if (format === FileFormat.PCAP) {
    const fcs = LINK_WORD.hasFcsLength | ((Limit.FCS_BYTES / LINK_WORD.fcsUnit) << LINK_WORD.fcsShift);
    const reserved = [0, 0];
    const linkWord = LinkType.ETHERNET | (declaresFcs ? fcs : 0);
    return [NANOSECOND_MAGIC, halves(PCAP_VERSION.major, PCAP_VERSION.minor), ...reserved, SNAP_LENGTH, linkWord];
  }
  const unknownLength = [-1, -1];
  const options = [halves(OptionCode.TIME_RESOLUTION, 1), NANOSECONDS, OptionCode.END];
  return [
    ...blockOf(BlockType.SECTION, SectionBlock.BYTE_ORDER_MAGIC, halves(PCAPNG_MAJOR_VERSION, 0), ...unknownLength),
    ...blockOf(BlockType.INTERFACE, LinkType.ETHERNET, SNAP_LENGTH, ...options),
  ];
}
