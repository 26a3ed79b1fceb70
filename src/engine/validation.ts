/** The one way to refuse a wrong value: `validate` for what has a schema, and `ensure` for any other condition. */
import * as z from "zod";
import { DeviceError } from "./errors.js";

/** Makes the error for a problem. `Error` and its built-in subclasses can be passed as they are. */
export type Refusal = (problem: string) => Error;

/** An options object is known to its user by its keys alone. */
const UNNAMED = ["", "options"];

function invalid(problem: string): Error {
  return new DeviceError("EINVAL", problem);
}

export function ensure(condition: unknown, problem: string, refusal: Refusal = invalid): asserts condition {
  if (!condition) throw refusal(problem);
}

/** Returns the value with its defaults, or throws an error that leads from `name` to the first wrong part of it. */
export function validate<T>(schema: z.ZodType<T>, value: unknown, name: string, refusal: Refusal = RangeError): T {
  const { data, error } = schema.safeParse(value);
  const issue = error?.issues[0];
  if (!issue) return data as T;
  const path = z.core.toDotPath([...(UNNAMED.includes(name) ? [] : [name]), ...issue.path]) || name;
  throw refusal(path ? `${path}: ${issue.message}` : issue.message);
}

/** For values that arrive with each packet, where a schema would be too slow. */
export function validateInteger(name: string, value: unknown, least: number, most: number): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
  const shown = typeof value === "string" ? JSON.stringify(value) : String(value);
  throw new RangeError(`${name} must be a whole number from ${least} to ${most}, not ${shown}`);
}

export function integer(least: number, most: number): z.ZodNumber {
  const error = `must be a whole number from ${least} to ${most}`;
  return z.number({ error }).int({ error }).min(least, { error }).max(most, { error });
}

export function callback<Signature>(): z.ZodOptional<z.ZodCustom<Signature, Signature>> {
  return z.custom<Signature>((value) => typeof value === "function", { error: "must be a function" }).optional();
}

/** By its members, as Node does it: under jsdom there are two classes of that name. */
function isSignal(value: unknown): boolean {
  const { aborted, addEventListener, throwIfAborted } = (value ?? {}) as Partial<AbortSignal>;
  return typeof aborted === "boolean" && typeof addEventListener === "function" && typeof throwIfAborted === "function";
}

export const signalSchema = z.custom<AbortSignal>(isSignal, { error: "must be an AbortSignal" }).optional();

/** By its tag, because `instanceof` fails for an array from another realm, such as a Buffer under jsdom. */
export function isBytes(value: unknown): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === "Uint8Array";
}

export const bytesSchema = z.custom<Uint8Array>(isBytes, { error: "must be a Uint8Array" });
