import { cpus } from "node:os";
import { setTimeout } from "node:timers/promises";
import { buildIn, THIS_BUILD } from "../../src/measure/build.js";
import type { TimedRound } from "../../src/measure/harness.js";
import type { Timing } from "../../src/measure/settings.js";
import { type Contender, oneByOne, type Round, type Schedule } from "../../src/measure/turns.js";

/** Times one round of one side's work. It gives nothing if this machine cannot do the work. */
export type Side = (timing: Timing, signal: AbortSignal) => Promise<TimedRound | undefined>;

/** A piece of work, and the ways in which splitq and other programs do it. */
export interface Match {
  readonly name: string;
  /** By default, the case of `splitq bench` that has the match's name. */
  readonly ours?: Side;
  readonly peers: Readonly<Record<string, Side>>;
  /** Less than the work, such as a bare copy of its bytes: what no side can beat. */
  readonly limit?: Side;
}

export type Rounds = readonly TimedRound[];

/** Nanoseconds a packet while nothing else held the side up. Other programs, on this machine or its host, only ever add time. */
export function bestOf(rounds: Rounds): number {
  return Math.min(...rounds.map(({ nsPerPacket, bestNsPerPacket = nsPerPacket }) => bestNsPerPacket));
}

export interface Outcome {
  readonly name: string;
  readonly ours: Rounds;
  /** The fastest first. */
  readonly peers: readonly { readonly label: string; readonly rounds: Rounds }[];
  readonly limit: Rounds;
  readonly wasBusy: boolean;
}

export type StoppableSchedule = Schedule & { readonly signal: AbortSignal };

export const PEER_SCHEDULE = { rounds: 7, timeMs: 400 } as const;

/** The side that runs the named case of `splitq bench`, in a new process each round. */
export function benchCase(name: string): Side {
  return async (timing, signal) => (await buildIn(THIS_BUILD, undefined, signal)(name, timing)).timed;
}

function contenderOf(side: Side | undefined, signal: AbortSignal): Contender {
  return async (_name: string, timing: Timing): Promise<Round> => ({ timed: await side?.(timing, signal) });
}

/** Whether other programs are using half a core or more. */
async function isMachineBusy(): Promise<boolean> {
  const LOOK_MS = 200;
  const busyMs = (): number => cpus().reduce((total, { times }) => total + times.user + times.nice + times.sys, 0);
  const before = busyMs();
  await setTimeout(LOOK_MS);
  return busyMs() - before >= LOOK_MS / 2;
}

/** Has the sides take turns. One that cannot do the work gets no rounds. */
async function timeInTurns(
  name: string,
  sides: readonly (Side | undefined)[],
  schedule: StoppableSchedule,
): Promise<Rounds[]> {
  const playRound = oneByOne(
    sides.map((side) => contenderOf(side, schedule.signal)),
    schedule,
  );
  const played: (readonly Round[])[] = [];
  for (let round = 0; round < schedule.rounds; round++) {
    schedule.onProgress?.(name, round, schedule.rounds);
    played.push(await playRound(name, round));
  }
  return sides.map((_, side) => played.flatMap((round) => round[side]?.timed ?? []));
}

async function play(match: Match, schedule: StoppableSchedule): Promise<Outcome> {
  const { name } = match;
  const wasBusy = await isMachineBusy();
  const sides = [match.limit, match.ours ?? benchCase(name), ...Object.values(match.peers)];
  const [limit = [], ours = [], ...theirs] = await timeInTurns(name, sides, schedule);
  if (ours.length === 0) throw new Error(`this build has no case ${name}`);
  const peers = Object.keys(match.peers)
    .map((label, index) => ({ label, rounds: theirs[index] ?? [] }))
    .filter(({ rounds }) => rounds.length > 0)
    .sort((first, second) => bestOf(first.rounds) - bestOf(second.rounds));
  if (peers.length === 0) throw new Error(`no peer can run ${name} on this machine`);
  return { name, ours, peers, limit, wasBusy };
}

export async function playAll(matches: readonly Match[], schedule: StoppableSchedule): Promise<Outcome[]> {
  const outcomes: Outcome[] = [];
  const onProgress = (name: string, done: number, total: number): void =>
    schedule.onProgress?.(name, outcomes.length * total + done, matches.length * total);
  for (const match of matches) outcomes.push(await play(match, { ...schedule, onProgress }));
  return outcomes;
}
