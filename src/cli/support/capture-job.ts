import { CaptureRecord, Fcs, FileFormat } from "../../abi/records/capture.js";
import { decompress } from "../../capture/files/decompress.js";
import { Destination } from "../../capture/files/destination.js";
import { identityOf, identityOfOutput } from "../../capture/files/identity.js";
import { InputFile, STANDARD_STREAM } from "../../capture/files/input-file.js";
import type { Output } from "../../capture/files/output-file.js";
import { BatchReader } from "../../capture/read/batch-reader.js";
import { messageOf } from "../../engine/errors.js";
import type { BatchRunner } from "../../replay/batch-runner.js";
import { UsageError, warn } from "./exit.js";

/** By the name of the option that gave them. */
type Outputs<T> = { out?: T; trace?: T };

interface JobOptions {
  /** How many times the input is read. */
  readonly loops?: number;
  /** Called before the first frame, with the trace's file. */
  readonly begin?: (trace: Output | undefined) => void;
}

const TIME_RANGES = {
  [FileFormat.PCAP]: "pcap holds times from 1970 to 2106",
  [FileFormat.PCAPNG]: "pcapng holds times from 1970 to 2554",
};

function destinationOf(option: string, path: string): Destination {
  try {
    return new Destination(path);
  } catch (error) {
    throw new UsageError(`--${option} ${messageOf(error)}`);
  }
}

/** One pass over a capture that writes other files: what `replay` and `segment` have in common. */
export class CaptureJob {
  /** Where the closing summary belongs: standard error if one of the outputs takes standard output. */
  readonly summaryStream: NodeJS.WriteStream;
  readonly #input: InputFile;
  readonly #destinations: Outputs<Destination> = {};
  readonly #signal: AbortSignal;
  #trace: Output | undefined;

  constructor(inputPath: string, paths: Outputs<string>, signal: AbortSignal) {
    this.#signal = signal;
    this.#input = new InputFile(inputPath);
    if (paths.out === STANDARD_STREAM && process.stdout.isTTY) {
      throw new UsageError("--out: a terminal cannot show a capture");
    }
    const users = new Map([[identityOf(this.#input.stats), "the input"]]);
    for (const option of ["out", "trace"] as const) {
      const path = paths[option];
      if (path === undefined) continue;
      const identity = identityOfOutput(path);
      const user = identity && users.get(identity);
      if (user) throw new UsageError(`--${option} ${path} is the same file as ${user}`);
      users.set(identity, `--${option}`);
      this.#destinations[option] = destinationOf(option, path);
    }
    const stdout = identityOfOutput(STANDARD_STREAM);
    const takesStdout = paths.trace === STANDARD_STREAM || (stdout !== undefined && users.has(stdout));
    this.summaryStream = takesStdout ? process.stderr : process.stdout;
  }

  /** Of the frames that are written, if any are: one of FileFormat. */
  get format(): number | undefined {
    return this.#destinations.out?.format;
  }

  /**
   * Opens the outputs only once the input has proved to be a capture, so that a wrong input empties none of them.
   * Whatever ends the job, they then hold all that the runner finished.
   */
  async run(runner: BatchRunner, { loops = 1, begin }: JobOptions = {}): Promise<void> {
    const input = this.#input;
    const signal = this.#signal;
    const { scanner, recorder } = runner;
    if (loops > 1 && !input.canRepeat) throw new UsageError(`--loop: ${input.name} can be read only once`);
    const totalBytes = input.size === undefined ? undefined : input.size * loops;
    const progress = process.stderr.isTTY ? new (await import("./progress.js")).Progress(totalBytes) : undefined;
    const open = async (): Promise<void> => {
      await this.#openOutputs(runner);
      begin?.(this.#trace);
    };
    let frames = 0;
    try {
      for (let pass = 0; pass < loops && (pass === 0 || frames > 0); pass++) {
        const chunks = decompress(input.chunks(signal, scanner.buffers));
        const reader = new BatchReader(scanner, input.name, chunks, !input.canRepeat);
        while (await reader.fill()) {
          for (let count = reader.scan(); count > 0; count = reader.scan()) {
            if (frames === 0) await open();
            frames += count;
            await runner.run(signal);
            await this.#trace?.drain(signal);
            signal.throwIfAborted();
          }
          // The next chunk may be long in coming, from a pipe.
          if (frames > 0) await recorder?.flush();
          progress?.update(input.bytesRead, frames);
        }
      }
      if (frames === 0) await open();
    } finally {
      progress?.stop();
      input.close();
      const { wrappedTimes, format } = recorder?.record ?? {};
      if (wrappedTimes)
        warn(`${TIME_RANGES[format as keyof typeof TIME_RANGES]}, so ${wrappedTimes} of them wrapped around`);
      await Promise.all([recorder?.close(), this.#trace?.close(signal)]);
    }
  }

  /** A pcap file has an FCS on all its frames or on none, so the first frame decides. */
  async #openOutputs({ scanner: { engine, batch }, recorder }: BatchRunner): Promise<void> {
    const { out, trace } = this.#destinations;
    const hasFcs = batch.count > 0 && CaptureRecord.at(engine, batch.records).fcs !== Fcs.NONE;
    if (out) recorder?.open(await out.open(this.#signal), hasFcs, this.#signal);
    this.#trace = await trace?.open(this.#signal);
  }
}
