// Finds the frames in a stretch of a pcap or pcapng file. Every length is checked before it is used.
import { CaptureRecord } from "../generated/CaptureRecord";
import {
  Block,
  BlockOption,
  BlockType,
  CaptureLimit,
  Fcs,
  FileFormat,
  Limit,
  LinkType,
  OptionCode,
  PacketBlock,
  PacketFlags,
  PcapRecord,
  ScanStop,
  SectionBlock,
  SimplePacketBlock,
} from "../generated/constants";
import { Ethernet } from "../packet/headers";
import { NANOS_PER_SECOND } from "./interface";
import { dropFcs, toEthernet } from "./link-layers";
import { CaptureScanner } from "./scanner";

/** No stop: the record or block has been read. */
const GO_ON: u32 = 0xff;

export function wholeWords(bytes: u32): u32 {
  return (bytes + Block.WORD - 1) & ~(Block.WORD - 1);
}

/** For a frame that is not plain Ethernet. */
function convert(scanner: CaptureScanner, record: CaptureRecord, fcsBytes: u32): void {
  const missing = record.missing;
  scanner.data = scanner.batch.dataOf(record);
  scanner.length = record.length;
  scanner.fcsBytes = fcsBytes;
  dropFcs(scanner, missing);
  record.isEthernet = toEthernet(scanner, record.linkType, missing);
  if (!record.isEthernet) return;
  record.offset = <u32>(scanner.data - scanner.batch.base);
  record.length = scanner.length;
  record.missing = missing - min(missing, max(fcsBytes, scanner.fcsBytes));
  // A frame with nothing before its FCS is an empty frame.
  if (scanner.fcsBytes === Limit.FCS_BYTES && record.length > 0) record.fcs = missing > 0 ? Fcs.CUT : Fcs.WHOLE;
  record.knowsFcsError = false;
}

/** The record already has its time and its two lengths. */
function addFrame(scanner: CaptureScanner, record: CaptureRecord, linkType: u32, fcsBytes: u32, offset: u32): void {
  const batch = scanner.batch;
  const length = record.capturedLength;
  record.linkType = linkType;
  record.isEthernet = true;
  record.offset = <u32>(scanner.front - batch.base) + offset;
  record.length = length;
  record.missing = max(record.wireLength, length) - length;
  record.trailer = 0;
  record.fcs = Fcs.NONE;
  if (linkType !== LinkType.ETHERNET || fcsBytes !== 0) convert(scanner, record, fcsBytes);
  if (record.isEthernet) scanner.hasEthernet = true;
  batch.count++;
}

function readPcapRecord(scanner: CaptureScanner, record: CaptureRecord): u32 {
  const header = scanner.recordBytes;
  if (scanner.available < header) return ScanStop.NEEDS_BYTES;
  const length = scanner.word(PcapRecord.CAPTURED_LENGTH);
  if (length > CaptureLimit.FRAME) return scanner.stop(ScanStop.FRAME_TOO_LONG, length);
  if (scanner.available < header + length) return ScanStop.NEEDS_BYTES;
  const source = scanner.interfaceAt(0);
  // Some writers let the fraction reach a whole second.
  const nanos = <u64>scanner.word(PcapRecord.FRACTION) * source.multiplier;
  const carried = nanos < NANOS_PER_SECOND ? 0 : nanos / NANOS_PER_SECOND;
  record.seconds = <f64>(<i64>(carried + <u64>scanner.word(PcapRecord.SECONDS)));
  record.nanoseconds = <u32>(nanos - carried * NANOS_PER_SECOND);
  record.capturedLength = length;
  record.wireLength = scanner.word(PcapRecord.WIRE_LENGTH);
  inline.always(addFrame(scanner, record, source.linkType, source.fcsBytes, header));
  scanner.front += header + length;
  return GO_ON;
}

/** What a packet's flags say of its FCS, or 0. Options that do not fit their block are of no account. */
function fcsBytesInOptions(scanner: CaptureScanner, start: u32, end: u32): u32 {
  for (let at = start; at + BlockOption.BYTES + Block.WORD <= end; ) {
    const code = scanner.halfWord(at + BlockOption.CODE);
    const length = scanner.halfWord(at + BlockOption.LENGTH);
    if (code === OptionCode.END) break;
    if (code === OptionCode.PACKET_FLAGS && length === Block.WORD) {
      return (scanner.word(at + BlockOption.BYTES) >> PacketFlags.FCS_SHIFT) & PacketFlags.FCS_MASK;
    }
    at += BlockOption.BYTES + wholeWords(length);
  }
  return 0;
}

/** `end` is where the block's contents end. */
function readPacket(scanner: CaptureScanner, record: CaptureRecord, end: u32, isOld: bool): u32 {
  if (PacketBlock.BYTES > end) return ScanStop.HEADER_PAST_BLOCK;
  const index = isOld ? scanner.halfWord(PacketBlock.INTERFACE) : scanner.word(PacketBlock.INTERFACE);
  if (index >= scanner.interfaceCount) return scanner.stop(ScanStop.UNKNOWN_INTERFACE, index);
  const length = scanner.word(PacketBlock.CAPTURED_LENGTH);
  if (length > CaptureLimit.FRAME) return scanner.stop(ScanStop.FRAME_TOO_LONG, length);
  if (PacketBlock.BYTES + length > end) return ScanStop.FRAME_PAST_BLOCK;
  const source = scanner.interfaceAt(index);
  source.date(record, ((<u64>scanner.word(PacketBlock.TIME_HIGH)) << 32) | <u64>scanner.word(PacketBlock.TIME_LOW));
  record.capturedLength = length;
  record.wireLength = scanner.word(PacketBlock.WIRE_LENGTH);
  const own = fcsBytesInOptions(scanner, PacketBlock.BYTES + wholeWords(length), end);
  addFrame(scanner, record, source.linkType, own !== 0 ? own : source.fcsBytes, PacketBlock.BYTES);
  return GO_ON;
}

function readSimplePacket(scanner: CaptureScanner, record: CaptureRecord, end: u32): u32 {
  if (SimplePacketBlock.BYTES > end) return ScanStop.HEADER_PAST_BLOCK;
  if (scanner.interfaceCount === 0) return scanner.stop(ScanStop.UNKNOWN_INTERFACE, 0);
  const source = scanner.interfaceAt(0);
  const wireLength = scanner.word(SimplePacketBlock.WIRE_LENGTH);
  const length = source.snapLength === 0 ? wireLength : min(wireLength, source.snapLength);
  if (length > CaptureLimit.FRAME) return scanner.stop(ScanStop.FRAME_TOO_LONG, length);
  if (SimplePacketBlock.BYTES + length > end) return ScanStop.FRAME_PAST_BLOCK;
  record.seconds = 0;
  record.nanoseconds = 0;
  record.capturedLength = length;
  record.wireLength = wireLength;
  addFrame(scanner, record, source.linkType, source.fcsBytes, SimplePacketBlock.BYTES);
  return GO_ON;
}

function readBlock(scanner: CaptureScanner, record: CaptureRecord): u32 {
  if (scanner.available < Block.BYTES + Block.WORD) return ScanStop.NEEDS_BYTES;
  const type = scanner.word(Block.TYPE);
  if (type === BlockType.SECTION) {
    scanner.isBigEndian = load<u32>(scanner.front + SectionBlock.BYTE_ORDER) !== SectionBlock.BYTE_ORDER_MAGIC;
    if (scanner.word(SectionBlock.BYTE_ORDER) !== SectionBlock.BYTE_ORDER_MAGIC) return ScanStop.NO_BYTE_ORDER;
  }
  const length = scanner.word(Block.LENGTH);
  if (length > CaptureLimit.BLOCK) return scanner.stop(ScanStop.BLOCK_TOO_LONG, length);
  if (length < Block.BYTES + Block.WORD || length % Block.WORD !== 0)
    return scanner.stop(ScanStop.BLOCK_LENGTH, length);
  if (scanner.available < length) return ScanStop.NEEDS_BYTES;
  const end = length - Block.WORD;
  if (scanner.word(end) !== length) return ScanStop.BLOCK_ENDS_DIFFER;
  if (type === BlockType.SECTION || type === BlockType.INTERFACE) return scanner.stop(ScanStop.DESCRIPTION, length);
  let stop = GO_ON;
  if (type === BlockType.PACKET || type === BlockType.OLD_PACKET) {
    stop = readPacket(scanner, record, end, type === BlockType.OLD_PACKET);
  } else if (type === BlockType.SIMPLE_PACKET) {
    stop = readSimplePacket(scanner, record, end);
  }
  if (stop === GO_ON) scanner.front += length;
  return stop;
}

/** Fills the batch anew, and returns one of ScanStop. What stopped it stays at the front, and stops the next scan too. */
export function scanCapture(scanner: CaptureScanner): u32 {
  const batch = scanner.batch;
  // An Ethernet header that is added may start before its record.
  batch.base = scanner.front - Ethernet.BYTES;
  batch.count = 0;
  batch.next = 0;
  const isPcap = scanner.format === FileFormat.PCAP;
  let stop = GO_ON;
  while (stop === GO_ON) {
    if (batch.count === CaptureLimit.BATCH) stop = ScanStop.BATCH_FULL;
    else if (isPcap) stop = inline.always(readPcapRecord(scanner, batch.at(batch.count)));
    else stop = readBlock(scanner, batch.at(batch.count));
  }
  batch.bytes = <u32>(scanner.front - batch.base);
  return stop;
}
