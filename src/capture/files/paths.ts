import { fileURLToPath } from "node:url";
import * as z from "zod";

/** A file's path or `file:` URL. "-" stands for standard input or output. */
export type CapturePath = string | URL;

export function isPath(value: unknown): value is CapturePath {
  return typeof value === "string" || Object.prototype.toString.call(value) === "[object URL]";
}

export function pathOf(path: CapturePath): string {
  return typeof path === "string" ? path : fileURLToPath(path.href);
}

export const pathSchema = z.custom<CapturePath>(isPath, { error: "must be a path" }).transform(pathOf);
