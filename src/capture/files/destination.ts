/** What a file's name says of the capture that is to be written to it. */
import type { Transform } from "node:stream";
import * as z from "zod";
import { FileFormat } from "../../abi/records/capture.js";
import { FileError } from "../errors.js";
import { createGzip, createZstdCompress } from "./codecs.js";
import { CompressedFile } from "./compressed-file.js";
import { type Output, OutputFile } from "./output-file.js";

/** The format of a capture that is written. */
export type CaptureFormat = "pcap" | "pcapng";

export const formatSchema = z.enum(["pcap", "pcapng"]).optional();

const PCAPNG_NAME = /\.(pcapng|ntar)(\.\w+)?$/i;
const COMPRESSED_NAME = /\.(gz|zst|zstd|xz|bz2|lz4|zip)$/i;

const ENCODERS: Record<string, (() => Transform) | undefined> = {
  gz: createGzip,
  zst: createZstdCompress,
  zstd: createZstdCompress,
};

export class Destination {
  /** One of FileFormat. */
  readonly format: number;
  readonly #path: string;
  readonly #createEncoder: (() => Transform) | undefined;

  /** Refuses a name that promises a compression which cannot be had. Nothing is opened yet. */
  constructor(path: string, format: CaptureFormat = PCAPNG_NAME.test(path) ? "pcapng" : "pcap") {
    this.#path = path;
    this.format = format === "pcap" ? FileFormat.PCAP : FileFormat.PCAPNG;
    const extension = COMPRESSED_NAME.exec(path)?.[1]?.toLowerCase();
    this.#createEncoder = extension === undefined ? undefined : ENCODERS[extension];
    if (extension === undefined || this.#createEncoder) return;
    const cause = extension in ENCODERS ? " before Node 22.15" : "";
    throw new FileError(path, `cannot write .${extension}${cause}: use .gz, or write to - and pipe it`);
  }

  /** Empties the file, or waits until a named pipe has a reader. */
  async open(signal?: AbortSignal): Promise<Output> {
    const file = await OutputFile.create(this.#path, signal);
    return this.#createEncoder ? new CompressedFile(file, this.#createEncoder()) : file;
  }
}
