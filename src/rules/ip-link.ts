/** A line of `ip link set`, which gives a VF its policy. */
import { tryMac } from "./addresses.js";
import { AdminLimit } from "./limits.js";
import type { VfPolicy } from "./policy.js";
import { type Command, DEVICE } from "./request.js";
import { Tpid, unicastSchema } from "./schema.js";
import { abbreviating, anyCase, lookUp, type Words } from "./text/words.js";

const LINK_STATES = { auto: "auto", enable: "up", disable: "down" } as const;
const VLAN_PROTOCOLS: Readonly<Record<string, number>> = { "802.1q": Tpid.CUSTOMER, "802.1ad": Tpid.SERVICE };

function readPortVlan(words: Words): Partial<VfPolicy> {
  const portVlan = words.number("a VLAN id", AdminLimit.MAX_VLAN_ID);
  const portVlanPriority = words.accept("qos") ? words.number("a priority", AdminLimit.MAX_VLAN_PRIORITY) : 0;
  const portVlanTpid = words.accept("proto")
    ? words.take("802.1Q or 802.1ad", (word) => lookUp(VLAN_PROTOCOLS, anyCase(word)))
    : Tpid.CUSTOMER;
  return { portVlan, portVlanPriority, portVlanTpid };
}

/** The all-zero address takes back the one that was set. */
function parseVfMac(word: string): string | null | undefined {
  return tryMac(word) === 0 ? null : unicastSchema.safeParse(word).data;
}

/** Reads `vf N` and what follows it. */
export function readVfPolicy(words: Words): Command {
  words.choose(["vf"]);
  const target = words.number("a VF", AdminLimit.VFS - 1);
  const policy: Partial<VfPolicy> = {};
  const set = (changes: Partial<VfPolicy>): unknown => Object.assign(policy, changes);
  const rate = (): number => words.number("a rate in Mbit/s", AdminLimit.LINK_MEGABITS);
  words.readOptions({
    mac: () => set({ mac: words.take("a unicast MAC address such as 02:00:00:00:00:01", parseVfMac) }),
    vlan: () => set(readPortVlan(words)),
    trust: () => set({ trusted: words.onOrOff() }),
    spoofchk: () => set({ spoofCheck: words.onOrOff() }),
    min_tx_rate: () => set({ minTxRate: rate() }),
    max_tx_rate: () => set({ maxTxRate: rate() }),
    rate: () => set({ maxTxRate: rate() }),
    state: () => set({ link: words.pick(LINK_STATES) }),
  });
  return { kind: "policy", target, policy };
}

/** Reads what follows `ip`. The device is the PF, whatever its name. */
export function readIp(words: Words): Command {
  for (const keyword of ["link", "set"]) words.choose([keyword], abbreviating([keyword]));
  words.accept("dev");
  words.take(DEVICE, (word) => (word === "vf" || word === "mtu" ? undefined : word));
  return readVfPolicy(words);
}
