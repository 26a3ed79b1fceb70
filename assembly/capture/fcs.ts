// Ethernet's frame check sequence (IEEE 802.3, clause 3.2.9). Only frames that were changed need one computed.
import { CaptureRecord } from "../generated/CaptureRecord";
import { Fcs, Limit } from "../generated/constants";
import { VECTOR } from "../packet/checksum";
import { setWordAt, wordAt } from "../ring/tables";

const REFLECTED_POLYNOMIAL: u32 = 0xedb88320;
const BYTE_VALUES: u32 = 256;

function tabulate(table: usize): void {
  for (let byte: u32 = 0; byte < BYTE_VALUES; byte++) {
    let crc = byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? REFLECTED_POLYNOMIAL : 0);
    setWordAt<u32>(table, byte, crc);
  }
}

/** `table` has room for 256 words, and is filled on first use. */
export function fcsOf(table: usize, data: usize, length: u32): u32 {
  if (wordAt<u32>(table, 1) === 0) tabulate(table);
  let crc: u32 = ~0;
  for (let at: u32 = 0; at < length; at++) crc = (crc >> 8) ^ wordAt<u32>(table, (crc ^ load<u8>(data + at)) & 0xff);
  return ~crc;
}

/** Many files hold an FCS without saying so. It is known by being right. */
export function endsInFcs(table: usize, data: usize, length: u32): bool {
  const body = length - Limit.FCS_BYTES;
  return fcsOf(table, data, body) === load<u32>(data + body);
}

export function areEqual(first: usize, second: usize, length: u32): bool {
  let at: u32 = 0;
  for (; at + VECTOR <= length; at += VECTOR) {
    if (v128.any_true(v128.xor(v128.load(first + at), v128.load(second + at)))) return false;
  }
  for (; at < length; at++) if (load<u8>(first + at) !== load<u8>(second + at)) return false;
  return true;
}

/** The FCS of what became of a captured frame. If the recorded one was wrong, this is wrong by the same bits. */
export function fcsInPlaceOf(table: usize, record: CaptureRecord, original: usize, frame: usize, length: u32): u32 {
  if (record.fcs !== Fcs.WHOLE) return fcsOf(table, frame, length);
  const recorded = load<u32>(original + record.length);
  if (length === record.length && areEqual(original, frame, length)) return recorded;
  if (!record.knowsFcsError) record.fcsError = recorded ^ fcsOf(table, original, record.length);
  record.knowsFcsError = true;
  return fcsOf(table, frame, length) ^ record.fcsError;
}
