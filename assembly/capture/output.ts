// Writes little-endian pcap or pcapng records with nanosecond times. The control plane writes the file's header.
import { CaptureOutputRecord } from "../generated/CaptureOutput";
import { CaptureRecord } from "../generated/CaptureRecord";
import {
  Block,
  BlockOption,
  BlockType,
  CaptureLimit,
  Fcs,
  FileFormat,
  Limit,
  OptionCode,
  PacketBlock,
  PacketFlags,
  PcapRecord,
} from "../generated/constants";
import { copy } from "../packet/copy";
import { fcsInPlaceOf } from "./fcs";
import { NANOS_PER_SECOND } from "./interface";
import { wholeWords } from "./scan";

/** The packet's flags, and the end of the options. */
const FCS_OPTION_BYTES: u32 = 2 * BlockOption.BYTES + Block.WORD;
const LAST_PCAP_SECOND: f64 = 0xffff_ffff;
/** Of 2^64 nanoseconds. */
const LAST_PCAPNG_SECOND: f64 = 18_446_744_072;

@unmanaged
export class CaptureOutput extends CaptureOutputRecord {
  /** The buffer has room for one frame of any length as long as it is not full. */
  @inline get isFull(): bool {
    return this.reserved >= CaptureLimit.OUTPUT;
  }

  @inline get isPcap(): bool {
    return this.format === FileFormat.PCAP;
  }

  @inline spanOf(length: u32, hasFcs: bool): u32 {
    if (this.isPcap) return PcapRecord.BYTES + length;
    return PacketBlock.BYTES + wholeWords(length) + (hasFcs ? FCS_OPTION_BYTES : 0) + Block.WORD;
  }

  @inline marksFcs(record: CaptureRecord): bool {
    return this.isPcap ? this.declaresFcs : record.fcs !== Fcs.NONE;
  }

  @inline writesFcs(record: CaptureRecord): bool {
    return this.marksFcs(record) && record.missing === 0 && record.fcs !== Fcs.CUT;
  }

  /** A frame that was cut short stays so, without the padding that the card gave it. */
  @inline static keptOf(record: CaptureRecord, length: u32): u32 {
    return record.missing > 0 || record.fcs === Fcs.CUT ? min(length, record.length) : length;
  }

  /** Most frames are whole, and bring nothing but their time to the output. */
  @inline addsNothingTo(record: CaptureRecord): bool {
    return (record.missing | record.trailer | record.fcs | <u32>this.declaresFcs) === 0;
  }

  /** Makes room for a frame of `length` bytes that a captured one has become, and returns its position. */
  @inline reserve(record: CaptureRecord, length: u32): u32 {
    const position = this.reserved;
    this.reserved =
      position + (this.addsNothingTo(record) ? this.spanOf(length, false) : this.spanWithEnd(record, length));
    return position;
  }

  spanWithEnd(record: CaptureRecord, length: u32): u32 {
    const bytes =
      CaptureOutput.keptOf(record, length) + record.trailer + (this.writesFcs(record) ? Limit.FCS_BYTES : 0);
    return this.spanOf(bytes, this.marksFcs(record));
  }

  /** Writes all of a record but its frame, and returns where that goes. */
  @inline frameRecord(position: u32, seconds: f64, nanos: u32, length: u32, wireLength: u32, hasFcs: bool): usize {
    const start = this.base + position;
    // Real files hold such times, from broken clocks, and that is no reason to lose their frames.
    if (seconds < 0 || seconds > (this.isPcap ? LAST_PCAP_SECOND : LAST_PCAPNG_SECOND)) this.wrappedTimes += 1;
    if (!this.isPcap)
      return this.frameBlock(start, <u64>(<i64>seconds) * NANOS_PER_SECOND + nanos, length, wireLength, hasFcs);
    v128.store(start, i32x4(<u32>(<i64>seconds), nanos, length, wireLength));
    return start + PcapRecord.BYTES;
  }

  frameBlock(start: usize, ticks: u64, length: u32, wireLength: u32, hasFcs: bool): usize {
    const span = this.spanOf(length, hasFcs);
    const options = start + PacketBlock.BYTES + wholeWords(length);
    // The frame's padding. For an empty frame this is the wire length, which comes next.
    store<u32>(options - Block.WORD, 0);
    store<u32>(start, BlockType.PACKET, Block.TYPE);
    store<u32>(start, span, Block.LENGTH);
    store<u32>(start, 0, PacketBlock.INTERFACE);
    store<u32>(start, <u32>(ticks >> 32), PacketBlock.TIME_HIGH);
    store<u32>(start, <u32>ticks, PacketBlock.TIME_LOW);
    store<u32>(start, length, PacketBlock.CAPTURED_LENGTH);
    store<u32>(start, wireLength, PacketBlock.WIRE_LENGTH);
    if (hasFcs) {
      store<u16>(options, OptionCode.PACKET_FLAGS, BlockOption.CODE);
      store<u16>(options, Block.WORD, BlockOption.LENGTH);
      store<u32>(options + BlockOption.BYTES, Limit.FCS_BYTES << PacketFlags.FCS_SHIFT);
      store<u32>(options + BlockOption.BYTES + Block.WORD, OptionCode.END);
    }
    store<u32>(start + span - Block.WORD, span);
    return start + PacketBlock.BYTES;
  }

  /** Fills what `reserve` made room for. `original` is the captured frame, whose time, trailer and FCS carry over. */
  @inline fill(position: u32, record: CaptureRecord, original: usize, frame: usize, length: u32): void {
    if (!this.addsNothingTo(record)) this.fillWithEnd(position, record, original, frame, length);
    else copy(this.frameRecord(position, record.seconds, record.nanoseconds, length, length, false), frame, length);
  }

  fillWithEnd(position: u32, record: CaptureRecord, original: usize, frame: usize, length: u32): void {
    const kept = CaptureOutput.keptOf(record, length);
    const body = kept + record.trailer;
    const marksFcs = this.marksFcs(record);
    const writesFcs = this.writesFcs(record);
    const wireLength = min<u64>(<u64>body + record.missing + (marksFcs ? Limit.FCS_BYTES : 0), u32.MAX_VALUE);
    const captured = body + (writesFcs ? Limit.FCS_BYTES : 0);
    const target = this.frameRecord(position, record.seconds, record.nanoseconds, captured, <u32>wireLength, marksFcs);
    copy(target, frame, kept);
    if (record.trailer > 0) copy(target + kept, original + record.length - record.trailer, record.trailer);
    if (writesFcs) store<u32>(target + body, fcsInPlaceOf(this.crcTable, record, original, target, body));
  }

  appendInPlaceOf(record: CaptureRecord, original: usize, frame: usize, length: u32): void {
    this.fill(this.reserve(record, length), record, original, frame, length);
    this.written = this.reserved;
  }

  /** Adds a record for a frame that comes from no capture, and returns where its bytes go. */
  appendFrame(length: u32, seconds: f64, nanos: u32): usize {
    const target = this.frameRecord(this.reserved, seconds, nanos, length, length, false);
    this.reserved += this.spanOf(length, false);
    this.written = this.reserved;
    return target;
  }
}
