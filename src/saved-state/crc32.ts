/** The CRC-32 of Ethernet and gzip, eight bytes at a time. */
const POLYNOMIAL = 0xedb88320;
const BYTE_VALUES = 256;
const STEP = 8;

/** Row n holds what a byte adds when n more bytes follow it. */
function tabulate(): Int32Array {
  const rows = new Int32Array(STEP * BYTE_VALUES);
  for (let at = 0; at < rows.length; at++) {
    let value = at < BYTE_VALUES ? at : (rows[at - BYTE_VALUES] as number);
    for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? POLYNOMIAL : 0);
    rows[at] = value;
  }
  return rows;
}

const ROWS = tabulate();

function ofByte(row: number, byte: number): number {
  return ROWS[row * BYTE_VALUES + (byte & 0xff)] as number;
}

function ofWord(row: number, word: number): number {
  return ofByte(row + 3, word) ^ ofByte(row + 2, word >> 8) ^ ofByte(row + 1, word >> 16) ^ ofByte(row, word >> 24);
}

/** `before` is the CRC of the bytes that came before these. */
export function crc32(bytes: Uint8Array, before = 0): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = ~before;
  let at = 0;
  for (; at + STEP <= bytes.length; at += STEP) {
    crc = ofWord(4, crc ^ view.getInt32(at, true)) ^ ofWord(0, view.getInt32(at + 4, true));
  }
  for (; at < bytes.length; at++) crc = (crc >>> 8) ^ ofByte(0, crc ^ view.getUint8(at));
  return ~crc >>> 0;
}
