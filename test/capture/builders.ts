// Capture files put together byte by byte, independently of the reader and the writer.
import { concat } from "../support/reference.js";

function integer(size: number, value: number | bigint, bigEndian: boolean): number[] {
  const bytes = Array.from({ length: size }, (_, index) => Number((BigInt(value) >> BigInt(8 * index)) & 0xffn));
  return bigEndian ? bytes.reverse() : bytes;
}

export interface PcapRecord {
  bytes: Uint8Array;
  seconds?: number;
  fraction?: number;
  wireLength?: number;
}

/** Frames that are given as plain bytes are one second apart. */
export function pcapFile(
  records: (PcapRecord | Uint8Array)[],
  { bigEndian = false, nanoseconds = false, linkType = 1, modified = false } = {},
): Uint8Array {
  const u16 = (value: number) => integer(2, value, bigEndian);
  const u32 = (value: number) => integer(4, value, bigEndian);
  const magic = modified ? 0xa1b2cd34 : nanoseconds ? 0xa1b23c4d : 0xa1b2c3d4;
  const extra = modified ? [...u32(2), ...u16(0x0800), 4, 0] : [];
  const header = concat(u32(magic), u16(2), u16(4), ...[0, 0, 0, linkType].map(u32));
  const bodies = records.map((record, index) => {
    const full: PcapRecord = record instanceof Uint8Array ? { bytes: record } : record;
    const { bytes, seconds = index, fraction = 0, wireLength = bytes.length } = full;
    return concat(...[seconds, fraction, bytes.length, wireLength].map(u32), extra, bytes);
  });
  return new Uint8Array(Buffer.concat([header, ...bodies]));
}

export function pcapngBlocks(bigEndian = false) {
  const int = (size: number, value: number | bigint) => integer(size, value, bigEndian);
  const aligned = (bytes: ArrayLike<number>) => concat(bytes, new Uint8Array(-bytes.length & 3));
  const option = (code: number, value: number[]) => concat(int(2, code), int(2, value.length), aligned(value));
  const block = (type: number, ...parts: ArrayLike<number>[]) => {
    const body = aligned(concat(...parts));
    return concat(int(4, type), int(4, body.length + 12), body, int(4, body.length + 12));
  };
  const timed = (bytes: Uint8Array, ticks: bigint) =>
    concat(int(4, ticks >> 32n), int(4, ticks), int(4, bytes.length), int(4, bytes.length), bytes);
  return {
    block,
    section: (major = 1) => block(0x0a0d0d0a, int(4, 0x1a2b3c4d), int(2, major), int(2, 0), int(8, -1)),
    interface: ({ linkType = 1, snapLength = 0, resolution = 6, offset = 0, fcsLength = 0 } = {}) => {
      const options = [option(2, [0x65, 0x74, 0x68]), option(9, [resolution]), option(14, int(8, offset))];
      if (fcsLength > 0) options.push(option(13, [fcsLength]));
      return block(1, int(2, linkType), int(2, 0), int(4, snapLength), ...options, option(0, []));
    },
    packet: (bytes: Uint8Array, from = 0, ticks = 0n) => block(6, int(4, from), timed(bytes, ticks)),
    flaggedPacket: (bytes: Uint8Array, flags: number) =>
      block(6, int(4, 0), aligned(timed(bytes, 0n)), option(1, [0x68, 0x69]), option(2, int(4, flags)), option(0, [])),
    oldPacket: (bytes: Uint8Array, from = 0, ticks = 0n) => block(2, int(2, from), int(2, 7), timed(bytes, ticks)),
    simplePacket: (bytes: Uint8Array, wireLength = bytes.length) => block(3, int(4, wireLength), bytes),
  };
}

/** Hands out the pieces in one buffer that is overwritten each time, as a file's reader does. */
export async function* inChunks(bytes: Uint8Array, size = bytes.length): AsyncGenerator<Uint8Array> {
  const buffer = new Uint8Array(size);
  for (let at = 0; at < bytes.length; at += size) {
    const piece = bytes.subarray(at, at + size);
    buffer.set(piece);
    yield buffer.subarray(0, piece.length);
  }
}
