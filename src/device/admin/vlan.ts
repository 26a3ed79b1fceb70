/** VLAN v2: what a function may do with each of a frame's two tags, and what it has been set to do. */
import * as z from "zod";
import { DeviceError } from "../../engine/errors.js";
import { integer } from "../../engine/validation.js";
import { AdminLimit } from "../../rules/limits.js";
import type { VfPolicy } from "../../rules/policy.js";
import { TPIDS, Tpid, tpidSchema } from "../../rules/schema.js";

/** "v2" handles two tags of any TPID, "legacy" one 0x8100 tag, and "none" no tag. */
export type VlanVersion = "v2" | "legacy" | "none";
export const vlanVersionSchema: z.ZodType<VlanVersion> = z.enum(["v2", "legacy", "none"]);

/** Where both are on offer, outer is a frame's first tag and inner its second. Inner alone is the first that the function sees. */
export interface ByTag<T> {
  /** For the outer tag. */
  outer?: T;
  /** For the inner tag. */
  inner?: T;
}

/** What a function may do with VLAN tags, by its version and its policy. */
export interface VlanCapabilities {
  /** The version that was negotiated. */
  version: VlanVersion;
  /** How many filters it may have, for both tags together. */
  maxFilters: number;
  /** The TPIDs that filters may name, all at once. */
  filtering: Required<ByTag<readonly number[]>>;
  /** The TPIDs that may be stripped and inserted, one at a time. */
  offloads: Required<ByTag<readonly number[]>>;
}

/** Each part that is given replaces the one before. A TPID is 0x8100 where it is left out. */
export interface VlanSettings {
  /** Once a tag has filters, the function gets only those VLANs, and frames without that tag. */
  filters?: ByTag<{ id: number; tpid?: number }[]>;
  /** The TPID that is moved into the Rx descriptor: the outer tag to L2TAG2, the inner to L2TAG1. */
  strip?: ByTag<number>;
  /** The TPID with which the Tx descriptor's L2TAG2 and L2TAG1 are inserted. */
  insert?: ByTag<number>;
}

export const TAGS = ["outer", "inner"] as const;

function byTag<T>(schema: z.ZodType<T>): z.ZodOptional<z.ZodType<ByTag<T>>> {
  return z.strictObject({ outer: schema.optional(), inner: schema.optional() }).optional();
}

export const vlanSettingsSchema: z.ZodType<VlanSettings> = z.strictObject({
  filters: byTag(z.array(z.strictObject({ id: integer(1, AdminLimit.MAX_VLAN_ID), tpid: tpidSchema.optional() }))),
  strip: byTag(tpidSchema),
  insert: byTag(tpidSchema),
});

/** A port VLAN takes the outer tag for itself. */
export function vlanCapabilities(version: VlanVersion, { trusted, portVlan }: Readonly<VfPolicy>): VlanCapabilities {
  const outer = version === "v2" && !portVlan ? [...TPIDS] : [];
  const legacy = version === "legacy" && !portVlan ? [Tpid.CUSTOMER] : [];
  const tags = { outer, inner: version === "v2" ? [...TPIDS] : legacy };
  const quota = trusted ? AdminLimit.VLAN_FILTERS : AdminLimit.UNTRUSTED_VLAN_FILTERS;
  return { version, maxFilters: tags.inner.length > 0 ? quota : 0, filtering: tags, offloads: tags };
}

export function checkVlan({ filters, strip, insert }: VlanSettings, capabilities: VlanCapabilities): void {
  let count = 0;
  for (const tag of TAGS) {
    const check = (what: string, tpid: number | undefined, offered: readonly number[]): void => {
      if (tpid === undefined || offered.includes(tpid)) return;
      throw new DeviceError(
        "EINVAL",
        `${tag} ${what} of TPID 0x${tpid.toString(16)} is not among the VLAN capabilities`,
      );
    };
    for (const { tpid = Tpid.CUSTOMER } of filters?.[tag] ?? []) check("filtering", tpid, capabilities.filtering[tag]);
    check("stripping", strip?.[tag], capabilities.offloads[tag]);
    check("insertion", insert?.[tag], capabilities.offloads[tag]);
    count += filters?.[tag]?.length ?? 0;
  }
  if (count > capabilities.maxFilters) {
    throw new DeviceError("ENOSPC", `${count} VLAN filters are more than the ${capabilities.maxFilters} allowed`);
  }
}
