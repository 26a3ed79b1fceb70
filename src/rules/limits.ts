import { Limit } from "../abi/records/limits.js";

const PF_VPORTS = 4;

/** What an administrator, or a function's driver, may set up at most. */
export const AdminLimit = {
  /** Each takes one of the switch's vports. */
  VFS: Limit.VPORTS - PF_VPORTS,
  VF_QUEUES: 16,
  LINK_MEGABITS: 100_000,
  SWITCH_RULES: 16_384,
  /** Of one function, and as many class filters. */
  FLOW_RULES: 16_384,
  /** Different masks among one function's rules: each costs a lookup a packet. */
  FLOW_MASKS: 32,
  /** What a driver may add to a vport over the mailbox. */
  DRIVER_FLOW_RULES: 128,
  /** A vport's own address and broadcast are not counted. */
  MAC_FILTERS: 4096,
  UNTRUSTED_MAC_FILTERS: 16,
  VLAN_FILTERS: 4096,
  UNTRUSTED_VLAN_FILTERS: 8,
  MAX_VLAN_ID: 4094,
  MAX_VLAN_PRIORITY: 7,
} as const;
