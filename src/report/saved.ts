import { createReadStream } from "node:fs";
import { buffer } from "node:stream/consumers";
import type * as z from "zod";
import { codeOf, messageOf } from "../engine/errors.js";
import { parseJson } from "../engine/json-text.js";
import { type Refusal, validate } from "../engine/validation.js";

export const MAX_SAVED_BYTES = 16 * 1024 * 1024;

/** Leads a schema's complaint with what was being read. */
export function refusedAs(what: string): Refusal {
  return (problem: string): Error => new Error(`${what}: ${problem}`);
}

/** Reads a JSON file however an editor or a shell saved it, and holds it against a schema. `kind` is "a baseline" or the like. */
export async function readSaved<T>(path: string, schema: z.ZodType<T>, kind: string): Promise<T> {
  const refusal = refusedAs(`${path} is not ${kind}`);
  const bytes = await buffer(createReadStream(path, { end: MAX_SAVED_BYTES })).catch((cause: unknown) => {
    throw codeOf(cause) === "EISDIR" ? refusal("it is a folder") : cause;
  });
  if (bytes.length > MAX_SAVED_BYTES) throw refusal(`it is over ${MAX_SAVED_BYTES} bytes`);
  if (bytes.length === 0) throw refusal("it is empty");
  let data: unknown;
  try {
    data = parseJson(bytes);
  } catch (cause) {
    throw refusal(`it is not valid JSON: ${messageOf(cause)}`);
  }
  return validate(schema, data, "", refusal);
}
