/** What the card's owner allows a VF. */
import * as z from "zod";
import { integer } from "../engine/validation.js";
import { AdminLimit } from "./limits.js";
import { Tpid, tpidSchema, unicastSchema } from "./schema.js";

/** What the card's owner allows a VF, as `ip link set DEV vf N` would set it. */
export interface VfPolicy {
  /** Once it is set, an untrusted VF can add no other unicast address. Default null: the card picks one. */
  mac: string | null;
  /** Lifts the quotas of MAC and VLAN filters, and allows promiscuous mode. Default false. */
  trusted: boolean;
  /** Drops what the VF sends from an address or VLAN that is not its own. Default true. */
  spoofCheck: boolean;
  /** The VLAN that the VF is confined to, unseen. Default 0: none. */
  portVlan: number;
  /** The priority in the port VLAN's tag, from 0, the default, to 7. */
  portVlanPriority: number;
  /** The TPID of the port VLAN's tag. Default 0x8100. */
  portVlanTpid: number;
  /** The link state that the VF sees. Default "auto": the wire's. */
  link: "auto" | "up" | "down";
  /** The promised Tx rate in Mbit/s, which is checked but not scheduled. Default 0: none. */
  minTxRate: number;
  /** The highest Tx rate in Mbit/s. Default 0: no limit. */
  maxTxRate: number;
  /** Resets the VF when its driver breaks a rule or floods its mailbox. Default false. */
  autoReset: boolean;
}

export const VF_POLICY: Readonly<VfPolicy> = {
  mac: null,
  trusted: false,
  spoofCheck: true,
  portVlan: 0,
  portVlanPriority: 0,
  portVlanTpid: Tpid.CUSTOMER,
  link: "auto",
  minTxRate: 0,
  maxTxRate: 0,
  autoReset: false,
};

/** The PF's, and that of a function which no administrator has made. */
export const OPEN_POLICY: Readonly<VfPolicy> = { ...VF_POLICY, trusted: true, spoofCheck: false };

export const policySchema = z.strictObject({
  mac: unicastSchema.nullable(),
  trusted: z.boolean(),
  spoofCheck: z.boolean(),
  portVlan: integer(0, AdminLimit.MAX_VLAN_ID),
  portVlanPriority: integer(0, AdminLimit.MAX_VLAN_PRIORITY),
  portVlanTpid: tpidSchema,
  link: z.enum(["auto", "up", "down"]),
  minTxRate: integer(0, AdminLimit.LINK_MEGABITS),
  maxTxRate: integer(0, AdminLimit.LINK_MEGABITS),
  autoReset: z.boolean(),
});

/** A key that is given as undefined changes nothing. */
export function mergePolicy(old: Readonly<VfPolicy>, changes: Partial<VfPolicy>): VfPolicy {
  return { ...old, ...Object.fromEntries(Object.entries(changes).filter(([, value]) => value !== undefined)) };
}
