/** The one way to refuse a wrong value: `validate` for what has a schema, and `ensure` for any other condition. */
import * as z from "zod";
import { DeviceError } from "./errors.js";

/** Makes the error for a problem. `Error` and its built-in subclasses can be passed as they are. */
export type Refusal = (problem: string) => Error;

/** An options object is known to its user by its keys alone. */
const UNNAMED = ["", "options"];

const WRONG_TYPE: readonly unknown[] = ["invalid_type", "invalid_value", "invalid_union"];
const ZOD_SAYS_NOTHING = "Invalid input";

type Issue = z.ZodError["issues"][number];
type Cause = Pick<Issue, "code" | "path" | "message" | "input">;

function invalid(problem: string): Error {
  return new DeviceError("EINVAL", problem);
}

export function ensure(condition: unknown, problem: string, refusal: Refusal = invalid): asserts condition {
  if (!condition) throw refusal(problem);
}

/** As JavaScript would write it. zod has the like in `z.core`, but naming that brings all of zod into a bundle. */
function describePath(path: readonly PropertyKey[]): string {
  const step = (key: PropertyKey): string =>
    typeof key === "string" && /^[\w$]+$/.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
  return path.map(step).join("").replace(/^\./, "");
}

/** Of a union's alternatives, the user meant the one that found the type right and looked further. */
function causeOf(issue: Issue): Cause {
  if (issue.code !== "invalid_union") return issue;
  const isOfOtherType = (other: Issue): boolean => other.path.length === 0 && WRONG_TYPE.includes(other.code);
  const [meant] = issue.errors.find((issues) => !issues.some(isOfOtherType)) ?? [];
  if (meant && meant.path.length > 0) return { ...causeOf(meant), path: [...issue.path, ...causeOf(meant).path] };
  if (issue.message !== ZOD_SAYS_NOTHING) return issue;
  return { ...issue, message: (meant ?? issue.errors[0]?.[0] ?? issue).message };
}

/** Quotes around a number or a boolean are easy to miss, in a JSON file above all. So is a key that is not there. */
function describeCause({ code, path, input, message }: Cause): string {
  if (!WRONG_TYPE.includes(code)) return message;
  if (input === undefined && path.length > 0)
    return `${message.replace(", received undefined", "")}, but it is missing`;
  const isQuoted = typeof input === "string" && /^\s*(-?\d{1,20}(\.\d{1,20})?|true|false|null)\s*$/.test(input);
  return isQuoted ? `${message.replace(", received string", "")}, not the string ${JSON.stringify(input)}` : message;
}

/** Returns the value with its defaults, or throws an error that leads from `name` to the first wrong part of it. */
export function validate<T>(schema: z.ZodType<T>, value: unknown, name: string, refusal: Refusal = RangeError): T {
  const { data, error } = schema.safeParse(value, { reportInput: true });
  if (!error?.issues[0]) return data as T;
  const cause = causeOf(error.issues[0]);
  const path = describePath([...(UNNAMED.includes(name) ? [] : [name]), ...cause.path]) || name;
  const problem = describeCause(cause);
  throw refusal(path ? `${path}: ${problem}` : problem);
}

/** For values that arrive with each packet, where a schema would be too slow. */
export function validateInteger(name: string, value: unknown, least: number, most: number): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= least && value <= most) return value;
  const shown = typeof value === "string" ? JSON.stringify(value) : String(value);
  throw new RangeError(`${name} must be a whole number from ${least} to ${most}, not ${shown}`);
}

export function integer(
  least: number,
  most: number,
  error = `must be a whole number from ${least} to ${most}`,
): z.ZodNumber {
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
