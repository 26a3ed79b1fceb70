import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import * as z from "zod";
import { validate } from "../engine/validation.js";
import { refusedAs } from "../report/saved.js";
import type { Timing } from "./settings.js";
import type { Contender, Round } from "./turns.js";

export const THIS_BUILD = fileURLToPath(new URL("../../", import.meta.url));

/** What one build asks of another, so its fields, the script's place and the answer's schema must stay as they are. */
export interface RoundRequest extends Timing {
  readonly name: string;
  readonly capture?: string | undefined;
}

/** Where this build keeps the script that times a round, and where release 0.1 does. */
const ROUND_SCRIPTS = ["dist/measure/round.js", "dist/bench/round.js"] as const;

const positive = z.number().positive();
const answerSchema = z.object({
  version: z.literal(1),
  error: z.string().optional(),
  timed: z
    .object({ nsPerPacket: positive, bytesPerPacket: positive.nullable(), bestNsPerPacket: positive.optional() })
    .optional(),
  figures: z.array(z.object({ name: z.string(), unit: z.string(), value: z.number() })).optional(),
});

export type RoundAnswer = z.infer<typeof answerSchema>;

/** The JSON on the last line that a program prints. If it fails, the error carries its own complaint. */
export function runForJson(program: string, args: readonly string[], signal?: AbortSignal): Promise<unknown> {
  return new Promise((done, fail) => {
    execFile(program, args, { signal }, (error, stdout, stderr) => {
      if (signal?.aborted) return fail(signal.reason);
      const lines = stderr.trim().split("\n");
      const complaint = lines.find((line) => /^\w*Error\b/.test(line)) ?? lines.at(-1);
      if (error) return fail(new Error(complaint || `it ended with ${error.signal ?? error.code}`));
      try {
        done(JSON.parse(stdout.trim().split("\n").at(-1) ?? ""));
      } catch {
        fail(new Error("it printed no result"));
      }
    });
  });
}

/**
 * Runs the cases of the splitq in `folder`, each round in a new process. So no case inherits the compiler's view of an
 * earlier one, and the luck of one process's memory layout shows as spread instead of as a difference between builds.
 */
export function buildIn(folder: string, capture?: string, signal?: AbortSignal): Contender {
  const script = ROUND_SCRIPTS.map((path) => resolve(folder, path)).find(existsSync);
  if (script === undefined) {
    throw new Error(
      `${join(folder, ROUND_SCRIPTS[0])} is missing: name a splitq folder in which "npm run build" has run`,
    );
  }
  return async (name: string, timing: Timing): Promise<Round> => {
    const request: RoundRequest = { name, capture, ...timing };
    const failure = `the build in ${folder} could not run ${name}`;
    const output = await runForJson(process.execPath, [script, JSON.stringify(request)], signal).catch(
      (cause: Error) => {
        signal?.throwIfAborted();
        throw new Error(`${failure}: ${cause.message}`, { cause });
      },
    );
    const { error, timed, figures } = validate(answerSchema, output, "", refusedAs(failure));
    if (error !== undefined) throw new Error(folder === THIS_BUILD ? error : `${folder}: ${error}`);
    return { timed, figures };
  };
}
