/** Pieces shared by the typed forms of rules and policy. */
import * as z from "zod";
import { formatMac, isGroupMac, parseMac } from "../abi/mac.js";
import { integer } from "../engine/validation.js";
import { tryMac } from "./addresses.js";
import { AdminLimit } from "./limits.js";

/** A function: the PF, or a VF by its number. */
export type FunctionName = "pf" | number;

export const Tpid = { CUSTOMER: 0x8100, SERVICE: 0x88a8, OLD_SERVICE: 0x9100 } as const;
export const TPIDS: readonly number[] = Object.values(Tpid);

export function functionIdOf(target: FunctionName): number {
  return target === "pf" ? 0 : target + 1;
}

export function targetOf(functionId: number): FunctionName {
  return functionId === 0 ? "pf" : functionId - 1;
}

export function describeTarget(target: FunctionName): string {
  return target === "pf" ? "the PF" : `VF ${target}`;
}

export const vfSchema = integer(0, AdminLimit.VFS - 1);
export const targetSchema = z.union([z.literal("pf"), vfSchema], {
  error: `must be "pf" or a VF from 0 to ${AdminLimit.VFS - 1}`,
});

/** JSON has no hexadecimal numbers, and nobody knows an EtherType in decimal. */
export function hexOrInteger(most: number, error?: string): z.ZodType<number> {
  return z.preprocess(
    (value) => (typeof value === "string" && /^\s*0x[\da-f]+\s*$/i.test(value) ? Number(value) : value),
    integer(0, most, error),
  );
}

export const etherTypeSchema = hexOrInteger(0xffff);

const NO_TPID = "must be 0x8100, 0x88a8 or 0x9100";
export const tpidSchema = hexOrInteger(0xffff, NO_TPID).refine((tpid) => TPIDS.includes(tpid), { error: NO_TPID });

/** Gives the address in its one usual spelling. */
export const macSchema = z
  .string()
  .trim()
  .refine(tryMac, { error: "must be a MAC address such as 02:00:00:00:00:01, and not all zeros" })
  .transform((text) => formatMac(parseMac(text)));

export const unicastSchema = macSchema.refine((text) => !isGroupMac(parseMac(text)), {
  error: "must be a unicast address",
});
