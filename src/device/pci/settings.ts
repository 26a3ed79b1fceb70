import type { Mac } from "../../abi/mac.js";
import type { FunctionKind } from "../../abi/registers.js";

/** What the card's owner decides about a function. No driver can change these. */
export interface FunctionSettings {
  readonly kind: FunctionKind;
  /** Tx queues, and Rx queues, over all its vports. */
  readonly queues: number;
  readonly vports: number;
  /** MSI-X vectors, the mailbox's included. */
  readonly vectors: number;
  /** How many VFs its driver may ask for with SET_SRIOV_VFS. */
  readonly maxVfs: number;
  /** Its first vport's address; later ones count up in the fourth byte. */
  mac: Mac;
  /** How long a full Rx queue pushes back on senders before it drops. */
  patienceNanos: number;
  /** How long a coalesced packet waits for its next segment. */
  coalesceNanos: number;
  timestamps: boolean;
  /** Set for drivers that stop at the first descriptor that is not ready, as ours does; DPDK's vector code does not. */
  readonly publishesBursts: boolean;
  /** Linux takes queue scheduling whenever it is offered, and some releases then crash. */
  readonly offersQueueScheduling: boolean;
  /** Set when tail writes do not pass through the device, so no queue may be parked. */
  pollsDoorbells: boolean;
}

/** 02:73:71 is locally administered, and spells "sq". */
const MAC_PREFIX = 0x71_73_02;
const LAST_BYTE = 2 ** 40;
export const VPORT_MAC_STEP = 2 ** 24;
/** DPDK asks for this many queue pairs whatever it is offered. */
const DEFAULT_QUEUES = 16;

/** One for each queue pair, one for the mailbox, and the spare one that Linux always keeps for its XDP queues. */
export function vectorsFor(queues: number): number {
  return queues + 2;
}

/** They suit a guest's driver. */
export function defaultSettings(kind: FunctionKind, id: number): FunctionSettings {
  return {
    kind,
    queues: DEFAULT_QUEUES,
    vports: 1,
    vectors: vectorsFor(DEFAULT_QUEUES),
    maxVfs: 0,
    mac: MAC_PREFIX + (id + 1) * LAST_BYTE,
    patienceNanos: 20e6,
    coalesceNanos: 50e3,
    timestamps: false,
    publishesBursts: false,
    offersQueueScheduling: false,
    pollsDoorbells: false,
  };
}
