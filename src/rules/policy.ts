/** What the card's owner allows a VF, typed and in the words of `ip link`. */
import * as z from "zod";
import { integer } from "../engine/validation.js";
import { AdminLimit } from "./limits.js";
import { Tpid, tpidSchema, unicastSchema } from "./schema.js";
import type { Words } from "./words.js";

export interface VfPolicy {
  /** Once it is set, an untrusted VF can add no other unicast address. Default null: the card picks one. */
  mac: string | null;
  /** Lifts the quotas of MAC and VLAN filters, and allows promiscuous mode. Default false. */
  trusted: boolean;
  /** Drops what the VF sends from an address or VLAN that is not its own. Default true. */
  spoofCheck: boolean;
  /** The VLAN that the VF is confined to, unseen. Default 0: none. */
  portVlan: number;
  portVlanPriority: number;
  /** Default 0x8100. */
  portVlanTpid: number;
  /** Default "auto": as the wire's. */
  link: "auto" | "up" | "down";
  /** In Mbit/s; 0, the default, is none. */
  minTxRate: number;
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

const LINK_STATES = { auto: "auto", enable: "up", disable: "down" } as const;

function readPortVlan(words: Words): Partial<VfPolicy> {
  const portVlan = words.number("a VLAN id", AdminLimit.MAX_VLAN_ID);
  const portVlanPriority = words.accept("qos") ? words.number("a priority", AdminLimit.MAX_VLAN_PRIORITY) : 0;
  const isService = words.accept("proto") && words.choose(["802.1Q", "802.1ad"]) === "802.1ad";
  return { portVlan, portVlanPriority, portVlanTpid: isService ? Tpid.SERVICE : Tpid.CUSTOMER };
}

/** Reads what follows `vf N`. The all-zero address takes back the one that was set. */
export function readPolicy(words: Words): Partial<VfPolicy> {
  const policy: Partial<VfPolicy> = {};
  const set = (changes: Partial<VfPolicy>): unknown => Object.assign(policy, changes);
  const rate = (): number => words.number("a rate in Mbit/s", AdminLimit.LINK_MEGABITS);
  const parseMac = (word: string): string | null | undefined =>
    /^00([:-]00){5}$/.test(word) ? null : unicastSchema.safeParse(word).data;
  words.readOptions({
    mac: () => set({ mac: words.take("a unicast MAC address such as 02:00:00:00:00:01", parseMac) }),
    vlan: () => set(readPortVlan(words)),
    trust: () => set({ trusted: words.onOrOff() }),
    spoofchk: () => set({ spoofCheck: words.onOrOff() }),
    min_tx_rate: () => set({ minTxRate: rate() }),
    max_tx_rate: () => set({ maxTxRate: rate() }),
    state: () => set({ link: LINK_STATES[words.choose(["auto", "enable", "disable"])] }),
  });
  return policy;
}
