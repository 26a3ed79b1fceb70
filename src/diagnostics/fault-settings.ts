/** The faults that can be asked for, as an object or as text. */
import * as z from "zod";
import { Limit } from "../abi/records/limits.js";
import { validate } from "../engine/validation.js";

/** How the device misbehaves. Chances run from 0 to 1. What is left out is off. */
export interface FaultSettings {
  /** The same seed, traffic and clock give the same faults: 0 to 2^32 - 1. Default 1. */
  seed?: number;
  /** Only this function misbehaves: 0 is the PF, and VF n is n + 1. The wire and its link belong to all. */
  function?: number;
  /** Flow scheduling only: Tx completions come in random order, each after a random part of `completionDelay`. */
  reorderCompletions?: boolean;
  /** Flow scheduling only: Tx completions are late by this many microseconds, up to 1,000,000. */
  completionDelay?: number;
  /** The chance that a packet gets a rule-miss and a reinject completion, if its driver allows those. */
  slowPath?: number;
  /** The chance that a received packet's L4 checksum is reported as bad. */
  badChecksum?: number;
  /** With header split: the chance that a packet's headers are reported not to fit. */
  headerOverflow?: number;
  /** Mailbox replies are late by this many milliseconds, up to 3,600,000. */
  mailboxDelay?: number;
  /** The chance that a request is not carried out, and is answered with EIO. */
  mailboxFailure?: number;
  /** The chance that a request is carried out and gets no reply. */
  mailboxLoss?: number;
  /** The chance that a frame is lost each time that it enters or leaves the card. A loopback wire counts once. */
  wireLoss?: number;
  /** The chance that one bit of a frame is flipped. */
  wireCorruption?: number;
  /** The chance that a frame overtakes the one before it, if that one is still on the wire. */
  wireReorder?: number;
  /** The mean time between stalls of a random Tx queue, in milliseconds, up to 3,600,000. */
  stallEvery?: number;
  /** The mean time between surprise resets of a random function. */
  resetEvery?: number;
  /** The mean time between link flaps. */
  flapEvery?: number;
  /** How long a flap keeps the link down, in milliseconds. Default 100. */
  flapLength?: number;
}

export type FaultConfig = Required<Omit<FaultSettings, "function">> & Pick<FaultSettings, "function">;

/** The names that `nic.inject` takes. */
export const FAULT_EVENTS = ["stall", "reset", "flap"] as const;

/** A fault that happens once: a Tx queue stalls, the function is reset, or the link goes down and comes back. */
export type FaultEvent = (typeof FAULT_EVENTS)[number];

const MAX_DELAY_MICROS = 1_000_000;
const MAX_MILLIS = 3_600_000;

function upTo(most: number): z.ZodNumber {
  const error = `must be a number from 0 to ${most}`;
  return z.number({ error }).min(0, { error }).max(most, { error });
}

const whole = { error: "must be a whole number" };
const chance = upTo(1).default(0);
const millis = upTo(MAX_MILLIS).default(0);

export const faultSchema = z.strictObject({
  seed: upTo(2 ** 32 - 1)
    .int(whole)
    .default(1),
  function: upTo(Limit.VPORTS).int(whole).optional(),
  reorderCompletions: z.boolean({ error: "takes no value but true or false" }).default(false),
  completionDelay: upTo(MAX_DELAY_MICROS).default(0),
  slowPath: chance,
  badChecksum: chance,
  headerOverflow: chance,
  mailboxDelay: millis,
  mailboxFailure: chance,
  mailboxLoss: chance,
  wireLoss: chance,
  wireCorruption: chance,
  wireReorder: chance,
  stallEvery: millis,
  resetEvery: millis,
  flapEvery: millis,
  flapLength: upTo(MAX_MILLIS).default(100),
});

/** Throws a RangeError that names the wrong setting. */
export function checkFaults(settings: unknown): FaultConfig {
  const known = `; there are ${Object.keys(faultSchema.shape).join(", ")}`;
  const refuse = (problem: string): Error =>
    new RangeError(problem + (problem.includes("Unrecognized key") ? known : ""));
  return validate(faultSchema, settings, "faults", refuse);
}

function readValue(text: string): boolean | number {
  if (text === "true" || text === "false") return text === "true";
  return text === "" ? Number.NaN : Number(text);
}

/** Reads "reorderCompletions,completionDelay=200,wireLoss=0.01". "none" and the empty text ask for no fault. */
export function parseFaults(text: string): FaultConfig {
  const items = text.split(/[,\s]+/).filter((item) => item !== "" && item !== "none");
  const entries = items.map((item) => {
    const equals = item.indexOf("=");
    return equals < 0 ? [item, true] : [item.slice(0, equals), readValue(item.slice(equals + 1))];
  });
  return checkFaults(Object.fromEntries(entries));
}
