/** Checks the arguments of a burst's methods, and words its errors. */
import { Limit } from "../../abi/records/limits.js";
import { isBytes, validateInteger } from "../../engine/validation.js";

export function lengthOf(bytes: Uint8Array): number {
  if (!isBytes(bytes)) throw new TypeError("a frame must be a Uint8Array");
  return bytes.length;
}

export function checkLength(length: number): number {
  return validateInteger("a frame's length", length, 1, Limit.SUPER_FRAME);
}

export function checkGrowth(count: number, length: number): number {
  return validateInteger("the bytes to add", count, 0, Limit.SUPER_FRAME - length);
}

export function checkTrim(count: number, length: number): number {
  return validateInteger("the bytes to trim", count, 0, length - 1);
}

export function shown(value: unknown): string {
  return typeof value === "string" ? JSON.stringify(value) : String(value);
}

export function noPacket(index: number, count: number): RangeError {
  return new RangeError(`there is no packet ${shown(index)} in a burst of ${count}`);
}

export function noBuffer(length: number): RangeError {
  return new RangeError(`no buffer of ${length} bytes is free: free some packets, or raise spareBuffers`);
}
