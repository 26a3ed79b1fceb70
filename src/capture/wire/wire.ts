import * as z from "zod";
import { DriverLimit } from "../../driver/config.js";
import { mtuSchema } from "../../driver/options.js";
import { ensure, integer, signalSchema, validate } from "../../engine/validation.js";
import { BuiltInWire } from "../../nic/built-in-wire.js";
import type { Wire } from "../../wires/wire.js";
import { type CaptureFormat, formatSchema } from "../files/destination.js";
import { identityOf, identityOfOutput } from "../files/identity.js";
import { InputFile } from "../files/input-file.js";
import { type CapturePath, pathSchema } from "../files/paths.js";
import { probe } from "../read/probe.js";
import { type CaptureSource, type Input, openSource, sourceSchema } from "../read/source.js";
import { createCaptureWriter } from "../write/writer.js";
import { CaptureBackend } from "./backend.js";

/** What `createCaptureWire` takes. It needs `input`, `output` or both. */
export interface CaptureWireOptions {
  /** The capture whose frames arrive at the card. */
  input?: CaptureSource;
  /** The file that gets the frames which the card sends. Without one they are discarded. */
  output?: CapturePath;
  /** The output's format. By default it follows the name, as with `createCaptureWriter`. */
  format?: CaptureFormat;
  /** 1 keeps the recorded gaps between frames, and 2 halves them. By default frames arrive as fast as the card takes them. */
  speed?: number;
  /** How many times the input is played, or Infinity. Default 1. */
  loops?: number;
  /** Longer TCP frames, as a sending host captures them, arrive as segments. Give the port's MTU. Default 9702. */
  mtu?: number;
  /** Ends any wait for the reader of an output that is a pipe, by throwing its reason. */
  signal?: AbortSignal;
}

/** What has crossed a capture wire so far. */
export interface CaptureWireCounts {
  /** Frames of the input that were given to the card. */
  delivered: number;
  /** Frames of the input that were left out, because they cannot become Ethernet or are too long for any wire. */
  skipped: number;
  /** Frames that the card sent. */
  sent: number;
}

/** A wire to capture files. It reads on the event loop, so a loop that only polls must `await` now and then. */
export interface CaptureWire extends Wire {
  /**
   * Resolves once every frame of the input is in an Rx ring or has been dropped, or when the wire closes. If the input
   * is damaged it rejects with a `FileError`, after every whole frame before the damage.
   */
  readonly finished: Promise<void>;
  /** What has crossed the wire so far. */
  readonly counts: CaptureWireCounts;
  /** Resolves when the card has sent all that it was given, and the output has taken it. Await it before closing the NIC. */
  drain(): Promise<void>;
  /** Closes the files. Closing the NIC does this too. */
  close(): Promise<void>;
}

const SPEED = "must be a number over 0";

const optionsSchema = z.strictObject({
  input: sourceSchema.optional(),
  output: pathSchema.optional(),
  format: formatSchema,
  speed: z
    .custom<number>((value) => typeof value === "number" && value > 0, { error: SPEED })
    .default(Number.POSITIVE_INFINITY),
  loops: z.union([integer(1, Number.MAX_SAFE_INTEGER), z.literal(Number.POSITIVE_INFINITY)]).default(1),
  mtu: mtuSchema.default(DriverLimit.MAX_MTU),
  signal: signalSchema,
});

class BuiltInCaptureWire extends BuiltInWire<CaptureBackend> implements CaptureWire {
  get finished(): Promise<void> {
    return this.backend.finished;
  }

  get counts(): CaptureWireCounts {
    const { player, sent } = this.backend;
    return { delivered: player?.delivered ?? 0, skipped: player?.skipped ?? 0, sent };
  }

  drain(): Promise<void> {
    return this.backend.drain();
  }
}

/** So that a mistake in the input empties no output. */
async function checkInput(input: Input, loops: number, output: string | undefined): Promise<void> {
  ensure(loops === 1 || input.canRepeat, "loops: a pipe or a stream can be read only once", RangeError);
  if (input instanceof InputFile && output !== undefined) {
    const identity = identityOf(input.stats);
    ensure(
      !identity || identity !== identityOfOutput(output),
      `output: ${output} is the same file as the input`,
      RangeError,
    );
  }
  if (input.canRepeat || (input instanceof InputFile && input.stats.isDirectory())) await probe(input);
}

/** Makes a `wire` for `createNic` that brings a capture's frames to the card, writes those that it sends, or both. */
export async function createCaptureWire(options: CaptureWireOptions): Promise<CaptureWire> {
  const { input: source, output, format, signal, ...settings } = validate(optionsSchema, options, "options");
  ensure(source !== undefined || output !== undefined, "a capture wire needs an input, an output or both", RangeError);
  const input = source === undefined ? undefined : openSource(source);
  try {
    if (input) await checkInput(input, settings.loops, output);
    const writer = output === undefined ? undefined : await createCaptureWriter(output, { format, signal });
    return new BuiltInCaptureWire(new CaptureBackend(input, writer, settings));
  } catch (error) {
    input?.close();
    throw error;
  }
}
