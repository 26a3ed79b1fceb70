/**
 * Some patched tcpdumps made pcap's record header longer and kept the magic number. So, as in Wireshark, the header's
 * size is told by where the second record is found.
 */
import { CaptureLimit, PcapRecord } from "../../abi/records/capture.js";

const WORD_BYTES = Uint32Array.BYTES_PER_ELEMENT;
const MICROSECONDS_PER_SECOND = 1e6;
const SECONDS_PER_DAY = 86_400;

export interface Records {
  /** All that has been read after the file's header. */
  readonly view: DataView;
  readonly littleEndian: boolean;
  /** Nothing follows. */
  readonly isWhole: boolean;
  /** What follows may be long in coming. */
  readonly isLive: boolean;
}

/** Whether a record that goes with the first could start at `at`, as far as it is there. */
function couldFollow({ view, littleEndian }: Records, at: number): boolean {
  const word = (offset: number): number => view.getUint32(offset, littleEndian);
  if (at + WORD_BYTES > view.byteLength) return at <= view.byteLength;
  if (Math.abs(word(at + PcapRecord.SECONDS) - word(PcapRecord.SECONDS)) > SECONDS_PER_DAY) return false;
  if (at + PcapRecord.BYTES > view.byteLength) return true;
  const [captured, wire] = [word(at + PcapRecord.CAPTURED_LENGTH), word(at + PcapRecord.WIRE_LENGTH)];
  const hasSaneLengths = captured > 0 && captured <= wire && wire <= CaptureLimit.FRAME;
  return hasSaneLengths && word(at + PcapRecord.FRACTION) < MICROSECONDS_PER_SECOND;
}

/** The usual size comes first, and stands unless it makes no sense and another does. Undefined if more must be read. */
export function chooseRecordSize(
  [usual, ...others]: readonly [number, ...number[]],
  records: Records,
): number | undefined {
  const { view, littleEndian, isWhole, isLive } = records;
  const available = view.byteLength;
  if (others.length === 0) return usual;
  if (available < PcapRecord.BYTES) return isWhole ? usual : undefined;
  const length = view.getUint32(PcapRecord.CAPTURED_LENGTH, littleEndian);
  // A live capture's first frame is not kept waiting for the second.
  if (length > CaptureLimit.FRAME || (isLive && available === usual + length)) return usual;
  const hasHeaderAfter = (size: number): boolean => size + length + PcapRecord.BYTES <= available;
  if (!isWhole && !hasHeaderAfter(usual)) return undefined;
  if (couldFollow(records, usual + length)) return usual;
  if (!isWhole && !others.every(hasHeaderAfter)) return undefined;
  const fits = (size: number): boolean =>
    size + length === available || (hasHeaderAfter(size) && couldFollow(records, size + length));
  return others.find(fits) ?? usual;
}
