import * as z from "zod";
import { Block, BlockType, FileFormat, PacketBlock } from "../../abi/records/capture.js";
import { after, realMillis, TIME_ORIGIN } from "../../engine/timers.js";
import { NANOS_PER_SECOND } from "../../engine/units.js";
import { ensure, isBytes, signalSchema, validate, validateInteger } from "../../engine/validation.js";
import { fileHeader, SNAP_LENGTH } from "../descriptions.js";
import { type CaptureFormat, Destination, formatSchema } from "../files/destination.js";
import type { Output } from "../files/output-file.js";
import { type CapturePath, pathSchema } from "../files/paths.js";
import { type Timestamp, timestampOf } from "../frame.js";

const FLUSH_BYTES = 1 << 18;
/** A reader at the other end of a pipe sees a frame at most this late. */
const FLUSH_MILLIS = 100;
/** A pipe that was full, or a compressor that was busy, is tried again after this. */
const RETRY_MILLIS = 1;
const MAX_U32 = 0xffff_ffff;
/** pcap counts seconds in 32 bits, and pcapng nanoseconds in 64. */
const LAST_SECOND = {
  [FileFormat.PCAP]: MAX_U32,
  [FileFormat.PCAPNG]: Math.floor(2 ** 64 / NANOS_PER_SECOND) - 1,
};
const PADDINGS = Array.from({ length: Block.WORD }, (_, length) => new Uint8Array(length));

/** What `createCaptureWriter` takes besides the path. */
export interface CaptureWriterOptions {
  /** By default a name with `.pcapng` in its ending gets pcapng, and any other pcap. */
  format?: CaptureFormat;
  /** Ends any wait for a pipe's reader, by throwing its reason. */
  signal?: AbortSignal;
}

/** When a frame was seen, and how much of it is left out. A frame from `readCapture` will do. */
export interface FrameDetails extends Timestamp {
  /** How many bytes of the frame's end were not captured. Default 0. */
  readonly missingBytes?: number;
  /** False is refused: the file is one of Ethernet frames. */
  readonly isEthernet?: boolean;
}

const optionsSchema = z.strictObject({ format: formatSchema, signal: signalSchema });

/** Writes Ethernet frames to a pcap or pcapng file, with nanosecond times. */
export class CaptureWriter {
  readonly #output: Output;
  readonly #format: keyof typeof LAST_SECOND;
  readonly #signal: AbortSignal | undefined;
  #cancelFlush: (() => void) | undefined;
  #failure: unknown;
  #closing: Promise<void> | undefined;

  /** @internal */
  constructor(output: Output, format: number, signal: AbortSignal | undefined) {
    this.#output = output;
    this.#format = format as keyof typeof LAST_SECOND;
    this.#signal = signal;
    for (const word of fileHeader(format, false)) output.pending.appendU32(word);
    this.#flush();
  }

  /** Bytes that wait in memory for the file. */
  get backlog(): number {
    return this.#output.backlog;
  }

  /**
   * Copies a frame of up to 262,144 bytes. Without `details` its time is now. False means that the file is falling
   * behind: the frame is kept, but memory grows unless you await `drain`.
   */
  write(frame: Uint8Array, details: FrameDetails = timestampOf(TIME_ORIGIN + realMillis())): boolean {
    this.#requireOpen();
    ensure(isBytes(frame), "a frame must be a Uint8Array", TypeError);
    ensure(details.isEthernet !== false, "only an Ethernet frame can be written", RangeError);
    const length = validateInteger("a frame's length", frame.length, 0, SNAP_LENGTH);
    const seconds = validateInteger("seconds", details.seconds, 0, LAST_SECOND[this.#format]);
    const nanoseconds = validateInteger("nanoseconds", details.nanoseconds, 0, NANOS_PER_SECOND - 1);
    const wireLength = Math.min(
      length + validateInteger("missingBytes", details.missingBytes ?? 0, 0, MAX_U32),
      MAX_U32,
    );
    if (this.#format === FileFormat.PCAP) this.#appendRecord(frame, seconds, nanoseconds, wireLength);
    else this.#appendBlock(frame, BigInt(seconds) * BigInt(NANOS_PER_SECOND) + BigInt(nanoseconds), wireLength);
    return this.#afterWrite();
  }

  /** @internal One of FileFormat. */
  get format(): number {
    return this.#format;
  }

  /** @internal Copies records that are already in the file's format. */
  writeRecords(records: Uint8Array): boolean {
    this.#requireOpen();
    this.#output.pending.append(records);
    return this.#afterWrite();
  }

  /** Resolves when all that was written has left this process, but for what a compressor holds back until `close`. */
  async drain(): Promise<void> {
    if (this.#failure) throw this.#failure;
    await (this.#closing ?? this.#output.drain(this.#signal));
  }

  /** Writes the rest and closes the file. It rejects if any frame could not be written. */
  close(): Promise<void> {
    this.#cancelFlush?.();
    this.#closing ??= this.#output.close(this.#signal).then(() => {
      if (this.#failure) throw this.#failure;
    });
    return this.#closing;
  }

  #requireOpen(): void {
    if (this.#failure) throw this.#failure;
    ensure(!this.#closing, "the capture writer is closed", Error);
  }

  #afterWrite(): boolean {
    if (this.#output.pending.length >= FLUSH_BYTES) this.#flush();
    else this.#flushSoon(FLUSH_MILLIS);
    if (this.#failure) throw this.#failure;
    return this.backlog < 2 * FLUSH_BYTES;
  }

  #appendRecord(frame: Uint8Array, seconds: number, nanoseconds: number, wireLength: number): void {
    const { pending } = this.#output;
    for (const word of [seconds, nanoseconds, frame.length, wireLength]) pending.appendU32(word);
    pending.append(frame);
  }

  #appendBlock(frame: Uint8Array, ticks: bigint, wireLength: number): void {
    const { pending } = this.#output;
    const padding = PADDINGS[-frame.length & (Block.WORD - 1)] as Uint8Array;
    const span = PacketBlock.BYTES + frame.length + padding.length + Block.WORD;
    const [high, low] = [Number(ticks >> 32n), Number(BigInt.asUintN(32, ticks))];
    const firstInterface = 0;
    for (const word of [BlockType.PACKET, span, firstInterface, high, low, frame.length, wireLength])
      pending.appendU32(word);
    pending.append(frame);
    pending.append(padding);
    pending.appendU32(span);
  }

  #flush(): void {
    try {
      if (this.#output.flush()) return;
      this.#cancelFlush?.();
      this.#cancelFlush = undefined;
      this.#flushSoon(RETRY_MILLIS);
    } catch (error) {
      this.#failure = error;
    }
  }

  #flushSoon(millis: number): void {
    this.#cancelFlush ??= after(millis, () => {
      this.#cancelFlush = undefined;
      this.#flush();
    });
  }
}

/** Starts a capture file, or empties one that exists. A name that ends in `.gz` or `.zst` is compressed. */
export async function createCaptureWriter(
  path: CapturePath,
  options: CaptureWriterOptions = {},
): Promise<CaptureWriter> {
  const { format, signal } = validate(optionsSchema, options, "options");
  const destination = new Destination(validate(pathSchema, path, "path"), format);
  return new CaptureWriter(await destination.open(signal), destination.format, signal);
}
