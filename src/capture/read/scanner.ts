/** Gives a file's bytes to the scanner in WebAssembly, and reads the descriptions that it stops at. */
import { CACHE_LINE, type View } from "../../abi/layout.js";
import {
  Block,
  BlockType,
  type CaptureBatch,
  CaptureInterface,
  CaptureLimit,
  CaptureScanner,
  FileFormat,
  LinkType,
  ScanStop,
} from "../../abi/records/capture.js";
import type { Engine } from "../../engine/engine.js";
import { STAGING_BYTES } from "../../engine/instance.js";
import {
  checkSection,
  type FileDescription,
  type InterfaceDescription,
  IS_EMPTY,
  identifyFile,
  MAGIC_BYTES,
  NOT_A_CAPTURE,
  PCAP_HEADER,
  readInterface,
  readPcapHeader,
} from "../descriptions.js";
import { DamageError, FormatError } from "../errors.js";
import { describeLinkType } from "./link-types.js";
import { chooseRecordSize } from "./record-size.js";

export const CHUNK_BYTES = 1 << 20;
/** Before each read buffer, for the start of a record that the previous chunk ended in. */
const CARRY_BYTES = 1 << 16;
/** The most bytes that a batch's frames are spread over. */
export const WINDOW_BYTES = CACHE_LINE + CaptureLimit.BLOCK + CHUNK_BYTES;
/** The most that `Instance.write` copies quickly whatever the alignment. */
const COPY_BYTES = STAGING_BYTES - CACHE_LINE;

const DAMAGE: Record<number, (detail: number) => string> = {
  [ScanStop.FRAME_TOO_LONG]: (length) => `a frame claims ${length} bytes, and the limit is ${CaptureLimit.FRAME}`,
  [ScanStop.BLOCK_TOO_LONG]: (length) => `a block claims ${length} bytes, and the limit is ${CaptureLimit.BLOCK}`,
  [ScanStop.BLOCK_LENGTH]: (length) => `a block has the impossible length ${length}`,
  [ScanStop.BLOCK_ENDS_DIFFER]: () => "the lengths at a block's two ends differ",
  [ScanStop.HEADER_PAST_BLOCK]: () => "a frame's header does not fit its block",
  [ScanStop.FRAME_PAST_BLOCK]: () => "a frame does not fit its block",
  [ScanStop.UNKNOWN_INTERFACE]: (index) => `a frame is from interface ${index}, which the file has not described`,
  [ScanStop.NO_BYTE_ORDER]: () => "a section has no byte-order mark",
};

/** What it refuses is a `FormatError`. Of the memory that it sets aside, it touches only what the file needs. */
export class Scanner {
  readonly engine: Engine;
  readonly batch: View<typeof CaptureBatch>;
  /** A chunk that is read into one of these is scanned where it lies. */
  readonly buffers: readonly [Uint8Array, Uint8Array];
  readonly #record: View<typeof CaptureScanner>;
  readonly #allocations: number[] = [];
  /** Where other chunks are joined to the bytes that are left over. */
  readonly #window: number;
  readonly #linkTypes = new Set<number>();
  #isIdentified = false;
  #recordSizes: FileDescription["recordSizes"] | undefined;
  #hasHeader = false;
  #hasEnded = false;
  #isLive = false;

  /** While the engine's workers are quiet. */
  constructor(engine: Engine) {
    this.engine = engine;
    this.#record = CaptureScanner.at(engine, engine.allocate(CaptureScanner.bytes));
    this.#allocations.push(this.#record.address);
    this.batch = this.#record.batch;
    this.#window = this.#reserve(WINDOW_BYTES);
    const interfaces = this.#reserve(CaptureLimit.INTERFACES * CaptureInterface.bytes);
    this.#record.interfaces = interfaces;
    const buffer = (): Uint8Array => engine.viewOf(this.#reserve(CARRY_BYTES + CHUNK_BYTES) + CARRY_BYTES, CHUNK_BYTES);
    this.buffers = [buffer(), buffer()];
  }

  /** Forgets all of the last file. The bytes of a live one may be long in coming. */
  begin(isLive: boolean): void {
    const window = this.#window;
    Object.assign(this.#record, { front: window, back: window, interfaceCount: 0, hasEthernet: false });
    this.#linkTypes.clear();
    this.#isIdentified = false;
    this.#recordSizes = undefined;
    this.#hasHeader = false;
    this.#hasEnded = false;
    this.#isLive = isLive;
  }

  /** Takes up to CHUNK_BYTES more, once `scan` has returned 0. */
  add(chunk: Uint8Array): void {
    const record = this.#record;
    const left = record.back - record.front;
    const isInPlace = this.buffers.some((own) => own.buffer === chunk.buffer && own.byteOffset === chunk.byteOffset);
    if (isInPlace && left <= CARRY_BYTES) {
      this.#moveLeftovers(chunk.byteOffset - left);
    } else {
      for (let done = 0; done < chunk.length; done += COPY_BYTES) {
        this.engine.write(record.back + done, chunk.subarray(done, done + COPY_BYTES));
      }
    }
    record.back += chunk.length;
  }

  /** Fills the batch with the next frames, and returns how many. At 0 it needs more bytes, and is done with the last chunk. */
  scan(): number {
    const record = this.#record;
    while (this.#hasHeader || this.#readHeader()) {
      const stop = this.engine.exports.scanCapture(record.address);
      if (this.batch.count > 0) return this.batch.count;
      if (stop === ScanStop.NEEDS_BYTES) break;
      const describeDamage = DAMAGE[stop];
      if (describeDamage) throw new DamageError(describeDamage(record.detail));
      this.#readDescription(record.detail);
    }
    this.#moveLeftovers(this.#window);
    return 0;
  }

  /** Checks what only the end of the file can tell. False if it must first scan again, and then be told again. */
  finish(): boolean {
    const wasUndecided = !this.#hasHeader && !this.#hasEnded;
    this.#hasEnded = true;
    if (wasUndecided) return false;
    const { front, back, hasEthernet, innerLinkType } = this.#record;
    if (!this.#isIdentified) throw new FormatError(front === back ? IS_EMPTY : NOT_A_CAPTURE);
    if (front !== back) throw new DamageError("the file is cut short");
    // An interface may be described anywhere, so only now is it known that none was of use.
    this.#requireUsableLinkType();
    if (hasEthernet || !this.#linkTypes.has(LinkType.PPI) || this.#isUsable(innerLinkType)) return true;
    const [outer, inner] = [LinkType.PPI, innerLinkType].map(describeLinkType);
    throw new FormatError(`${outer} around ${inner} cannot become Ethernet`);
  }

  free(): void {
    for (const address of this.#allocations.splice(0)) this.engine.free(address);
  }

  /** With room before it, where an Ethernet header may be added to the first frame. */
  #reserve(bytes: number): number {
    const address = this.engine.reserve(CACHE_LINE + bytes);
    this.#allocations.push(address);
    return address + CACHE_LINE;
  }

  #moveLeftovers(to: number): void {
    const { front, back } = this.#record;
    if (front !== to) this.engine.bytes.copyWithin(to, front, back);
    Object.assign(this.#record, { front: to, back: to + back - front });
  }

  #viewOfFront(bytes: number): DataView {
    return new DataView(this.engine.view.buffer, this.#record.front, bytes);
  }

  /** False until enough bytes have come. */
  #readHeader(): boolean {
    const record = this.#record;
    const available = record.back - record.front;
    if (!this.#recordSizes) {
      if (available < MAGIC_BYTES) return false;
      const { recordSizes, ...description } = identifyFile(this.#viewOfFront(MAGIC_BYTES));
      Object.assign(record, description);
      this.#isIdentified = true;
      if (record.format === FileFormat.PCAP) {
        if (available < PCAP_HEADER.bytes) return false;
        this.#addInterface(readPcapHeader(this.#viewOfFront(PCAP_HEADER.bytes), !record.isBigEndian));
        this.#requireUsableLinkType();
        record.front += PCAP_HEADER.bytes;
      }
      this.#recordSizes = recordSizes;
    }
    const recordBytes = chooseRecordSize(this.#recordSizes, {
      view: this.#viewOfFront(record.back - record.front),
      littleEndian: !record.isBigEndian,
      isWhole: this.#hasEnded,
      isLive: this.#isLive,
    });
    record.recordBytes = recordBytes ?? 0;
    this.#hasHeader = recordBytes !== undefined;
    return this.#hasHeader;
  }

  #readDescription(length: number): void {
    const record = this.#record;
    const block = this.#viewOfFront(length - Block.WORD);
    if (block.getUint32(Block.TYPE) === BlockType.SECTION) {
      checkSection(block, !record.isBigEndian);
      record.interfaceCount = 0;
    } else {
      this.#addInterface(readInterface(block, !record.isBigEndian));
    }
    record.front += length;
  }

  #addInterface(description: InterfaceDescription): void {
    const record = this.#record;
    if (record.interfaceCount === CaptureLimit.INTERFACES) {
      throw new FormatError(`a section has more than ${CaptureLimit.INTERFACES} interfaces`);
    }
    const address = record.interfaces + record.interfaceCount++ * CaptureInterface.bytes;
    Object.assign(CaptureInterface.at(this.engine, address), description);
    this.#linkTypes.add(description.linkType);
  }

  #isUsable(linkType: number): boolean {
    return this.engine.exports.canBecomeEthernet(linkType) !== 0;
  }

  #requireUsableLinkType(): void {
    const linkTypes = [...this.#linkTypes];
    if (linkTypes[0] === undefined || linkTypes.some((linkType) => this.#isUsable(linkType))) return;
    throw new FormatError(`${describeLinkType(linkTypes[0])} cannot become Ethernet`);
  }
}
